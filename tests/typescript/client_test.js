// What is particular to the TypeScript client. tests/scenarios has what all clients share.
"use strict";

const assert = require("node:assert/strict");
const dns = require("node:dns");
const { once } = require("node:events");
const http2 = require("node:http2");
const net = require("node:net");
const { test } = require("node:test");

const api = require("@promised/client");
const { startServer } = require("@promised/client/testing");

const { address, connect, eventually, runProgram, status, useServer } = require("./fixture.js");

useServer();

test("handles settle, adopt and join, and await does not swallow them", async () => {
  const promised = connect();
  const [paid, packed] = await Promise.all([promised.create(), promised.create("packed")]);
  const firstTwo = await promised.some(2, [paid, packed, await promised.timer("1h")]);
  await packed.resolve(paid);
  assert.equal((await packed.get()).adopted, paid.id);
  await paid.resolve({ at: new Date(0), left: undefined, zero: -0, float: 2 ** 60, exact: 2n ** 60n });
  const value = { at: "1970-01-01T00:00:00.000Z", zero: -0, float: 2 ** 60, exact: 2n ** 60n };
  assert.deepEqual(await firstTwo.result(), [value, value]);
  assert.equal(await (await promised.timer(new Date(0))).result(), undefined);
  assert.ok(!("then" in promised) && !("then" in paid));
});

test("a snapshot holds plain values", async () => {
  const promised = connect();
  const deadline = new Date("2999-01-02T03:04:05.678Z");
  const parent = await promised.create("parent");
  const tags = JSON.parse('{"__proto__":"p","a":""}');
  const child = await promised.create("child", { deadline, tags, parent });
  const pending = await child.get();
  assert.deepEqual([pending.revision, pending.deadline, pending.parent, Object.entries(pending.tags).sort()],
    [0, deadline, "parent", [["__proto__", "p"], ["a", ""]]]);
  await child.reject(new TypeError("no card"));
  const { reason, cause, origin, contentType, revision } = await child.get();
  assert.deepEqual([reason, cause, origin, contentType, revision], ["no card", "rejected", "child", "text/plain", 1]);
  await assert.rejects(child.result(), (error) => error instanceof api.RejectedError && error.name === "RejectedError");
  await assert.rejects(child.heartbeat({ interval: "1s" }), api.ConflictError);
});

test("calls that are made together go in one message, and run in order", async (t) => {
  const promised = connect();
  await promised.create("warm");
  const probe = http2.connect("http://unused", { createConnection: () => new (require("node:stream").PassThrough)() });
  const write = t.mock.method(Object.getPrototypeOf(probe.request().on("error", () => {})), "write");
  probe.on("error", () => {}).destroy();
  const ids = Array.from({ length: 100 }, (_, number) => `p${number}`);
  await Promise.all(ids.flatMap((id) => [promised.create(id), promised.resolve(id)]));
  assert.equal(write.mock.calls.filter((call) => call.arguments[0].length > 50).length, 1);
  const listed = [];
  for await (const { id } of promised.list({ prefix: "p", sort: "oldest", limit: 60 })) listed.push(id);
  assert.deepEqual(listed, ids.slice(0, 60));
});

test("selections, queues and inputs are read and changed", async () => {
  const promised = connect();
  const join = await promised.all(["x/1", "x/2"], { id: "x/all", create: true });
  assert.deepEqual(await promised.inputs(join), ["x/1", "x/2"]);
  assert.deepEqual((await promised.delete({ ids: [join] })).skipped, [{ id: "x/all", reason: "pending" }]);
  assert.equal((await promised.cancelMany({ prefix: "x/", dryRun: true })).count, 3);
  assert.equal((await promised.cancelMany({ prefix: "x/" }, "why")).count, 3);
  assert.equal((await promised.delete({ all: true, state: "rejected" })).count, 3);
  await promised.configureQueue("q", { paused: true, rate: { count: 5, period: "1.5s" } });
  await promised.submit("q", 1, { after: "1h" });
  const [{ name, paused, rate, delayed, queued }] = await promised.queues();
  assert.deepEqual([name, paused, rate, delayed, queued], ["q", true, { count: 5, period: 1_500 }, 1, 0]);
});

test("an aborted wait throws the signal's reason, and is ended on the server", async () => {
  const promised = connect();
  const pending = await promised.create();
  const controller = new AbortController();
  const waits = Array.from({ length: 50 }, () => pending.result({ signal: controller.signal }).catch((error) => error));
  await eventually(async () => (await status()).waits === 50);
  controller.abort("enough");
  assert.deepEqual(new Set(await Promise.all(waits)), new Set(["enough"]));
  await eventually(async () => (await status()).waits === 0);
  await assert.rejects(pending.result({ signal: AbortSignal.timeout(1) }), { name: "TimeoutError" });
  await assert.rejects(pending.result({ signal: controller.signal }), (error) => error === "enough");
});

