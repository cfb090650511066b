// The console's buttons: each says what it will affect, does only that, and says what it did.

"use strict";

const assert = require("node:assert/strict");
const { test } = require("node:test");
const { start } = require("./page_fixture");

const order = (id) => [
  { op: "create", id },
  { op: "create", id: `${id}/paid`, parent: id },
  { op: "then", id: `${id}/shipped`, parent: id, source: `${id}/paid`, queue: "ship", hold: true },
  { op: "finally", id: `${id}/unlocked`, parent: id, source: `${id}/shipped`, queue: "unlock" },
];

test("a workflow is mended, cancelled and erased", async (t) => {
  const { page, apply, call, work, stored, open, press, dialog, confirm, shoot } = await start(t);
  await apply(order("o"), { op: "resolve", id: "o/paid" });
  await work("ship", { reject: "no such street" });
  await open({ id: "o/shipped" });
  await press("Retry o/shipped");
  await confirm(/This will retry 1 step\./, /Retried 1 step\./);
  assert.equal((await call("get?id=o/shipped")).stage, "queued");

  await open({ id: "o" });
  await press("Resolve o");
  await dialog.getByText("This will cancel 1 pending descendant.").waitFor();
  await press("Back");
  await press("Cancel o");
  await dialog.getByLabel("Reason").fill("out of stock");
  assert.equal((await stored("state=pending")).length, 3);
  await shoot("cancel");
  await confirm(
    /This will cancel 2 promises\..*skip 1\s+o\/unlocked is clean-up/s,
    /Cancelled 2 promises\.\s+Skipped 1/,
  );
  assert.deepEqual(await stored("state=pending"), ["o/unlocked"]);
  assert.equal(await page.locator("#outcome pre").innerText(), "out of stock");

  await work("unlock", { value: "done" });
  await press("Delete o");
  await confirm(/This will delete 4 promises\./, /Deleted 4 promises\./);
  await page.locator("#summary").getByText("no promise").waitFor();
  assert.deepEqual(await stored(), []);
});

test("a button for all that match takes only what the filters show", async (t) => {
  const { page, apply, stored, open, shows, press, confirm } = await start(t);
  const made = (id, team) => ({ op: "create", id, tags: { team } });
  await apply(made("a/1", "x=y"), made("a/2", "x=y"), made("a/3", "x"), made("a/4", "x"), made("b/1", "x=y"));
  await apply({ op: "resolve", id: "a/4" });
  await open({ prefix: "a/", tag: "team=x=y" });
  await press("Cancel all");
  await confirm(/prefix: a\/.*This will cancel 2 promises\./s, /Cancelled 2 promises\./);
  assert.deepEqual(await stored("state=pending"), ["a/3", "b/1"]);

  await open({ prefix: "a/", state: "rejected" });
  await shows("#list", ["a/1", "a/2"]);
  assert.deepEqual(await page.locator("#list button").allInnerTexts(), ["Delete all"]);
  await press("Delete all");
  await confirm(/This will delete 2 promises\./, /Deleted 2 promises\./);
  await shows("#list", []);

  await open({ view: "promises" });
  await press("Delete all");
  await confirm(
    /namespace default.*delete 1 promise\..*skip 2.*a\/3 is still pending/s,
    /Deleted 1 promise\.\s+Skipped 2/,
  );
  assert.deepEqual(await stored(), ["a/3", "b/1"]);
});

test("filters that no selector has are kept to as well", async (t) => {
  const { apply, work, stored, open, shows, press, confirm } = await start(t);
  await apply({ op: "submit", id: "held", queue: "q", hold: true });
  await work("q", { reject: "a bug" });
  await apply({ op: "submit", id: "resting", queue: "q", backoff: "1h" }, order("o"), order("p"));
  await work("q", { retry: "busy" });
  await open({});
  await press("Retry all");
  await confirm(/This will retry 1 step\./, /Retried 1 step\./);
  await shows("#held", []);
  assert.deepEqual(await stored("stage=backing-off"), ["resting"]);

  await open({ parent: "o" });
  await press("Cancel all");
  await confirm(/This will cancel 2 promises\..*leaves 1 matching finally step/s, /Cancelled 2 promises\./);
  assert.deepEqual(await stored("state=rejected"), ["o/paid", "o/shipped"]);
});

test("ticked rows are acted on with the keyboard alone, and a question ends with its view", async (t) => {
  const { page, apply, stored, open, shows, press, dialog } = await start(t);
  await apply(["a", "b", "c"].map((id) => ({ op: "create", id })));
  await open({ sort: "id" });
  await page.getByLabel("Select a", { exact: true }).press("Space");
  await page.getByLabel("Select c", { exact: true }).press("Space");
  await page.getByRole("button", { name: "Cancel selected" }).press("Enter");
  await dialog.getByRole("button", { name: "Cancel 2 promises" }).waitFor();
  assert.equal(await page.locator(":focus").innerText(), "Back");
  await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  await dialog.getByText("Cancelled 2 promises.").waitFor();
  await page.keyboard.press("Enter");
  await dialog.waitFor({ state: "detached" });

  await press("Cancel all");
  await dialog.getByText("This will cancel 1 promise.").waitFor();
  await open({ namespace: "other", sort: "id" });
  await dialog.waitFor({ state: "detached" });
  await shows("#list", []);
  assert.deepEqual(await stored("state=pending"), ["b"]);
});

test("a queue is paused, limited and resumed", async (t) => {
  const { page, apply, call, open, press, dialog, confirm, shoot } = await start(t);
  await apply([1, 2, 3].map((n) => ({ op: "submit", id: `s/${n}`, queue: "ship", lease: "1h" })));
  await call("lease", { queue: "ship", max_tasks: 1 });
  const settings = async () => {
    const [{ paused, concurrency, rate }] = (await call("queues")).queues;
    return [paused, concurrency, rate];
  };
  await open({ view: "queues" });
  await press("Pause ship");
  await confirm(/keep back 2 queued tasks\..*1 leased task/s, /Paused, with 2 tasks queued\./);

  await press("Limits of ship");
  await dialog.getByLabel("at once").fill("5");
  await dialog.getByLabel("in a period").fill("fast");
  await press("Set limits");
  await dialog.getByRole("alert").getByText("fast").waitFor();
  await dialog.getByLabel("in a period").fill("100/1m");
  await press("Set limits");
  await page.getByText("5 at once, 100/1m").waitFor();
  assert.deepEqual(await settings(), [true, 5, "100/1m"]);
  await shoot("queues");

  await press("Resume ship");
  await confirm(/release 2 queued tasks\./, /Resumed/);
  assert.deepEqual(await settings(), [undefined, 5, "100/1m"]);
});
