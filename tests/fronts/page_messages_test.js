// The console shows what a run does with its messages, and which round it is in.

"use strict";

const assert = require("node:assert/strict");
const { describe, test } = require("node:test");
const { durable } = require("@promised/client");
const { times } = require("./page_fixture");
const { start } = require("./page_run_fixture");

// A Standard Schema that only a string fits.
const validate = (value) => (typeof value === "string" ? { value } : { issues: [{ message: "not a plan" }] });
const TEXT = { "~standard": { version: 1, vendor: "test", validate } };

describe("the view of a run with messages", { concurrency: 3 }, () => {
  test("the journal has takes, readies, sends, replies, skips and starts in words", async (t) => {
    const { page, client, serve, call, open, row, says, stands, summary, ...tab } = await start(t);
    const { item, press, dialog, confirm, listed, shows, shoot } = tab;
    const audit = durable("audit", () => "audited");
    const subscription = durable("subscription", async (ctx) => {
      const inbox = ctx.inbox("plan", { schema: TEXT });
      await inbox.take({ timeout: 0 });
      await inbox.ready();
      const message = await inbox.take();
      await ctx.step("quote", (step) => step.send("log", "quoting"));
      await ctx.send("status", message.value);
      await message.reply("ok");
      await ctx.start("audit", audit, null, { id: "audit/7" });
      await inbox.take();
    });
    serve([subscription, audit]);
    await client.start(subscription, null, { id: "sub" });
    await open({ id: "sub" });
    await stands("take#plan#0", "timed out");
    await says(summary, /^Waiting for a message on the topic plan$/);
    await call("send", { id: "sub", topic: "plan", value: 42, ask: true });
    await press("Send to sub");
    await dialog.getByLabel("Topic").fill("plan");
    await dialog.getByLabel("Value").fill("<b>pro</b>");
    await dialog.getByLabel("Ask for a reply").check();
    await confirm(/waits until the run takes it/, /It is item 1 of plan/);

    await stands("take#plan#3", "waiting");
    for (const [name, words] of [
      ["ready#plan#0", /^1st wait for a message on plandone/],
      ["take#plan#1", /^2nd take from plandonemessage 0/],
      ["skip#plan#1", /^skip of the 2nd take from planskipped.*message 0 · the run could not decode it/],
      ["take#plan#2", /^3rd take from plandonemessage 1 · its ask · text: <b>pro<\/b>/],
      ["send#status#0", /^1st send to statusdone/],
      ["reply#plan#2", /^reply to the 3rd take from plandonemessage 1 · its ask/],
      ["audit", /^auditstartedstart · audit\/7/],
    ]) {
      await says(row(name), words);
    }
    assert.doesNotMatch(await page.locator("#journal").innerText(), /#/);
    await press("log 1 item");
    await says(item(0), /quoting.*attempt 1 of quote/);
    await row("take#plan#1").getByRole("link", { name: "message 0" }).click();
    await says(item(0), /taken.*Its askrejected/);
    await says(item(1), /taken.*Its askansweredtext: ok/);
    for (const width of [375, 1280]) {
      await page.setViewportSize({ width, height: 1500 });
      await shoot(`messages-${width}`);
    }

    await press("Retry from 3rd take from plan");
    await says(dialog, /set aside 1 step, 1 send, 1 reply and 1 start\..*Each send adds its item again/);
    assert.deepEqual(await listed("These are kept"), ["3rd take from plan take", "4th take from plan take"]);
    await page.keyboard.press("Escape");
    await row("audit").getByRole("link", { name: "audit/7" }).click();
    await says(page.locator("#outcome"), "audited");
    await open({ view: "promises" });
    await page.getByLabel("Kind").selectOption("take");
    await page.getByLabel("State").selectOption("pending");
    await shows("#list", ["sub/take#plan#3"]);
    await says(page.locator("#list"), "awaits a message");
  });

  test("unread messages are marked on any page, among the run's own items, and after its end", async (t) => {
    const { page, client, serve, apply, call, open, says, stands, summary, ...tab } = await start(t);
    const { item, marked, press, shoot } = tab;
    const echo = durable("echo", async (ctx) => {
      for (let taken = 0; taken < 2; taken++) await ctx.inbox("chat").take();
      await ctx.send("chat", "mine");
      await ctx.promise("go");
      await ctx.inbox("chat").take();
    });
    await client.start(echo, null, { id: "e" });
    const send = (count) => apply(times(count, (value) => ({ op: "send", id: "e", topic: "chat", value })));
    await send(70);
    serve([echo]);
    await open({ id: "e", first: "0", topic: "chat" });
    await stands("go", "waiting");
    await call("send", { id: "e", topic: "chat", value: "anyone?", ask: true });
    await says(page.locator("#topics .tabs"), "chat72 items69 unread");
    assert.deepEqual(await marked("taken"), [0, 1]);
    assert.deepEqual(await marked("unread"), times(48, (i) => i + 2));
    await press("Follow");
    await says(item(71), /unread.*Its askawaits a reply/);
    assert.deepEqual(await marked("unread"), [...times(48, (i) => i + 22), 71]);
    await shoot("messages-unread");

    await call("resolve", { id: "e/go" });
    await says(summary, "It ended with 68 unread messages.");
    await says(item(71), /unread.*Its askcancelled/);
  });

  test("a run shows its round, however fast it restarts", async (t) => {
    const { page, client, serve, call, open, shows, says, stands, press, dialog, shoot } = await start(t);
    let spins = true;
    const loop = durable("loop", async (ctx) => {
      if (!(await ctx.step("spins", () => spins))) await ctx.promise("go");
      return ctx.restart(null);
    });
    serve([loop]);
    await client.start(loop, null, { id: "l" });
    // The run restarts between any two of the view's readings.
    const restarts = async () => (await call("get?id=l")).run?.restarts ?? 0;
    await page.route("**/v1/journal?*", async (route) => {
      for (const before = await restarts(); spins && (await restarts()) === before;);
      await route.continue();
    });
    await open({ id: "l" });
    await says(page.locator("#journal header"), /Round [\d,]+ · /);

    spins = false;
    await stands("go", "waiting");
    const { run } = await call("get?id=l");
    await says(page.locator("#fields"), `Round${(run.restarts + 1).toLocaleString("en")}`);
    await shows("#journal", ["spins", "go"]);
    await shoot("messages-round");
    // The view stands still, so its button is of a round that has ended.
    await new Promise((held) => page.route("**/v1/status?*", held));
    await call("resolve", { id: `l/${run.round_prefix}go` });
    while ((await restarts()) === run.restarts);
    await press("Retry from spins");
    await says(dialog, "It has restarted since");
  });
});
