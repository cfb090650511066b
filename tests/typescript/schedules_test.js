// What is particular to TypeScript's schedules and groups. tests/scenarios has what all clients share.
"use strict";

const assert = require("node:assert/strict");
const { test } = require("node:test");

const { ConflictError, durable, InvalidArgumentError } = require("@promised/client");
const { z } = require("zod");

const { connect, useServer } = require("./fixture.js");

useServer({ testClock: true });

const DAY = 86_400_000;
const at = (text) => new Date(`2101-${text}Z`);

/** Gives a client whose time is just after noon on 1 January 2101. */
async function connectAtNoon(options) {
  const promised = connect(options);
  await promised.advance(at("01-01T12:00"));
  return promised;
}

test("a schedule's snapshot has its settings, and setting it again replaces them", async () => {
  const promised = await connectAtNoon();
  const { kind, state, tags, schedule } = await promised.schedule("nightly", "report", {
    cron: "30 2 * * *", zone: "Europe/Berlin", overlap: "replace", catchUp: "none", jitter: "5m",
    timeout: "1h", attempts: 2, group: "acme", priority: -3, tags: { team: "books" },
  });
  assert.deepEqual([kind, state, { ...tags }], ["schedule", "pending", { team: "books" }]);
  assert.deepEqual(schedule, {
    cron: "30 2 * * *", zone: "Europe/Berlin", every: undefined, overlap: "replace", catchUp: "none", jitter: 300_000,
    submit: { queue: "report", maxAttempts: 2, group: "acme", priority: -3 }, runTimeout: 3_600_000,
    paused: false, nextTimes: [at("01-02T01:30"), at("01-03T01:30"), at("01-04T01:30")],
    runs: 0, lastRun: undefined, waiting: 0, skipped: 0, skips: [], manualRun: undefined, backfilled: 0, problem: undefined,
  });
  const { cron, zone, every, overlap, catchUp, submit } = (await promised.schedule("nightly", "report", { every: "1d" })).schedule;
  assert.deepEqual([cron, zone, every, overlap, catchUp, submit.group], [undefined, undefined, DAY, "skip", "latest", undefined]);
  await promised.create("other");
  const listed = [];
  for await (const { id } of promised.list({ kind: "schedule" })) listed.push(id);
  assert.deepEqual(listed, ["nightly"]);
});

test("a task and its snapshot tell of their schedule, and paused times are skips", async () => {
  const promised = await connectAtNoon();
  promised.work("report", (task) => [task.input, task.group, task.schedule, task.scheduledTime]);
  await promised.schedule("nightly", "report", { cron: "@daily", jitter: "1h", input: 7, group: "acme", priority: 2 });
  await promised.advance("1d");
  const { value, step } = await promised.get("nightly/2101-01-02T00:00:00Z");
  assert.deepEqual(value, [7, "acme", "nightly", "2101-01-02T00:00:00.000Z"]);
  assert.deepEqual([step.group, step.priority, step.schedule, step.scheduledTime], ["acme", 2, "nightly", at("01-02T00:00")]);

  assert.equal(await promised.pauseSchedule("nightly"), "applied");
  await promised.advance("2d");
  assert.equal(await promised.resumeSchedule("nightly"), "applied");
  const { paused, runs, skips } = (await promised.get("nightly")).schedule;
  assert.deepEqual([paused, runs, skips], [false, 1, [{ first: at("01-03T00:00"), last: at("01-04T00:00"), count: 2, cause: "paused" }]]);
  assert.equal(await promised.backfill("nightly", { from: at("01-02T00:00"), until: at("01-04T00:00") }), 1);
  await promised.advance(0);
  const listed = [];
  for await (const { id } of promised.list({ schedule: "nightly", state: "fulfilled" })) listed.push(id);
  assert.deepEqual(listed, ["nightly/2101-01-02T00:00:00Z", "nightly/2101-01-03T00:00:00Z"]);
});

test("a run by hand gives a handle, and a conflict says why there is no run", async () => {
  const promised = await connectAtNoon();
  const conflict = (call, message) => assert.rejects(call, (error) => error instanceof ConflictError && !assert.match(error.message, message));
  await promised.schedule("nightly", "report", { cron: "@daily", input: "in" });
  const run = await promised.runSchedule("nightly");
  await conflict(promised.runSchedule("nightly"), /"nightly" skipped the run, since an earlier run is pending/);
  promised.work("report", (task) => task.input);
  assert.equal(await run.result(), "in");
  assert.notEqual((await promised.runSchedule("nightly")).id, run.id);

  await promised.cancel("nightly");
  await conflict(promised.runSchedule("nightly"), /was cancelled/);
  await conflict(promised.backfill("nightly", { from: at("01-01T00:00"), until: at("01-01T01:00") }), /was cancelled/);
  await conflict(promised.pauseSchedule("nightly"), /"nightly" was cancelled.*delete it first/);
  await conflict(promised.schedule("nightly", "report", { cron: "@daily" }), /"nightly" was cancelled.*delete it first/);
  await assert.rejects(promised.schedule("never", "report", { cron: "0 0 30 2 *" }), InvalidArgumentError);
});

