// What is particular to TypeScript's durable functions. tests/durable has what all clients share.
"use strict";

const assert = require("node:assert/strict");
const { test } = require("node:test");

const { Content, durable } = require("@promised/client");

const { connect, eventually, useServer } = require("./fixture.js");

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

test("a step gives the same value when it has just run as in a replay", async () => {
  const values = [new Date(0), { big: 2n ** 64n, gone: undefined }, "", null, undefined, Buffer.from("x"), new Content(Buffer.from("x"), "text/plain")];
  const seen = [];
  const promised = connect();
  const fn = durable("forms", async (ctx) => {
    const given = [];
    for (const [at, value] of values.entries()) given.push(await ctx.step(`${at}`, () => value));
    seen.push(given);
    await ctx.promise("go");
  });
  promised.serve([fn], { linger: 0 });
  const run = await promised.start(fn);
  await eventually(async () => (await run.get()).step.stage === "suspended");
  await promised.resolve(`${run.id}/go`);
  await run.result();
  const stored = ["1970-01-01T00:00:00.000Z", { big: 2n ** 64n }, "", null, undefined, Buffer.from("x"), "x"];
  assert.deepEqual(seen, [stored, stored]);
});

test("a run's last send is made though the server refuses its answer", async () => {
  const promised = connect();
  const fn = durable("adopt", async (ctx) => (ctx.send("out", "sent"), promised.handle("unknown")));
  promised.serve([fn], { onError() {} });
  await assert.rejects((await promised.start(fn, null, { id: "run" })).result(), /answer was refused/);
  assert.equal(await promised.last("run", "out"), "sent");
});

test("a function that waits for what is no operation gets an error", async () => {
  await assert.rejects(resultOf("stuck", () => new Promise(() => {}), { attempts: 1 }),
    { reason: /waits for something that is not one of its operations/ });
});
