// What is particular to TypeScript's streams. tests/scenarios and tests/durable have what all clients share.
"use strict";

const assert = require("node:assert/strict");
const { test } = require("node:test");

const { ConflictError, durable, RetryError } = require("@promised/client");
const { z } = require("zod");

const { connect, eventually, useServer, valuesOf } = require("./fixture.js");

useServer();

/** Gives a client that serves the functions, and the errors that their worker is told of. */
function serving(...functions) {
  const promised = connect();
  const errors = [];
  promised.serve(functions, { linger: 0, onError: (error) => errors.push(error) });
  return { promised, errors };
}

const isSuspended = async (run) => (await run.get()).step.stage === "suspended";

test("a handle sends and reads, and a reader is thrown the rejection after the last item", async () => {
  const build = await connect().create("build");
  assert.equal(await build.last("log"), undefined);
  assert.deepEqual(await Promise.all([build.send("log", "one"), build.send("log", { n: 2 })]), [0, 1]);
  assert.deepEqual(await build.last("log"), { n: 2 });
  assert.deepEqual((await build.get()).topics, [{ name: "log", count: 2, unread: 0 }]);
  await build.reject("it broke");
  const items = build.read("log", { after: 0 });
  const { time, ...item } = (await items.next()).value;
  assert.ok(Math.abs(time - Date.now()) < 60_000);
  assert.deepEqual(item, {
    index: 1, value: { n: 2 }, step: undefined, attempt: undefined, ask: undefined, message: false, reset: false, resetFrom: undefined,
  });
  await assert.rejects(items.next(), { name: "RejectedError", reason: "it broke" });
  await assert.rejects(build.send("log", "late"), (error) => error instanceof ConflictError && error.stored.state === "rejected");
});

test("a key that comes again adds no item, and with other content is a conflict that says so", async () => {
  const build = await connect().create("build");
  assert.deepEqual([await build.send("log", "a", { key: "k" }), await build.send("log", "a", { key: "k" })], [0, 0]);
  await assert.rejects(build.send("log", "b", { key: "k" }), { name: "ConflictError", message: /item 0 .* the key "k", but other content/ });
});

test("a signal ends a read and an ask, and a read may wait for its id", async () => {
  const promised = connect();
  const controller = new AbortController();
  const { signal } = controller;
  const items = promised.read("later", "log", { allowMissing: true, signal });
  const first = items.next();
  const ask = promised.ask("later", "log", "anyone?", { create: true, signal });
  assert.equal((await first).value.value, "anyone?");
  const second = items.next();
  controller.abort(new Error("enough"));
  await Promise.all([assert.rejects(second, /enough/), assert.rejects(ask, /enough/)]);
});

test("what is posted to a topic's callback URL comes out of its stream URL", async () => {
  const job = await connect().submit("nobody");
  await fetch(await job.callbackUrl({ topic: "hooks" }), { method: "POST", body: "ping" });
  const url = await job.streamUrl("hooks");
  await job.cancel();
  assert.match(await (await fetch(url)).text(), /"ping"[^]*event: end/);
});

test("bad arguments are refused by name", async () => {
  const promised = connect();
  await assert.rejects(promised.send("a", "no spaces"), /topic must be 1 to 63/);
  await assert.rejects(promised.send("a", "t", 1, { input: 1 }), /input and startOptions need start/);
  await assert.rejects(promised.send("a", "t", 1, { start: "q", startOptions: { id: "b" } }), /"id" is not an option/);
  assert.throws(() => promised.read("a", "t", { after: -1 }), /after must be a whole number/);
  assert.throws(() => durable("f", async () => {}, { input: { n: "number" } }), /input must be a Standard Schema/);
  assert.throws(() => connect({ codec: { encode() {} } }), /codec must be an object with the functions encode and decode/);
});