test("cleared times are skips with a cause of their own", async () => {
  const promised = await connectAtNoon();
  await promised.schedule("hourly", "report", { every: 3_600_000 });
  await promised.backfill("hourly", { from: at("01-01T00:00"), until: at("01-01T03:00") });
  assert.deepEqual([await promised.clearSchedule("hourly"), await promised.clearSchedule("hourly")], ["applied", "duplicate"]);
  assert.deepEqual((await promised.get("hourly")).schedule.skips, [{ first: at("01-01T01:00"), last: at("01-01T02:00"), count: 2, cause: "cleared" }]);
});

test("a schedule's input meets the function's schema and the codec, and its runs need a version only if it says so", async () => {
  const flip = (type) => ({ data }) => ({ data: data.map((byte) => byte ^ 1), type });
  const promised = await connectAtNoon({ codec: { encode: flip("application/x-flipped"), decode: flip("application/json") } });
  const version = (number) => durable("report", async (_, { team }) => [team, number], { version: number, input: z.object({ team: z.string() }) });
  await assert.rejects(promised.schedule("nightly", version(2), { cron: "@daily", input: { team: 1 } }), /does not fit its schema: team/);
  await assert.rejects(promised.get("nightly"), { code: "not-found" });

  await promised.schedule("nightly", version(2), { cron: "@daily", input: { team: "books" } });
  promised.serve([version(1)]);
  assert.deepEqual(await (await promised.runSchedule("nightly")).result(), ["books", 1]);

  await promised.schedule("nightly", version(2), { cron: "@daily", input: { team: "books" }, minVersion: 2 });
  const run = await promised.runSchedule("nightly");
  assert.deepEqual(await (await promised.start(version(1), { team: "later" })).result(), ["later", 1]);
  promised.serve([version(2)]);
  assert.deepEqual(await run.result(), ["books", 2]);
});

test("a run's group and scheduled time are the same in a replay, a check and an undo", async () => {
  const promised = await connectAtNoon();
  const undone = [];
  const fn = durable("report", async (ctx) => {
    const name = `${ctx.group} ${ctx.scheduledTime?.toISOString()}`;
    await ctx.step(name, () => {}, { undo: () => undone.push(name) });
    await ctx.sleep(`after ${name}`, "30d");
  });
  promised.serve([fn]);
  await promised.schedule("nightly", fn, { cron: "@daily", group: "acme" });
  await promised.advance("1d");
  const id = "nightly/2101-01-02T00:00:00Z";
  assert.deepEqual(await promised.check([fn]), [{ id, verdict: "same", detail: "" }]);
  await promised.cancel(id);
  await promised.wait(`${id}/#undo`);
  assert.deepEqual(undone, ["acme 2101-01-02T00:00:00.000Z"]);
});

test("each way to make a step takes a group and a priority, and a run passes neither on", async () => {
  const promised = connect();
  const options = { group: "ünï code", priority: -7 };
  const fn = durable("parent", async (ctx) => {
    await ctx.start("start", "idle", null, { id: "started", ...options });
    await ctx.start("plain", "idle", null, { id: "plain" });
    await ctx.call("call", "called", null, options);
    return [ctx.group, ctx.scheduledTime ?? null];
  });
  promised.serve([fn]);
  promised.work("called", () => {});
  assert.deepEqual(await (await promised.start(fn, null, { id: "run", ...options })).result(), [options.group, null]);
  await promised.submit("idle", null, { id: "submit", ...options });
  for (const id of ["queue", "catchQueue", "finallyQueue"]) await promised.step("submit", { id, [id]: "idle", ...options });
  await promised.send("sent", "topic", 1, { start: "idle", startOptions: options });
  const placeOf = async (id) => {
    const { group, priority } = (await promised.get(id)).step;
    return { group, priority };
  };
  for (const id of ["run", "started", "run/call", "submit", "queue", "catchQueue", "finallyQueue", "sent"]) {
    assert.deepEqual(await placeOf(id), options, id);
  }
  assert.deepEqual(await placeOf("plain"), { group: undefined, priority: 0 });
});

test("a queue reports its group limits, and which of them holds a group back", async () => {
  const promised = connect();
  const limitsOf = ({ groupConcurrency, groupRate, groupRuns }) => [groupConcurrency, groupRate, groupRuns];
  const settings = { groupConcurrency: 2, groupRate: { count: 100, period: "1m" }, groupRuns: 1 };
  assert.deepEqual(limitsOf(await promised.configureQueue("import", settings)), [2, { count: 100, period: 60_000 }, 1]);
  promised.work("import", (task) => task.postpone("1d"));
  for (const group of ["acme", "acme", "acme", "beta"]) void promised.submit("import", null, { group });
  await promised.advance(0);
  const [{ limit, groupCount, groups }] = await promised.queues();
  assert.deepEqual([limit, groupCount, groups], ["group-runs", 2, [
    { name: "acme", tasks: 3, queued: 2, leased: 0, runs: 1, limit: "group-runs" },
    { name: "beta", tasks: 1, queued: 0, leased: 0, runs: 1, limit: undefined },
  ]]);
  const lifted = await promised.configureQueue("import", { groupRate: { count: 0, period: "1m" }, groupRuns: 0 });
  assert.deepEqual(limitsOf(lifted), [2, undefined, 0]);
});
