"use strict";

const assert = require("node:assert/strict");
const { createCipheriv, createDecipheriv, randomBytes, randomUUID } = require("node:crypto");
const { test } = require("node:test");
const { setImmediate: turn } = require("node:timers/promises");
const { gunzipSync, gzipSync } = require("node:zlib");

const { CodecError, Content, durable, RetryError } = require("@promised/client");

const { connect, eventually, useServer, valuesOf } = require("./fixture.js");

useServer();

const KEY = randomBytes(32);
const SEALED = "application/x-sealed";

/** It gives other bytes each time, and takes longer over some values than over others. */
const cipher = {
  async encode({ data, type }) {
    const nonce = randomBytes(16);
    for (let turns = nonce[0] % 4; turns > 0; turns--) await turn();
    const sealed = createCipheriv("aes-256-ctr", KEY, nonce).update(Buffer.concat([Buffer.from(`${type}\n`), data]));
    return { data: Buffer.concat([nonce, sealed]), type: SEALED };
  },
  async decode(payload) {
    if (payload.type !== SEALED) return payload;
    await turn();
    const plain = createDecipheriv("aes-256-ctr", KEY, payload.data.subarray(0, 16)).update(payload.data.subarray(16));
    const end = plain.indexOf("\n");
    return { data: plain.subarray(end + 1), type: plain.subarray(0, end).toString() };
  },
};

/** A codec that changes nothing, but calls `inspect` with the text of each payload, and so may throw. */
const watching = (direction, inspect) => ({
  encode: (payload) => payload,
  decode: (payload) => payload,
  [direction]: (payload) => (inspect(Buffer.from(payload.data).toString()), payload),
});

const refusing = (direction) => watching(direction, (text) => {
  if (text.includes("poison")) throw new Error("it is poison");
});

/** Gives a client with the codec, and one without in the same namespace. */
function pair(codec) {
  const namespace = randomUUID();
  return [connect({ namespace, codec }), connect({ namespace })];
}

test("each form of value comes back as it was, in lists and snapshots too", async () => {
  const [promised, plain] = pair(cipher);
  const values = ["text", { n: 1 }, Buffer.from([0, 255]), undefined];
  await Promise.all(values.map((value, at) => promised.resolve(`v${at}`, value, { create: true })));
  await plain.resolve("bare", "no codec wrote this", { create: true });
  await promised.reject("bad", { why: "no" }, { create: true });
  await promised.resolve("png", new Content(Buffer.from("x"), "image/png"), { create: true });
  assert.deepEqual(await (await promised.all(["v0", "v1", "v2", "v3", "bare"])).result(), [...values, "no codec wrote this"]);
  assert.deepEqual((await (await promised.allSettled(["bad"])).result())[0].reason.reason, { why: "no" });
  assert.deepEqual([(await promised.get("png")).contentType, (await plain.get("png")).contentType], ["image/png", SEALED]);
});

test("the server sees no value of a run, and replays do not mind that the bytes differ", async () => {
  const [promised, plain] = pair(cipher);
  const undone = [];
  const child = durable("child", async (ctx, input) => `${input} called`);
  const fn = durable("secret", async (ctx, input) => {
    if (ctx.round === 1) return ctx.restart(`${input} again`);
    const message = await ctx.inbox("in").take();
    const stepped = await ctx.step("step", (step) => (step.send("out", input), message.value), { undo: (value) => undone.push(value) });
    await ctx.step("fail", () => Promise.reject(new Error("secret"))).catch((error) => ctx.send("out", error.reason));
    await ctx.start("start", child, input, { id: "started" });
    message.reply(await ctx.call("call", child, stepped));
    throw new Error("secret end");
  });
  promised.serve([fn, child], { linger: 0, onError() {} });
  assert.equal(await promised.ask("run", "in", "secret", { start: fn, input: "secret" }), "secret called");
  await assert.rejects(promised.wait("run"), { reason: "secret end" });
  assert.equal(await promised.wait("started"), "secret again called");
  assert.deepEqual(undone, ["secret"]);
  const stored = [];
  for (const [topic, values] of [["in", ["secret"]], ["out", ["secret again", "secret"]]]) {
    for (const [at, value] of values.entries()) {
      const options = { after: at === 0 ? undefined : at - 1 };
      assert.equal((await promised.read("run", topic, options).next()).value.value, value);
      stored.push((await plain.read("run", topic, options).next()).value.value);
    }
  }
  for await (const { value, reason } of plain.list()) stored.push(value ?? reason);
  assert.ok(stored.filter(Buffer.isBuffer).length >= 9);
  assert.deepEqual(stored.filter((value) => String(value).includes("secret")), []);
});

test("calls keep their order behind a slow codec, and a close waits for them", async () => {
  const [promised, plain] = pair(cipher);
  const numbers = Array.from({ length: 200 }, (_, at) => at);
  const calls = [promised.create("a"), ...numbers.map((number) => promised.send("a", "t", number)), promised.resolve("a")];
  await promised.close();
  assert.equal((await plain.get("a")).state, "fulfilled");
  assert.deepEqual((await Promise.all(calls)).slice(1, -1), numbers);
});

