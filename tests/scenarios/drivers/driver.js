// Runs the scenarios' commands on the TypeScript client. remote.py describes the protocol.
"use strict";

const { once } = require("node:events");
const readline = require("node:readline");
const { setTimeout: sleep } = require("node:timers/promises");

const { connect, Content, RetryError } = require("@promised/client");

const [retryFor, maxResultBytes] = process.argv.slice(2).map(Number);
const client = connect({ retryFor, maxResultBytes });
const workers = new Map();

function native(value) {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(native);
  if (value.$none) return undefined;
  if (value.$int) return BigInt(value.$int);
  if (value.$type) return new Content(Buffer.from(value.$bytes, "hex"), value.$type);
  if ("$bytes" in value) return new Uint8Array(Buffer.from(value.$bytes, "hex"));
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, native(item)]));
}

function escaped(value) {
  if (value === undefined) return { $none: true };
  if (typeof value === "bigint") return { $int: String(value) };
  if (typeof value !== "object" || value === null) return value;
  if (value instanceof Uint8Array) return { $bytes: Buffer.from(value).toString("hex") };
  if (Array.isArray(value)) return value.map(escaped);
  if (value.status === "fulfilled") return escaped(value.value);
  if (value.status === "rejected") {
    return { $rejected: [escaped(value.reason.reason), value.reason.cause, value.reason.origin] };
  }
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, escaped(item)]));
}

const write = (line) => console.log(JSON.stringify(escaped(line)));
const shown = ({ id, state, value }) => [id, state, value];
const made = ({ id, written }) => [id, written];

const handlers = {
  echo: (task) => task.input,
  mend: (task) => task.error.reason,
  huge: () => "v".repeat(1_500_000),
  slow: (task) => sleep(2_500, task.input),
  fail() {
    throw new Error("broken");
  },
  flaky(task) {
    if (task.attempt === 1) throw new RetryError("not yet", { after: 0 });
    return task.attempt;
  },
  async child(task) {
    await client.create(`${task.id}/child`, { fence: task });
  },
  async hang(task, tell) {
    tell(["started", task.id]);
    await once(task.signal, "abort");
    tell(["withdrawn", task.id]);
  },
};

const operations = {
  create: ({ id, ...options }) => client.create(id, options).then(made),
  join: ({ kind, inputs, ...options }) =>
    client[kind === "all-settled" ? "allSettled" : kind](inputs, options).then(made),
  then: ({ source, queue }) => client.step(source, { queue }).then(made),
  catch: ({ source, queue }) => client.step(source, { catchQueue: queue }).then(made),
  submit: ({ queue, attempt_timeout: attemptTimeout, ...options }, value) =>
    client.submit(queue, value, { attemptTimeout, ...options }).then(made),
  resolve: ({ id, ...options }, value) => client.resolve(id, value, options),
  reject: ({ id, ...options }, value) => client.reject(id, value, options),
  cancel: ({ id }, value) => client.cancel(id, value),
  get: ({ id }) => client.get(id).then(shown),
  wait: ({ id }) => client.wait(id),
  callback_url: ({ id, reject_when: rejectWhen, accept_late: acceptLate, ...options }) =>
    client.callbackUrl(id, { rejectWhen, acceptLate, ...options }),
  send: ({ id, topic, ...options }, value) => client.send(id, topic, value, options),
  send_many: ({ id, topic, values }) => Promise.all(values.map((value) => client.send(id, topic, native(value)))),
  ask: ({ id, topic, ...options }, value) => client.ask(id, topic, value, options),
  last: async ({ id, topic }) => (await client.last(id, topic)) ?? null,
  schedule: ({ id, queue, catch_up: catchUp, ...options }, input) =>
    client.schedule(id, queue, { catchUp, input, ...options }).then(() => null),
  pause: ({ id }) => client.pauseSchedule(id).then(() => null),
  resume: ({ id }) => client.resumeSchedule(id).then(() => null),
  clear: ({ id }) => client.clearSchedule(id).then(() => null),
  run_now: async ({ id }) => (await client.runSchedule(id)).id,
  backfill: ({ id, from, until }) => client.backfill(id, { from: new Date(from), until: new Date(until) }),
  submit_grouped: ({ queue, ...options }, value) => client.submit(queue, value, options).then(made),
  group_limits: ({ queue, concurrency, runs }) =>
    client.configureQueue(queue, { groupConcurrency: concurrency, groupRuns: runs }).then(() => null),
  advance: async ({ by }) => (await client.advance(by)).getTime(),
  stop: ({ worker }) => workers.get(worker).stop(),
  drain: ({ worker }) => workers.get(worker).drain(),
  async list(options) {
    const found = [];
    for await (const promise of client.list(options)) found.push(shown(promise));
    return found;
  },
  async schedule_state({ id }) {
    const { paused, runs, skipped, waiting, lastRun = "", nextTimes } = (await client.get(id)).schedule;
    return { paused, runs, skipped, waiting, last_run: lastRun, next: nextTimes[0]?.getTime() ?? null };
  },
  async runs_of({ id }) {
    const found = [];
    for await (const run of client.list({ schedule: id })) found.push(run.id);
    return found;
  },
  async groups({ queue }) {
    const { groups = [] } = (await client.queues()).find(({ name }) => name === queue) ?? {};
    return groups.map(({ name, tasks }) => [name, tasks]);
  },
  async read({ id, topic, after, count }) {
    const found = [];
    for await (const item of client.read(id, topic, { after })) {
      if (found.push([item.index, item.reset ? "reset" : item.value]) === count) break;
    }
    return found;
  },
  async watch(options, _, tell) {
    const watch = client.watch(options);
    await watch.started();
    tell("started");
    for await (const promise of watch) tell(shown(promise));
    return "ended";
  },
  work({ queue, concurrency }, _, tell, n) {
    workers.set(n, client.work(queue, (task) => handlers[queue](task, tell), { concurrency }));
    return workers.get(n).done;
  },
};

async function run({ n, op, value, ...options }) {
  try {
    write({ n, ok: await operations[op](options, native(value), (event) => write({ n, event }), n) });
  } catch (error) {
    const { code, message, reason, cause, origin, stored } = error;
    const details = code === "rejected" ? { reason, cause, origin } : stored && { stored: shown(stored) };
    write({ n, error: { code, message, ...details } });
  }
}

readline.createInterface({ input: process.stdin }).on("line", (line) => JSON.parse(line).forEach(run));
