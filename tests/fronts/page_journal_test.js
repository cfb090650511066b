// The console shows a run as its journal, and steers it. Real workers of the TypeScript client make the runs.

"use strict";

const assert = require("node:assert/strict");
const { once } = require("node:events");
const { describe, test } = require("node:test");
const { durable } = require("@promised/client");
const { times, tokenFile } = require("./page_fixture");
const { start } = require("./page_run_fixture");

// A body that runs until it is given a value, or is aborted.
function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  const aborted = (signal) => once(signal, "abort").then(() => signal.throwIfAborted());
  return { open, body: ({ signal }) => Promise.race([opened, aborted(signal)]) };
}

function fail(message) {
  throw new Error(message);
}

const secondsIn = (text) => Number(/([\d.]+)s\b/.exec(text)?.[1] ?? 0);

// Its charge fails until `card.works`. It mails the customer about that, and then throws.
function checkout(card, keys = []) {
  const step = (ctx, name, body = () => name) => ctx.step(name, ({ id }) => (keys.push(id), body()));
  return durable("checkout", async (ctx) => {
    await step(ctx, "reserve");
    await step(ctx, "quote");
    await ctx.sleep("rest", 1);
    await step(ctx, "charge", () => card.works || fail("card declined")).catch(async (error) => {
      await step(ctx, "mail");
      throw error;
    });
    await ctx.promise("shipped");
  });
}

