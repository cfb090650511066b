// The console shows a promise's topics and their items, and sends to them.

"use strict";

const assert = require("node:assert/strict");
const { describe, test } = require("node:test");
const { setTimeout: sleep } = require("node:timers/promises");
const fixture = require("./page_fixture");

const { times } = fixture;
const indexes = (first, count) => times(count, (i) => String(first + i));

// A server and a tab, with ways to send to the promise "p" and to read the tab's view of its items.
async function start(t, ...settings) {
  const tab = await fixture.start(t, ...settings);
  await tab.page.setViewportSize({ width: 1280, height: 900 });
  return {
    ...tab,
    topics: tab.page.locator("#topics"),
    send: (topic, ...items) => tab.apply(items.flat().map((item) => ({ op: "send", id: "p", topic, ...item }))),
    lease: async () =>
      (await tab.call("lease", { queue: "q", max_tasks: 1, max_wait: "30s" })).tasks[0].lease_token,
  };
}

// Each test has its own server, and mostly waits for the view's next reading.
describe("the topics of a promise", { concurrency: 3 }, () => {
  test("items show as they come, each as text and with its form, on a desk and on a phone", async (t) => {
    const { page, apply, send, open, shows, says, topics, item, downloaded, shoot } = await start(t);
    const markup = '<img src=x onerror="alert(1)">\n  <b>bold</b>';
    const [long, huge] = [`${"x".repeat(3000)}the end`, "h".repeat(3_500_000)];
    await apply({ op: "create", id: "p" });
    await send("log", { value: markup }, { value: "false", type: "text" }, { value: false }, {});
    await open({ id: "p" });
    await shows("#topics", indexes(0, 4));
    assert.equal(await item(0).locator(".value").innerText(), markup);
    assert.equal(await topics.locator("img, b").count(), 0);
    await says(item(1), "falseText, 5 bytes");
    await says(item(2), "falseJSON, 5 bytes");
    await says(item(3), "No value");

    await send("a-first", { value: 1 });
    await send("log", { value: { $base64: "AP+A" }, type: "image/png" }, { value: long }, { value: huge });
    await shows("#topics", indexes(0, 7));
    assert.deepEqual(await topics.locator(".tabs button").allTextContents(), ["a-first1 item", "log7 items"]);
    await says(item(4), "image/png, 3 bytes");
    await says(item(5), /^5x{500}…Text, 3,007 bytes/);
    assert.deepEqual([...(await downloaded("Download item 4"))], [0, 255, 128]);
    assert.equal((await downloaded("Download item 5")).toString(), long);
    assert.ok((await downloaded("Download item 6")).equals(Buffer.from(huge)));
    for (const width of [375, 1280]) {
      await page.setViewportSize({ width, height: 900 });
      const overflow = await topics.locator(".items").evaluate((list) => list.scrollWidth - list.clientWidth);
      assert.equal(overflow, 0);
      await shoot(`topics-${width}`);
    }
    await topics.getByRole("button", { name: "a-first 1 item" }).click();
    await shows("#topics", ["0"]);
  });

  test("a long topic is paged, and a reset voids the items of an earlier page", async (t) => {
    const tab = await start(t);
    const { page, call, apply, send, lease, open, shows, says, press, topics, item, marked, shoot } = tab;
    await apply({ op: "submit", id: "p", queue: "q", attempts: 3, backoff: "1ms", lease: "10m" });
    const lease_token = await lease();
    await send("tokens", { value: "from outside" }, times(1200, (i) => ({ value: ` w${i}`, lease_token })));
    await open({ id: "p" });
    await shows("#topics", indexes(1151, 50));
    await press("Earlier");
    await shows("#topics", indexes(1101, 50));
    await press("First");
    await shows("#topics", indexes(0, 50));
    await says(item(1), "w0Text, 3 bytes · attempt 1");
    assert.deepEqual(await marked(/void|taken/), []);

    await call("complete", { id: "p", lease_token, retry: "overloaded" });
    await send("tokens", { value: "again", lease_token: await lease() });
    await says(item(49), "void");
    await page.reload();
    await says(item(49), "void");
    assert.deepEqual(await marked("void"), times(49, (i) => i + 1));
    await press("Later");
    await shows("#topics", indexes(50, 50));
    await press("Follow");
    await shows("#topics", indexes(1153, 50));
    await says(item(1201), "The items of attempt 1 are void, from item 1 on.");
    await says(item(1202), "attempt 2");
    assert.deepEqual(await marked("void"), times(48, (i) => i + 1153));
    await shoot("topics-reset");

    await press("Stop following");
    await topics.getByRole("button", { name: "Follow", exact: true }).waitFor();
    await send("tokens", { value: "later" });
    await says(topics, "Items 1,153 to 1,202 of 1,204");
  });

  test("items that are no longer kept are said to be", async (t) => {
    const { call, apply, send, open, shows, says, topics, shoot } = await start(t, ["--retention", "1s"]);
    await apply({ op: "create", id: "p" });
    await send("status", times(5, (value) => ({ value })));
    while ((await call("read?id=p&topic=status&skip_lost=true")).items.length > 1) await sleep(50);
    await open({ id: "p" });
    await shows("#topics", ["lost", "4"]);
    await says(topics, "Items 0 to 3 are no longer kept.");
    await shoot("topics-lost");
    await open({ id: "p", topic: "other" });
    await says(topics, "other has had no item.");
  });

  test("what is typed is sent once, with its type, or is refused with the cause", async (t) => {
    const { page, call, apply, open, press, dialog, confirm, says, item, shoot } = await start(t);
    const submit = () => dialog.locator("[name=confirm]").click();
    const stored = async () => (await call("read?id=p&topic=plan&max_wait=0s")).items.map(({ value }) => value);
    await apply({ op: "create", id: "p" });
    await open({ id: "p" });
    await press("Send to p");
    await dialog.getByLabel("Topic").fill("no spaces");
    await submit();
    await says(dialog.getByRole("alert"), /topic/);
    await dialog.getByLabel("Topic").fill("plan");
    await page.keyboard.press("Enter");
    await page.keyboard.type("false");
    await submit();
    await says(dialog, "This reads as JSON");
    await shoot("topics-send");
    assert.deepEqual(await stored(), []);
    await dialog.getByLabel("Text").check();

    const lose = (route) => route.fetch().then(() => route.abort("connectionreset"));
    await page.route("**/v1/send?*", lose, { times: 1 });
    await submit();
    await press("Check again");
    await confirm(/adds no second item/, /It is item 0 of plan/);
    assert.deepEqual(await stored(), ["false"]);
    await says(item(0), "falseText");

    await press("Send to p");
    assert.equal(await dialog.getByLabel("Topic").inputValue(), "plan");
    await apply({ op: "resolve", id: "p" });
    await submit();
    await says(dialog.getByRole("alert"), "It is fulfilled, so it takes no more items.");
  });

  test("a topic's URLs are given on request, and work with no token", async (t) => {
    const tokens = fixture.tokenFile();
    const secret = tokens.make("--rights", "admin");
    const tab = await start(t, ["--tokens", tokens.file], secret);
    const { page, apply, send, open, signIn, press, dialog, shoot } = tab;
    const urlOf = async (button) => {
      await press(button);
      const url = await dialog.locator(".url").innerText();
      await shoot("topics-url");
      await page.keyboard.press("Escape");
      await dialog.waitFor({ state: "detached" });
      return url;
    };
    await apply({ op: "create", id: "p" });
    await send("hooks", { value: "first" });
    await open({ id: "p" });
    await signIn(secret);
    const posted = await fetch(await urlOf("Callback URL of hooks"), { method: "POST", body: "second" });
    assert.equal(posted.status, 200);
    const stream = await urlOf("Stream URL of hooks");
    await apply({ op: "resolve", id: "p" });
    assert.match(await (await fetch(stream)).text(), /"first".*"second".*event: end/s);
  });
});
