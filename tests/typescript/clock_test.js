// The TypeScript client under a test clock.
"use strict";

const assert = require("node:assert/strict");
const { once } = require("node:events");
const net = require("node:net");
const { test } = require("node:test");
const { setImmediate: nextTurn } = require("node:timers/promises");

const { durable } = require("@promised/client");
const { startServer } = require("@promised/client/testing");
const { z } = require("zod");

const { Session } = require("../../client/typescript/dist/rpc/session.js");
const { Transport } = require("../../client/typescript/dist/rpc/transport.js");
const timers = require("../../client/typescript/dist/timers.js");
const { address, connect, eventually, useServer } = require("./fixture.js");

useServer({ testClock: true });

const DAY = 86_400_000;
const daysBetween = (early, late) => Math.round((late - early) / DAY);

/** Has a task come due after a day, whose handler runs until `finish` is called. */
async function busyAfterADay(promised) {
  const busy = {};
  promised.work("busy", () => new Promise((resolve) => (busy.finish = resolve)));
  await promised.submit("busy", null, { id: "busy-task", after: "1d" });
  return busy;
}

test("a test server has no test clock unless it is asked for one", async (t) => {
  const plain = await startServer();
  t.after(() => plain.stop());
  await assert.rejects(plain.connect().advance("1s"), { code: "failed-precondition", message: /--test-clock/ });
});

test("an advance leaves the time of the server's other clients alone", async () => {
  const [moved, other] = [connect(), connect()];
  const made = await Promise.all([moved.timer("1d"), other.timer("1d")]);
  assert.equal(daysBetween(Date.now(), await moved.advance("30d")), 30);
  assert.equal(daysBetween(Date.now(), await other.advance(0)), 0);
  assert.deepEqual([(await made[0].get()).state, (await made[1].get()).state], ["fulfilled", "pending"]);
});

test("an advance comes after the writes that nobody has awaited", async () => {
  const slowly = async (payload) => {
    for (let turn = 0; turn < 1_000; turn++) await nextTurn();
    return payload;
  };
  for (const options of [{}, { codec: { encode: slowly, decode: (payload) => payload } }]) {
    const promised = connect(options);
    // This is more than the client sends before it has an answer.
    for (const id of "abcd") void promised.resolve(id, "v".repeat(3e6), { create: true });
    void promised.timer("1d", { id: "last" });
    await promised.advance("1d");
    assert.equal((await promised.get("last")).state, "fulfilled");
  }
});

test("a run that waits does not linger, and goes by the server's time alone", async () => {
  const promised = connect();
  const start = new Date("2101-01-01T00:00:00Z");
  const day = (number) => new Date(start.getTime() + number * DAY);
  assert.equal(daysBetween(start, await promised.advance(start)), 0);
  const fn = durable("waits", async (ctx) => {
    await ctx.sleep("until", day(1));
    ctx.send("log", "slept");
    ctx.send("log", await ctx.inbox("plan", { schema: z.number() }).take({ timeout: "2d" }) ?? "timed out");
    ctx.send("log", await ctx.inbox("plan").take({ until: day(5) }) ?? "is due");
    await ctx.step("flaky", (step) => assert.equal(step.attempt, 2), { attempts: 2, backoff: "3d" });
    ctx.send("log", "retried");
  });
  promised.serve([fn], { linger: "1h", onError() {} });
  const run = await promised.start(fn);
  await promised.advance(day(2));
  await assert.rejects(run.ask("plan", "no number"), /passed over/);
  await promised.advance("30d");
  const log = [];
  for await (const { value, time } of run.read("log")) log.push([value, daysBetween(start, time)]);
  assert.deepEqual(log, [["slept", 1], ["timed out", 3], ["is due", 5], ["retried", 8]]);
});

test("a version's worker stays alive through an advance", async () => {
  const promised = connect();
  const version = (number) => durable("monthly", async (ctx) => {
    await ctx.sleep("month", "30d");
    return ctx.round === 1 ? ctx.restart() : number;
  }, { version: number });
  promised.serve([version(1)]);
  const run = await promised.start(version(1));
  await promised.advance("1d");
  promised.serve([version(2)]);
  await promised.advance("60d");
  assert.equal((await run.get()).value, 2);
});

test("an advance that loses its patience names the task", async () => {
  const promised = connect();
  const busy = await busyAfterADay(promised);
  void promised.advance("1d").catch(() => {});
  await eventually(() => busy.finish);
  await assert.rejects(promised.advance("1d", { patience: 1 }), { code: "failed-precondition", message: /busy-task/ });
  busy.finish();
});

test("an advance that is cut off goes on to the same goal", async (t) => {
  const sockets = [];
  const relay = net.createServer((socket) => {
    const onward = net.connect(Number(address().split(":")[1]), "127.0.0.1");
    for (const [from, to] of [[socket, onward], [onward, socket]]) from.on("error", () => {}).pipe(to);
    sockets.push(socket, onward);
  }).listen(0, "127.0.0.1");
  await once(relay, "listening");
  const cut = () => sockets.splice(0).forEach((socket) => socket.destroy());
  t.after(() => relay.close(cut()));
  const promised = connect({ namespace: "cut" });
  const start = await promised.advance(0);
  const busy = await busyAfterADay(promised);
  const advancing = connect({ namespace: "cut", server: `127.0.0.1:${relay.address().port}` }).advance("3d");
  await eventually(() => busy.finish);
  cut();
  busy.finish();
  assert.equal(daysBetween(start, await advancing), 3);
});

test("an advance is kept alive by pings for longer than any read", async (t) => {
  const promised = connect();
  const busy = await busyAfterADay(promised);
  const advancing = promised.advance("2d", { patience: "1h" });
  await eventually(() => busy.finish);
  const { now } = timers;
  t.mock.method(timers, "now", () => now() + 600_000);
  const opened = t.mock.method(Transport.prototype, "open");
  const sent = t.mock.method(Session.prototype, "send");
  await eventually(() => sent.mock.calls.some(({ arguments: [call] }) => call.ping));
  assert.deepEqual(opened.mock.calls.filter(({ arguments: [method] }) => method === "Advance"), []);
  busy.finish();
  await advancing;
});