test("a value may be 8 MiB, as an input, an item, a step's value and a result", async () => {
  const large = "é".repeat(4 << 20);
  const fn = durable("large", async (ctx, input) => {
    ctx.send("out", Buffer.from(input));
    ctx.send("out", [input.slice(2)]);
    return ctx.step("copy", () => input);
  });
  const { promised } = serving(fn);
  const run = await promised.start(fn, large);
  const [bytes, [json]] = await valuesOf(run, "out");
  assert.ok(bytes.toString() === large && json === large.slice(2) && (await run.result()) === large);
  await assert.rejects(promised.send("a", "t", `${large}.`), /8388609 bytes long; the limit is 8388608/);
});

test("a handler's answer waits for its sends, and a failed attempt's items are reset", async () => {
  const promised = connect();
  let late;
  promised.work("talk", (task) => {
    for (const word of ["a", "b"]) task.send("words", `${word}${task.attempt}`);
    late = () => task.send("words", "late");
    if (task.attempt === 1) throw new RetryError("cut off", { after: 0 });
  });
  assert.deepEqual(await valuesOf(await promised.submit("talk"), "words"), ["a1", "b1", "reset", "a2", "b2"]);
  await assert.rejects(late(), /the attempt has ended/);
});

function sendToTooManyTopics(sender) {
  for (let topic = 0; topic <= 100; topic++) sender.send(`t${topic}`);
  return "all sent";
}

test("a send that is refused fails the attempt of a handler", async () => {
  const promised = connect();
  promised.work("talk", (task) => (task.attempt === 1 ? sendToTooManyTopics(task) : "again"), { onError() {} });
  const job = await promised.submit("talk", null, { backoff: 0 });
  assert.equal(await job.result(), "again");
  assert.match((await job.get()).step.history[0].failure, /a send was refused: .*more than 100 topics/);
});

test("it fails a step too, which is then undone, since its body has run", async () => {
  let undone = false;
  const fn = durable("talk", (ctx) => ctx.step("talk", sendToTooManyTopics, { undo: () => (undone = true) }));
  await assert.rejects((await serving(fn).promised.start(fn)).result(), /more than 100 topics/);
  assert.ok(undone);
});

test("a body whose send finds the run cancelled is undone with what it gives", async () => {
  const undone = [];
  const fn = durable("cancelled", (ctx) => ctx.step("book", async (step) => {
    await Promise.allSettled([promised.cancel(ctx.id), step.send("log", "booking")]);
    return "room 7";
  }, { undo: (booking) => undone.push(booking) }));
  const { promised } = serving(fn);
  await promised.start(fn, null, { id: "run" });
  await promised.wait("run/#undo", { allowMissing: true });
  assert.deepEqual(undone, ["room 7"]);
});

test("more sends than one record holds are made in order, though the function throws at once", async () => {
  const numbers = Array.from({ length: 1_200 }, (_, at) => at);
  const fn = durable("burst", async (ctx) => {
    for (const number of numbers) ctx.send("out", number);
    ctx.start("next", "nobody", null, { id: "next" });
    throw new Error("its own");
  });
  const { promised } = serving(fn);
  const seen = [];
  await assert.rejects(async () => {
    for await (const { value } of (await promised.start(fn)).read("out")) seen.push(value);
  }, /its own/);
  assert.deepEqual(seen, numbers);
  assert.equal((await promised.get("next")).state, "pending");
});

test("a send may start a run, which iterates over its inbox and has new ids in each round", async () => {
  const fn = durable("sum", async (ctx, total) => {
    if (ctx.round === 3) return [total, await ctx.promise("bonus")];
    for await (const message of ctx.inbox("add")) {
      message.reply([total + message.value, ctx.idOf("bonus")]);
      return ctx.restart(total + message.value);
    }
  });
  const { promised } = serving(fn);
  const options = { start: fn, input: 10, startOptions: { tags: { team: "red" } } };
  assert.deepEqual(await promised.ask("sum", "add", 1, options), [11, "sum/bonus"]);
  assert.deepEqual(await promised.ask("sum", "add", 2, options), [13, "sum/#2/bonus"]);
  await promised.resolve("sum/#3/bonus", 5, { create: true });
  assert.deepEqual(await promised.wait("sum"), [13, 5]);
  assert.deepEqual((await promised.get("sum")).tags, { team: "red" });
});