test("a watch resumes from its revision, and ends by a break, an abort or a close", async () => {
  const promised = connect();
  await Promise.all(["a", "b", "c"].map((id) => promised.resolve(id, id, { create: true })));
  const first = promised.watch({ afterRevision: 0 });
  for await (const { id } of first) if (id === "a") break;
  const controller = new AbortController();
  const seen = [];
  await assert.rejects(async () => {
    for await (const { value } of promised.watch({ afterRevision: first.revision, signal: controller.signal })) {
      seen.push(value);
      controller.abort(new Error("enough"));
    }
  }, /enough/);
  assert.deepEqual(seen, ["b"]);
  const fromNow = promised.watch();
  await fromNow.started();
  assert.equal(fromNow.revision, 3);
  const last = fromNow[Symbol.asyncIterator]().next();
  await promised.close();
  assert.equal((await last).done, true);
});

test("a watch that is not read holds up no other call, and later gives everything", async () => {
  const promised = connect();
  const watch = promised.watch();
  await watch.started();
  for (let number = 0; number < 30; number++) await promised.resolve(`${number}`, "v".repeat(1e6), { create: true });
  let next = 0;
  for await (const { id } of watch) {
    assert.equal(id, `${next}`);
    if (++next === 30) break;
  }
});

test("a watch on ids that is cut off after its stream's end, but before it is read, loses nothing", async (t) => {
  const sockets = [];
  let ended = false;
  const relay = net.createServer((socket) => {
    const onward = net.connect(Number(address().split(":")[1]), "127.0.0.1");
    // The trailers follow the last id, and the client's answer to them is not needed.
    onward.on("data", (data) => (ended ||= data.includes("grpc-status")));
    for (const [from, to] of [[socket, onward], [onward, socket]]) from.on("error", () => {}).pipe(to);
    sockets.push(socket, onward);
  }).listen(0, "127.0.0.1");
  await once(relay, "listening");
  const cut = () => sockets.splice(0).forEach((socket) => socket.end());
  t.after(() => relay.close(cut()));
  const promised = connect({ namespace: "cut" });
  const ids = [..."abcdefgh"];
  const watch = connect({ namespace: "cut", server: `127.0.0.1:${relay.address().port}` }).watch({ ids, allowMissing: true });
  await watch.started();
  for (const id of ids) await promised.resolve(id, id, { create: true });
  await eventually(() => ended);
  const closed = once(sockets[0], "close");
  cut();
  await closed;
  const seen = [];
  for await (const { id } of watch) seen.push(id);
  assert.deepEqual(seen, ids);
});

test("a client works while a test has faked the timers", async (t) => {
  t.mock.timers.enable();
  const promised = connect();
  promised.work("faked", () => "real");
  assert.equal(await (await promised.submit("faked")).result(), "real");
  await promised.close();
});

test("a value above the limit fails only where it is read", async () => {
  const promised = connect({ maxResultBytes: 1_000 });
  await promised.resolve("part", "v".repeat(2e6), { create: true });
  const snapshot = await (await promised.all(["part", "part"])).get();
  assert.equal(snapshot.state, "fulfilled");
  assert.throws(() => snapshot.value, /raise maxResultBytes/);
});

test("close lets writes finish, and fails waits and later calls", async () => {
  const promised = connect({ namespace: "closing" });
  const waiting = promised.wait("never", { allowMissing: true }).catch((error) => error.code);
  const writing = promised.create("last");
  await promised.close();
  assert.deepEqual([(await writing).written, await waiting], ["applied", "closed"]);
  await assert.rejects(promised.get("last"), { code: "closed" });
  await assert.rejects(promised.queues(), { code: "closed" });
});

test("a name with several addresses counts as several servers", async (t) => {
  const other = await startServer();
  t.after(() => other.stop());
  t.mock.method(dns.promises, "lookup", async () => [{ address: "127.0.0.2" }, { address: "127.0.0.1" }]);
  const promised = other.connect({ server: other.address.replace("127.0.0.1", "servers.test"), retryFor: 0 });
  assert.equal((await promised.create()).written, "applied");
  const confused = other.connect({ server: other.httpUrl.slice("http://".length), retryFor: 0 });
  await assert.rejects(confused.create(), api.UnavailableError);
});

test("a program stays alive for a wait, and ends by itself once its client is idle", async () => {
  const { stdout } = await runProgram(`
    await promised.watch().started();
    for await (const _ of promised.list());
    const timer = await promised.timer("700ms");
    timer.result().then(() => console.log("fired"));`);
  assert.equal(stdout, "fired\n");
});

test("ESM and CommonJS share one copy of the classes", async () => {
  assert.equal((await import("@promised/client")).RejectedError, api.RejectedError);
});
