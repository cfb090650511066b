// What is particular to TypeScript's durable functions. tests/durable has what all clients share.
"use strict";

const assert = require("node:assert/strict");
const { test } = require("node:test");

const { durable } = require("@promised/client");
const { startServer } = require("@promised/client/testing");

const { connect, useServer } = require("./fixture.js");

useServer();

async function resultOf(name, body, options) {
  const promised = connect();
  const fn = durable(name, body);
  promised.serve([fn], { onError() {} });
  return (await promised.start(fn, null, options)).result();
}

test("the client's own outage in a body is no failure of the step", async () => {
  const absent = connect({ server: "unix:/nonexistent/promised", retryFor: 0 });
  let tries = 0;
  const body = () => (++tries < 8 ? absent.get("a") : tries);
  assert.equal(await resultOf("outage", (ctx) => ctx.step("ask", body, { backoff: 1 })), 8);
});

test("nor is a client that has been closed under it", async () => {
  const closed = connect();
  await closed.close();
  let tries = 0;
  const body = () => (++tries < 2 ? closed.get("a") : tries);
  assert.equal(await resultOf("closed", (ctx) => ctx.step("ask", body, { backoff: 1 })), 2);
});

test("a body may give the handle of a run that it has started", async () => {
  const start = () => connect().submit("elsewhere", 1, { id: "next" });
  assert.match(JSON.stringify(await resultOf("handle", (ctx) => ctx.step("start", start))), /"next"/);
});

test("half an emoji is stored as the replacement character", async () => {
  const half = "a🙂".slice(0, 2);
  assert.deepEqual(await resultOf("emoji", async (ctx) => [await ctx.step("cut", () => half)]), ["a\ufffd"]);
  assert.equal(await resultOf("bare-emoji", async () => half), "a\ufffd");
});

test("a function may return what allSettled gives, though a step failed", async () => {
  const [good, bad] = await resultOf("settled", (ctx) =>
    Promise.allSettled([ctx.step("good", () => 1), ctx.step("bad", () => Promise.reject(new Error("no stock")))]));
  assert.deepEqual(good, { status: "fulfilled", value: 1 });
  assert.equal(bad.status, "rejected");
  assert.match(JSON.stringify(bad.reason), /no stock/);
});

test("the end of the last short step is stored with the run's answer, and each other before the next body", async (t) => {
  const server = await startServer();
  t.after(() => server.stop());
  const promised = server.connect();
  const commits = async () =>
    Number(/^promised_commit_duration_seconds_count (\d+)/m.exec(await (await fetch(`${server.httpUrl}/metrics`)).text())[1]);
  const three = durable("three", async (ctx, size) => {
    const date = await ctx.step("a", () => new Date(0));
    await ctx.step("b", () => {});
    return [date, (await ctx.step("c", () => "c".repeat(size))).length];
  });
  const peek = durable("peek", async (ctx) => {
    await ctx.step("a", () => "stored");
    return ctx.step("b", async () => (await promised.get(`${ctx.id}/a`)).value);
  });
  promised.serve([three, peek]);
  // The submit and the lease have one each.
  for (const [size, wanted] of [[65_536, 5], [65_537, 6]]) {
    const before = await commits();
    const run = await promised.start(three, size);
    assert.deepEqual(await run.result(), ["1970-01-01T00:00:00.000Z", size]);
    assert.equal((await promised.wait(`${run.id}/c`)).length, size);
    assert.equal((await commits()) - before, wanted);
  }
  assert.equal(await (await promised.start(peek)).result(), "stored");
});

test("a step that has ended is kept though the server refuses the run's answer", async () => {
  const promised = connect();
  const fn = durable("adopt", async (ctx) => promised.handle(await ctx.step("a", () => "unknown")));
  promised.serve([fn], { onError() {} });
  await assert.rejects((await promised.start(fn, null, { id: "run" })).result(), /answer was refused/);
  assert.equal(await promised.wait("run/a"), "unknown");
});

test("a function that waits for what is no operation gets an error", async () => {
  await assert.rejects(resultOf("stuck", () => new Promise(() => {}), { attempts: 1 }),
    { reason: /waits for something that is not one of its operations/ });
});