test("a ready that loses a race serves the next one too", async () => {
  const fn = durable("poll", async (ctx) => {
    const inbox = ctx.inbox("in");
    for (let turn = 0; turn < 3; turn++) await Promise.race([inbox.ready(), ctx.sleep(`nap ${turn}`, 0)]);
    await ctx.send("status", "waiting");
    await inbox.ready();
    return (await inbox.take({ timeout: 0 })).value;
  });
  const { promised } = serving(fn);
  const run = await promised.start(fn);
  await run.read("status").next();
  await run.send("in", "at last");
  assert.equal(await run.result(), "at last");
  const kinds = [];
  for await (const { kind } of promised.list({ parent: run })) kinds.push(kind);
  assert.equal(kinds.filter((kind) => kind === "take").length, 2);
});

test("misuse of a restart or a message rejects the run with the cause", async () => {
  const cases = [
    [async (ctx) => void ctx.restart(1), /called ctx.restart, but returned something else/],
    [async (ctx) => {
      for await (const { value } of ctx.inbox("in")) ctx.restart(value);
    }, /called ctx.restart, but takes another message/],
    [async (ctx) => ctx.step("next", () => ctx.restart(1)), /must be returned by the function itself/],
    [async (ctx) => {
      const message = await ctx.inbox("in").take();
      message.reply(1);
      message.reject(2);
    }, /message 0 of "in" has been answered already/],
  ];
  for (const [body, reason] of cases) {
    const fn = durable("misuse", body);
    const { promised } = serving(fn);
    await promised.send("run", "in", "m", { start: fn });
    await assert.rejects(promised.wait("run"), { reason });
  }
});

const Order = z.object({ due: z.coerce.date(), lines: z.array(z.object({ count: z.number() })) });
const BAD_ORDER = { due: new Date(0), lines: [{ count: "two" }] };

test("a function is given what its schema makes of the stored input", async () => {
  const fn = durable("order", async (ctx, order) => order.due.getTime(), { input: Order });
  assert.equal(await (await serving(fn).promised.start(fn, { due: new Date(7), lines: [] })).result(), 7);
});

test("an input that does not fit is refused before it is sent, or else rejects the run", async () => {
  const field = /does not fit its schema: lines\.0\.count: /;
  for (const input of [Order, Order.refine(async () => true)]) {
    const fn = durable("order", async () => "ran", { input });
    const { promised } = serving(fn);
    await assert.rejects(promised.start(fn, BAD_ORDER, { id: "a" }), { name: "InvalidArgumentError", message: field });
    await assert.rejects(promised.send("a", "t", 1, { start: fn, input: BAD_ORDER }), field);
    await assert.rejects(promised.get("a"), { name: "NotFoundError" });
    await assert.rejects((await promised.submit("order", BAD_ORDER)).result(), { reason: field });
    // What follows a start that is still being checked stays behind it.
    const [, result] = await Promise.all([promised.start(fn, { due: 0, lines: [] }, { id: "b" }), promised.wait("b")]);
    assert.equal(result, "ran");
  }
});

test("a function that starts or calls another with such an input is told at once", async () => {
  const callee = durable("order", async () => {}, { input: Order });
  const fn = durable("caller", async (ctx) => {
    assert.throws(() => ctx.start("a", callee, BAD_ORDER), /lines\.0\.count/);
    assert.throws(() => ctx.call("b", callee, BAD_ORDER), /lines\.0\.count/);
  });
  await (await serving(fn).promised.start(fn)).result();
});

const seats = (schema) => durable("seats", async (ctx, input) => {
  const { value } = await ctx.inbox("in", { schema }).take({ timeout: "1h" });
  await ctx.promise("go");
  return [input, value];
}, { input: schema });