// Each test has its own server, and mostly waits for the view's next reading.
describe("the view of a run", { concurrency: 3 }, () => {
  test("a step shows while it runs, and lasts as long as its attempt did", async (t) => {
    const { page, client, serve, call, open, shows, row, says, stands, summary, shoot } = await start(t);
    const slow = gate();
    const order = durable("order", async (ctx) => {
      await ctx.step("reserve", () => ({ shelf: 4 }));
      if (await ctx.patched("fraud")) await ctx.step("check", () => "false");
      await ctx.step("charge", slow.body);
      await ctx.promise("early");
      return Promise.race([ctx.sleep("limit", "1h"), ctx.wait("parcel")]);
    }, { version: 3 });
    serve([order]);
    await client.start(order, null, { id: "o" });
    await call("create", { id: "o/early", parent: "o" });
    await call("resolve", { id: "o/early", value: 1 });
    await page.clock.install();
    await open({ id: "o" });
    await stands("charge", "running");
    await shows("#journal", ["reserve", "patch#fraud", "check", "charge"]);
    await stands("patch#fraud", "patched");
    await says(summary, /Running charge for \d/);
    await says(page.locator("#fields"), /Version3/);
    await says(row("charge").locator(".length"), /^[\d.]+s$/);
    await shoot("run-running");
    await page.clock.fastForward("02:00");
    await says(row("charge").locator(".length"), /^2m/);
    await page.clock.setSystemTime(Date.now());

    await open({ id: "o/charge" });
    await says(summary, "The worker of o is running it.");
    assert.equal(await page.getByRole("button", { name: "Resolve o/charge" }).count(), 0);
    await open({ id: "o" });
    await stands("charge", "running");
    slow.open("paid");
    await stands("charge", "done");
    const { entries } = await call("journal?id=o");
    const [{ start_time, end_time }] = entries.find(({ name }) => name === "charge").history;
    const lasted = `${Math.floor((Date.parse(end_time) - Date.parse(start_time)) / 100) / 10}s`;
    assert.ok(secondsIn(lasted) >= 0.5, lasted);
    assert.equal(await row("charge").locator(".length").innerText(), lasted);
    await stands("early", "done");
    await stands("wait#parcel", "waiting");
    await call("resolve", { id: "parcel", value: "here" });
    await stands("limit", "cancelled");
    await shoot("run-done");

    await open({ id: "o/charge" });
    await says(page.locator("#fields"), `Lasted${lasted}`);
    await says(page.locator("#attempts"), `worker-1 for ${lasted}`);
    await shoot("run-step");
  });

  test("attempts show their failures and back-offs, and a step with no worker is not running", async (t) => {
    const { client, serve, open, row, says, stands, summary, shoot, page } = await start(t);
    const sync = durable("sync", async (ctx) => {
      const flaky = ({ attempt }) => attempt > 2 || fail(`busy ${attempt}`);
      await ctx.step("fetch", flaky, { attempts: 3, backoff: 20 });
      await ctx.step("push", () => fail("503 from the bank"), { attempts: 2, backoff: "1h" });
    });
    const stuck = durable("stuck", (ctx) => ctx.step("hang", gate().body));
    const workers = serve([sync, stuck]);
    await client.start(sync, null, { id: "s" });
    await client.start(stuck, null, { id: "h" });
    await open({ id: "s" });
    await stands("push", "backing off");
    await says(row("fetch"), /attempt 3.*Failed after .*busy 1 · The next began .* later.*busy 2.*Ran for/);
    await says(row("push"), /503 from the bank · Backs off for 1h.*The next attempt is due in/);
    await says(summary, /Backing off: push is due in/);
    await shoot("run-attempts");
    await open({ id: "s/push" });
    await says(page.locator("#attempts"), /503 from the bank.*Backs off for 1h/);

    await open({ id: "h" });
    await stands("hang", "running");
    await workers.stop();
    await stands("hang", "interrupted");
    assert.equal(await row("hang").locator(".length").innerText(), "unknown");
    await shoot("run-interrupted");
  });

  test("a held run names its failure, and a retry says what it leaves done", async (t) => {
    const { client, serve, open, shows, says, stands, summary, press, listed, confirm, shoot } = await start(t);
    const card = { works: false };
    const mail = gate();
    const pay = durable("pay", async (ctx) => {
      await ctx.step("charge", () => card.works || fail("card declined")).catch(async (error) => {
        await ctx.step("mail", mail.body);
        throw error;
      });
    });
    serve([pay]);
    await client.start(pay, null, { id: "p", hold: true });
    await open({ id: "p" });
    // The failure is read before it holds the run.
    await stands("mail", "running");
    mail.open("sent");
    await stands("charge", "holds the run");
    await stands("mail", "a retry leaves it");
    await says(summary, /held by the failure of charge: .*card declined.*does not repeat what came after: mail/);
    await shoot("run-held");
    card.works = true;
    await press("Retry p");
    assert.deepEqual(await listed("same idempotency keys"), ["charge step"]);
    assert.deepEqual(await listed("not repeated"), ["mail step, done"]);
    await shoot("run-retry");
    await confirm(/This will retry 1 step/, /Retried 1 step/);
    await client.wait("p");
    await shows("#journal", ["charge#1", "charge", "mail"]);
    await stands("charge#1", "set aside");
    await stands("charge", "done");
    await shoot("run-retried");
    await open({ id: "p/charge" });
    await says(summary, "A retry has set this aside");
  });

  test("a retry from an operation runs afresh just what its dialog lists, and only once", async (t) => {
    const { page, client, serve, open, stands, reaches, press, listed, confirm, dialog, shoot } = await start(t);
    const [card, keys] = [{ works: false }, []];
    serve([checkout(card, keys)]);
    await client.start(checkout(card), null, { id: "c", hold: true });
    await open({ id: "c" });
    await reaches("held");
    await press("Retry from quote");
    assert.deepEqual(await listed("run afresh"), [
      "quote step, done",
      "rest sleep, done",
      "charge step, failed",
      "mail step, done",
    ]);
    await shoot("run-retry-from");
    card.works = true;
    keys.length = 0;
    // As a browser does when an answer is lost, this sends the write again once the run has gone on.
    await page.route("**/v1/retry?*", async (route) => {
      await route.fetch();
      await stands("shipped", "waiting");
      await route.continue();
    });
    await confirm(/set aside 3 steps and 1 sleep\..*new idempotency keys/s, /Set aside 3 steps and 1 sleep/);
    await page.unrouteAll();
    assert.deepEqual(keys, ["c/quote#2", "c/charge#2"]);
    await stands("quote#1", "set aside");
    await stands("mail#1", "set aside");
    await shoot("run-set-aside");

    await press("Retry from charge");
    assert.deepEqual(await listed("are kept"), ["shipped promise"]);
    await client.retry("c", { from: "reserve" });
    await dialog.locator("[name=confirm]").click();
    await dialog.getByText("has been rewritten since this was counted").waitFor();
  });

  test("a cancel says that undos follow, and a held undo warns on its run", async (t) => {
    const { page, client, serve, open, shows, says, stands, summary, press, listed, confirm, shoot } =
      await start(t);
    const desk = { isOpen: false };
    const trip = durable("trip", async (ctx) => {
      await ctx.step("flight", () => "LH1", { undo: () => {} });
      await ctx.step("hotel", () => 12, { undo: () => desk.isOpen || fail("desk closed"), undoAttempts: 1 });
      await ctx.step("car", () => "van", { undo: () => {} });
      await ctx.promise("approved");
    });
    serve([trip]);
    await client.start(trip, null, { id: "t" });
    await open({ id: "t" });
    await stands("approved", "waiting");
    await press("Cancel t");
    assert.deepEqual(await listed("Undone in this order"), ["car step", "hotel step", "flight step"]);
    await shoot("run-cancel");
    await confirm(/Its undos will follow, for 3 steps/, /Cancelled/);
    await says(summary, /Its undo is held: .*desk closed.*Not undone: hotel, flight/);
    await shows("#undos", ["car", "hotel", "flight"]);
    await stands("flight", "still to undo", "#undos");
    await stands("car", "undone");
    await stands("hotel", "needs its undo");
    await shoot("run-undo-held");

    desk.isOpen = true;
    await press("Retry t/#undo");
    await confirm(/Repeated.*hotel/s, /Retried 1 step/);
    await says(page.locator("#undos"), "3 of 3 steps undone");
    await summary.locator(".warning").waitFor({ state: "detached" });
    await shoot("run-undone");
  });

  test("undos wait for a body that outlasts a cancel, and a run that threw waits for its undos", async (t) => {
    const { page, client, serve, open, says, stands, summary, shoot } = await start(t);
    const [book, unbook] = [gate(), gate()];
    const deaf = durable("deaf", (ctx) => ctx.step("book", () => book.body(t), { undo: () => {} }));
    const part = durable("part", () => fail("sold out"));
    const whole = durable("whole", async (ctx) => {
      await ctx.step("book", () => {}, { undo: (_, step) => unbook.body(step) });
      await ctx.call("seat", part, null);
    });
    serve([deaf, part, whole]);
    await client.start(deaf, null, { id: "d" });
    await client.start(whole, null, { id: "w" });
    await open({ id: "d" });
    await stands("book", "running");
    await client.cancel("d");
    await says(page.locator("#undos"), "They start once the running bodies have ended");
    await stands("book", "running");
    await shoot("run-undo-waits");
    book.open("room 12");
    await stands("book", "undone");

    await open({ id: "w" });
    await says(summary, "will be rejected once its undos are done");
    await stands("seat", "failed");
    await stands("book", "running", "#undos");
    assert.equal(await page.getByRole("button", { name: /^Retry from|^Move w$/ }).count(), 0);
    await shoot("run-undoing");
  });

  test("a version with runs and no worker is flagged beside idle workers, and a run can be moved", async (t) => {
    const { page, client, serve, call, open, says, stands, reaches, summary, press, confirm, shoot } =
      await start(t);
    const body = (ctx) => ctx.promise("paid");
    const [v1, v2] = [1, 2].map((version) => durable("bill", body, { version }));
    const old = serve([v1]);
    for (const id of ["a", "b"]) await client.start(v1, null, { id });
    for (const id of ["b", "a"]) {
      await open({ id });
      await reaches("suspended");
    }
    assert.equal(await summary.locator(".warning").count(), 0);
    serve([v2]);
    await old.stop();
    await call("resolve", { id: "a/paid" });
    await says(summary, "It is on version 1, which has no worker in queue bill.");
    await shoot("run-stranded");

    await open({ view: "queues" });
    const queue = page.locator('tr[data-id="bill"]');
    await says(queue, /version 1: 2 runs, no workerversion 2: 0 runsversion with no worker/);
    await shoot("run-queues");
    await open({});
    await says(page.locator("#stalled"), "2 runs on version 1, which has no worker");
    assert.doesNotMatch(await page.locator("#overview").innerText(), /no (task|queue) lacks/i);
    await shoot("run-overview");

    await open({ id: "b" });
    await press("Move b");
    await page.locator("#write [name=confirm]").waitFor();
    await shoot("run-move");
    await confirm(/It is on version 1.*version 2: 0 runs/s, /It is now on version 2/);
    await says(page.locator("#fields"), "Version2");
    await stands("paid", "waiting");
    assert.equal(await summary.locator(".warning").count(), 0);
  });

  test("a diverged run says what differs", async (t) => {
    const { client, serve, call, open, says, stands, reaches, summary, press, dialog, shoot } = await start(t);
    const mail = gate();
    const before = durable("ship", async (ctx) => {
      const approved = ctx.promise("approved");
      const limit = ctx.sleep("limit", 1);
      await ctx.step("mail", mail.body);
      await Promise.race([approved, limit]);
      await ctx.step("send", () => {});
      await ctx.promise("closed");
    });
    const after = durable("ship", async (ctx) => {
      await Promise.race([ctx.promise("approved"), ctx.sleep("limit", 1)]);
      await ctx.step("refund", () => {});
    });
    const old = serve([before]);
    await client.start(before, null, { id: "d" });
    await open({ id: "d" });
    await stands("limit", "done");
    await call("resolve", { id: "d/approved" });
    mail.open();
    await says(summary, "closed");
    await reaches("suspended");
    await old.stop();
    await call("resolve", { id: "d/closed" });
    serve([after]);
    await reaches("held");
    const { divergence } = (await call("get?id=d")).run;
    await says(summary, `Its code has diverged from its journal: ${divergence}`);
    await shoot("run-diverged");
    await press("Retry d");
    await dialog.getByText("it will be held again").waitFor();
  });

  test("a token with a prefix reads and steers its run, whose text stays text", async (t) => {
    const { file, make } = tokenFile();
    const admin = make("--rights", "admin");
    const ours = make("--rights", "read,settle", "--prefix", "ours/");
    const { page, client, serve, open, signIn, says, stands, summary, press, confirm, dialog, shoot } =
      await start(t, ["--tokens", file], admin);
    const markup = "<img src=x onerror=alert(1)>";
    const odd = durable("odd", async (ctx) => {
      const body = ({ attempt }) => (attempt > 1 ? markup : fail(markup));
      await ctx.step(markup, body, { attempts: 2, backoff: 1 });
      await ctx.wait("theirs/secret");
    }, { version: 1 });
    serve([odd]);
    await client.start(odd, null, { id: "ours/run" });
    await open({ id: "ours/run" });
    await signIn(ours);
    await stands("wait#theirs/secret", "waiting");
    await says(summary, "Queue odd is not reported to you, so version 1 may lack a worker.");
    await page.setViewportSize({ width: 390, height: 800 });
    await shoot("run-confined");
    await press(`Retry from ${markup}`);
    await confirm(/<img src=x onerror=alert\(1\)> step, done/, /Set aside 1 step/);
    await stands(`${markup}#1`, "set aside");
    assert.equal(await page.locator("main img").count(), 0);
    await press("Move ours/run");
    await dialog.getByLabel("Version").fill("7");
    await confirm(/Its queue is not reported to you/, /It is now on version 7/);
  });
});