test("the calls that wait for a codec are bounded", async () => {
  let release;
  const stuck = new Promise((resolve) => (release = resolve));
  const promised = connect({ maxQueuedBytes: 10_000, codec: { ...cipher, encode: (payload) => stuck.then(() => payload) } });
  const first = promised.send("a", "t", "x".repeat(6_000), { create: true });
  await assert.rejects(promised.send("a", "t", "x".repeat(6_000)), { code: "resource-exhausted" });
  release();
  assert.equal(await first, 0);
});

test("the limit of 8 MiB holds after the codec", async () => {
  const gzip = {
    encode: ({ data }) => ({ data: gzipSync(data), type: "application/gzip" }),
    decode: ({ data }) => ({ data: gunzipSync(data), type: "text/plain" }),
  };
  const promised = connect({ codec: gzip });
  await promised.resolve("a", "x".repeat(9e6), { create: true });
  assert.equal((await promised.wait("a")).length, 9e6);
  const swelling = connect({ codec: { ...gzip, encode: () => new Content(Buffer.alloc(9e6), SEALED) } });
  await assert.rejects(swelling.submit("q", "x"), /after the codec, the input is 9000000 bytes long/);
});

test("an encode that throws fails its own call, and sends nothing", async () => {
  const promise = await connect({ codec: refusing("encode") }).create();
  const [bad, good] = await Promise.allSettled([promise.send("t", "poison"), promise.send("t", "fine")]);
  assert.ok(bad.reason instanceof CodecError && bad.reason.cause.message === "it is poison");
  assert.equal(good.value, 0);
  const forgetful = connect({ codec: { encode() {}, decode() {} } });
  await assert.rejects(forgetful.submit("q", 1), /cannot encode the input: what it gives must be/);
});

test("a value that cannot be decoded hides none behind it", async () => {
  const promised = connect({ codec: refusing("decode") });
  const promise = await promised.create("a");
  await Promise.all([promise.send("t", "poison"), promise.send("t", "fine"), promise.resolve("poison")]);
  const items = [];
  for await (const item of promise.read("t")) items.push(item);
  assert.throws(() => items[0].value, /the codec cannot decode a value of "a": it is poison/);
  assert.equal(items[1].value, "fine");
  const snapshot = await promise.get();
  assert.throws(() => snapshot.value, CodecError);
  await assert.rejects(promise.result(), CodecError);
});

test("a message is passed over if the codec refuses it, but not if the codec's store is down", async () => {
  let outages = 1;
  const promised = connect({ codec: watching("decode", (text) => {
    if (text === "poison") throw new Error("it is unreadable");
    if (text === "stored" && outages-- > 0) throw new RetryError("the store is down", { after: 0 });
  }) });
  const errors = [];
  const fn = durable("take", async (ctx) => (await ctx.inbox("in").take()).value);
  promised.serve([fn], { onError: (error) => errors.push(error.message) });
  const run = await promised.start(fn);
  await assert.rejects(run.ask("in", "poison"), /passed over.*it is unreadable/);
  await run.send("in", "stored");
  assert.equal(await run.result(), "stored");
  assert.equal(errors.length, 1);
  assert.equal((await run.get()).step.lastFailure, "the store is down");
});

test("an input or a step's value that cannot be decoded fails the attempt, and not the step", async () => {
  const unreadable = new Set(["input", "value"]);
  const promised = connect({ codec: watching("decode", (text) => {
    if (unreadable.delete(text)) throw new Error(`no key for the ${text}`);
  }) });
  let bodies = 0;
  const fn = durable("decode", (ctx) => ctx.step("a", () => (bodies++, "value")).catch(() => "caught"));
  promised.serve([fn]);
  const run = await promised.start(fn, "input", { backoff: 0 });
  assert.deepEqual([await run.result(), bodies], ["value", 1]);
  assert.match((await run.get()).step.history.map(({ failure }) => failure).join(), /no key for the input.*no key for the value/);
});

test("a send that cannot be encoded fails the attempt, and repeats no step", async () => {
  let outages = 1;
  const promised = connect({ codec: watching("encode", (text) => {
    if (text === "item" && outages-- > 0) throw new Error("no key");
  }) });
  let bodies = 0;
  const fn = durable("encode", async (ctx) => {
    await ctx.step("a", () => void bodies++);
    ctx.send("out", "item");
  });
  promised.serve([fn]);
  const run = await promised.start(fn, undefined, { backoff: 0 });
  assert.deepEqual([await valuesOf(run, "out"), bodies], [["item"], 1]);
  assert.match((await run.get()).step.lastFailure, /the codec cannot encode the value: no key/);
});

test("a result or a body's item that the codec refuses fails the attempt, and is no failure of the step", async () => {
  const fn = durable("result", (ctx) => ctx.step("a", () => "poison"));
  const broken = connect({ codec: watching("encode", (text) => assert.notEqual(text, "poison", "no key")) });
  broken.serve([fn, durable("item", (ctx) => ctx.step("a", (step) => step.send("out", "poison")))], { onError() {} });
  broken.work("plain", () => "poison", { onError() {} });
  for (const queue of ["result", "item", "plain"]) {
    const job = await broken.submit(queue, undefined, { backoff: "1h", maxBackoff: "1h" });
    await eventually(async () => (await job.get()).step.stage === "backing-off");
    assert.match((await job.get()).step.lastFailure, /no key/);
  }
});