test("a message that does not fit is reported once, and stays passed over under a looser schema", async () => {
  const promised = connect();
  const errors = [];
  const strict = seats(z.object({ seats: z.number() }));
  const old = promised.serve([strict], { linger: 0, onError: (error) => errors.push(error.message) });
  const run = await promised.start(strict, { seats: 1 }, { id: "run" });
  await assert.rejects(run.ask("in", { seats: "many" }), { reason: /message 0 of "in" was passed over.*seats: / });
  await run.send("in", { seats: 2 });
  await eventually(async () => (await promised.get("run/go").catch(() => false)) && isSuspended(run));
  await old.drain();
  const takes = await Promise.all([0, 1].map((number) => promised.get(`run/take#in#${number}`)));
  assert.ok(Math.abs(takes[0].fireTime - takes[1].fireTime) <= 1, "the bad message has put off the time-out");

  promised.serve([seats(z.any())], { onError: (error) => errors.push(error.message) });
  await promised.resolve("run/go");
  assert.deepEqual(await run.result(), [{ seats: 1 }, { seats: 2 }]);
  assert.equal(errors.length, 1);
});

test("an input that no longer fits fails the check, and holds a run that has just restarted", async () => {
  const promised = connect();
  const old = promised.serve([durable("plan", async (ctx) => {
    await ctx.step("pause", () => promised.configureQueue("plan", { paused: true }).then(() => {}));
    return ctx.restart("pro");
  })]);
  const run = await promised.submit("plan", "free", { id: "run", attempts: 1 });
  await eventually(async () => (await promised.get("run/pause").catch(() => false)) && (await run.get()).step.stage === "queued");
  await old.drain();
  const fresh = await promised.submit("plan", "free", { id: "new" });
  const strict = durable("plan", async () => "ran", { input: z.number() });
  assert.deepEqual((await promised.check([strict])).map(({ verdict }) => verdict), ["diverged", "diverged"]);
  promised.serve([strict]);
  await promised.configureQueue("plan", { paused: false });
  await assert.rejects(fresh.result(), { reason: /does not fit its schema/ });
  await eventually(async () => (await run.get()).step.stage === "held");
  assert.match((await run.get()).step.lastFailure, /^diverged: .*does not fit its schema/);
});

test("a schema that asks for a retry fails one attempt of a replay, and holds no run", async () => {
  let checks = 0;
  const validate = (value) => {
    if (++checks === 2) throw new RetryError("the lookup is down", { after: 0 });
    return { value };
  };
  const input = { "~standard": { version: 1, vendor: "test", validate } };
  const promised = connect();
  promised.serve([durable("flaky", (ctx) => ctx.promise("go"), { input })], { linger: 0 });
  const run = await promised.submit("flaky", 1, { id: "run" });
  await eventually(() => isSuspended(run));
  await promised.resolve("run/go", "done");
  assert.deepEqual([await run.result(), checks], ["done", 3]);
});

test("a stricter schema neither rejects a run that is on its way nor passes over what it has taken", async () => {
  const promised = connect();
  const old = promised.serve([seats(z.number())], { linger: 0 });
  const run = await promised.submit("seats", 1, { id: "run", attempts: 1 });
  await run.send("in", 2);
  await eventually(async () => (await promised.get("run/go").catch(() => false)) && isSuspended(run));
  await old.drain();
  await promised.resolve("run/go");
  for (const [most, failure] of [[0, /the input of "seats" does not fit/], [1, /has taken message 0 of "in", which can no longer/]]) {
    const strict = seats(z.number().max(most));
    const [{ verdict, detail }] = await promised.check([strict]);
    assert.equal(verdict, "diverged");
    assert.match(detail, failure);
    const workers = promised.serve([strict]);
    await eventually(async () => (await run.get()).step.stage === "held");
    assert.match((await run.get()).step.lastFailure, failure);
    await workers.drain();
    await promised.retry(run);
  }
  promised.serve([seats(z.number())]);
  assert.deepEqual(await run.result(), [1, 2]);
});
