// What the console shows of a queue's groups, and of the limits that hold tasks back.

"use strict";

const assert = require("node:assert/strict");
const { describe, test } = require("node:test");
const { start, times } = require("./page_fixture");

const tasks = (queue, group, count, options) =>
  times(count, (i) => ({
    op: "submit",
    id: `${queue}/${group}/${i}`,
    queue,
    group,
    lease: "1h",
    ...options,
  }));

describe("groups in the console", { concurrency: 3 }, () => {
  test("a queue shows its largest groups, and which of them is at a limit", async (t) => {
    const { page, apply, call, open, shows, shoot } = await start(t);
    await apply({ op: "queue", queue: "import", concurrency: 50, group_concurrency: 2 });
    await apply(tasks("import", "acme", 1200));
    await call("lease", { queue: "import", max_tasks: 5 });
    await apply(...times(11, (i) => tasks("import", `tenant-${i + 1}`, i + 1)), {
      op: "submit",
      queue: "plain",
    });
    await open({ view: "queues" });
    await shows("#queue-list", ["import", "plain"]);
    const [largest, ...others] = await page
      .getByLabel("Largest groups of import")
      .locator("li")
      .allInnerTexts();
    assert.match(largest, /^acme\s+1,200 tasks\s+1,198 queued, 2 leased, 2 begun\s+at its limit of leases$/);
    assert.deepEqual(
      others.map((text) => text.replace(/\s+/g, " ")),
      times(9, (i) => `tenant-${11 - i} ${11 - i} tasks ${11 - i} queued`),
    );
    assert.match(await page.locator(".groups").innerText(), /The 10 largest of 12 groups/);
    assert.match(
      await page.locator('tr[data-id="import"]').innerText(),
      /50 at once\s+each group: 2 at once/,
    );
    await shoot("groups");
  });

  test("Limits sets and lifts group limits, and leaves alone those that were not touched", async (t) => {
    const { apply, call, open, press, dialog, shoot } = await start(t);
    await apply({ op: "queue", queue: "q", concurrency: 9, group_runs: 1 });
    await open({ view: "queues" });
    for (const [label, typed, meanwhile, expected] of [
      ["Most leases for each group", "2", { group_rate: "10/1m", group_runs: 3 }, [9, 2, "10/1m", 3]],
      ["Rate for each group", "", { group_concurrency: 4 }, [9, 4, undefined, 3]],
      ["Most runs for each group", "", { concurrency: 8 }, [8, 4, undefined, undefined]],
    ]) {
      await press("Limits of q");
      await dialog.getByLabel(label).fill(typed);
      await shoot("limits");
      await apply({ op: "queue", queue: "q", ...meanwhile });
      await press("Set limits");
      await dialog.waitFor({ state: "detached" });
      const [{ concurrency, group_concurrency, group_rate, group_runs }] = (await call("queues")).queues;
      assert.deepEqual([concurrency, group_concurrency, group_rate, group_runs], expected);
    }
  });

  test("a queued task says which limit holds it back", async (t) => {
    const { page, apply, call, open, says, shoot } = await start(t);
    for (const [queue, setting, reason] of [
      ["a", { concurrency: 1 }, "the queue has as many leases as it may (1 at once)"],
      ["b", { rate: "1/1h" }, "the queue has used up its rate (1/1h)"],
      ["c", { group_concurrency: 1 }, "its group has as many leases as it may (1 at once)"],
      ["d", { group_rate: "1/1h" }, "its group has used up its rate (1/1h)"],
      ["e", { paused: true }, "the queue is paused"],
      ["f", { group_runs: 1 }, "its group has as many runs as it may (1 run)"],
    ]) {
      await apply({ op: "queue", queue, ...setting }, tasks(queue, "acme", 2, { priority: 7 }));
      await call("lease", { queue, max_tasks: 1, max_wait: "0s" });
      await open({ id: `${queue}/acme/1` });
      await says(page.locator("#summary"), `It is held back in queue ${queue}: ${reason}.`);
    }
    assert.match(await page.locator("#fields").innerText(), /Group\s+acme\s+Priority\s+7/);
    await shoot("held-back");
    await call("queue", { queue: "f", group_runs: "none" });
    await says(page.locator("#summary"), /^Waiting for a worker of queue f to answer\.$/);
  });

  test("a queue lacks a worker only if it has a task that its limits would let one take", async (t) => {
    const { page, apply, call, work, open, shows, says } = await start(t);
    await apply(
      { op: "queue", queue: "rated", rate: "1/1h" },
      { op: "queue", queue: "serial", group_runs: 1 },
      tasks("rated", "acme", 2),
      // The report of a queue names only ten of these.
      ...times(12, (i) => tasks("serial", `g${i}`, 2, { backoff: "1h", max_backoff: "1h" })),
      { op: "all", id: "both", inputs: ["rated/acme/1", "serial/g0/1"] },
    );
    await work("rated", { value: "done" });
    for (let i = 0; i < 12; i++) await work("serial", { retry: "busy" });
    await open({});
    await says(page.locator("#stalled"), "No queue lacks a worker.");
    await open({ view: "queues" });
    await shows("#queue-list", ["rated", "serial"]);
    assert.deepEqual(await page.locator("tr[data-id] .badge").allInnerTexts(), ["at a limit", "at a limit"]);
    await open({ id: "both" });
    await says(
      page.locator("#summary"),
      /rated has 1 task held back by its rate.*12 tasks held back by its group limits/,
    );
    assert.equal(await page.locator("#summary .warning").count(), 0);

    await call("submit", { queue: "serial", group: "newcomer" });
    await says(page.locator("#summary .warning"), "Queue serial has 13 tasks and no worker.");
    await open({});
    await shows("#stalled", ["serial"]);
  });
});