// It runs alone, since its worker keeps this process busy.
test("a journal of 50,000 operations is paged, counts only what is read, and says when it is stale", async (t) => {
  const { page, client, serve, open, shows, says, stands, press, shoot } = await start(t);
  const last = gate();
  let reach;
  const reached = new Promise((resolve) => (reach = resolve));
  const names = times(50_000, (i) => `s${i}`);
  const big = durable("big", async (ctx) => {
    for (let from = 0; from < 49_999; from += 500) {
      const batch = names.slice(from, Math.min(from + 500, 49_999));
      await Promise.all(batch.map((name) => ctx.step(name, () => {})));
    }
    await ctx.step("s49999", (step) => (reach(), last.body(step)));
  });
  serve([big]);
  await client.start(big, null, { id: "big" });
  await reached;

  // The fourth page is kept back, so that the view stands with a part of the journal.
  let pages = 0;
  const rest = gate();
  const released = rest.body({ signal: t.signal });
  await page.route("**/v1/journal?*", async (route) => {
    if (++pages === 4) await released;
    await route.continue();
  });
  await open({ id: "big", open: "999:big" });
  await says(page.locator("#journal"), /Still reading.*Page 999 of at least 1,000/);
  await stands("s49900", "not read yet");
  await shoot("run-partial");
  rest.open();
  await stands("s49900", "done");
  await says(page.locator("#journal"), /50,000 operations.*Page 999 of 1,000/);
  await press("Go to what is pending");
  await shows("#journal", names.slice(-50));
  await stands("s49999", "running");
  assert.match(page.url(), /open=1000%3Abig/);

  await page.route("**/v1/journal?*", (route) => route.abort("connectionreset"));
  await says(page.locator("#liveness"), "not live");
  await page.unrouteAll();
  const asked = [];
  page.on("request", (sent) => sent.url().includes("v1/journal") && asked.push(sent.url()));
  last.open();
  await stands("s49999", "done");
  await says(page.locator("#liveness"), /^live$/);
  assert.ok(asked.every((url) => url.includes("after_revision")), "it reads only what is new");
  await press("First");
  await shows("#journal", names.slice(0, 50));
});
