// What is particular to the TypeScript worker. tests/scenarios has what all workers share.
"use strict";

const assert = require("node:assert/strict");
const { once } = require("node:events");
const { test } = require("node:test");

const { trace } = require("@opentelemetry/api");
const { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } = require("@opentelemetry/sdk-trace-node");
const { RejectedError } = require("@promised/client");
const { startServer } = require("@promised/client/testing");

const { connect, eventually, runProgram, useServer } = require("./fixture.js");

useServer();

const run = async (promised, queue, input, options) => (await promised.submit(queue, input, options)).result();

test("a handler may adopt, postpone or suspend, and none of those uses an attempt", async () => {
  const promised = connect();
  const gate = await promised.create("gate");
  const answers = [(task) => task.postpone("1ms"), (task) => task.suspend([gate]), () => gate];
  promised.work("q", (task) => answers.shift()(task));
  const step = await promised.submit("q", undefined, { attempts: 1 });
  await eventually(async () => (await step.get()).step.stage === "suspended");
  await gate.resolve("open");
  assert.equal(await step.result(), "open");
  assert.equal((await step.get()).adopted, "gate");
});

test("what a handler throws or cannot return rejects its step", async () => {
  const promised = connect();
  const told = [];
  const handlers = {
    bug: () => null.field,
    meant: () => Promise.reject(new RejectedError({ code: 7 })),
    unwritable: () => new Map(),
    unknown: () => promised.handle("unknown"),
  };
  promised.work("q", (task) => handlers[task.input](), { onError: (error) => told.push(error.name) });
  await assert.rejects(run(promised, "q", "bug"), { reason: /properties of null/ });
  await assert.rejects(run(promised, "q", "meant"), { reason: { code: 7 } });
  await assert.rejects(run(promised, "q", "unwritable"), { reason: /was refused: the value is an object of type Map/ });
  await assert.rejects(run(promised, "q", "unknown"), { reason: /was refused: .*unknown/ });
  assert.deepEqual(told, ["TypeError", "Error", "Error"]);
});

test("an outage that a handler meets fails only its attempt", async () => {
  const promised = connect();
  const absent = connect({ server: "unix:/nonexistent/promised", retryFor: 0 });
  promised.work("q", (task) => (task.attempt === 1 ? absent.create() : "second"), { onError() {} });
  assert.equal(await run(promised, "q", 1, { backoff: 0 }), "second");
});

test("close waits for an aborted handler to clean up", async () => {
  const promised = connect({ retryFor: "1m" });
  let started, tidied;
  promised.work("q", async (task) => {
    await (started = once(task.signal, "abort"));
    await promised.get(task.id);
    tidied = await promised.create("tidied");
  });
  await promised.submit("q");
  await eventually(() => started !== undefined);
  await promised.close();
  assert.equal(tidied.written, "applied");
  assert.throws(() => promised.work("q", () => {}), { code: "closed" });
});

test("a finally sees its source's rejection, and a held step runs again when it is retried", async () => {
  const promised = connect();
  await promised.reject("source", "why", { create: true });
  const seen = [];
  promised.work("last", (task) => {
    if (seen.push([task.source, task.error.reason]) < 3) return task.input;
  }, { name: "tidy" });
  const step = await promised.step("source", { finallyQueue: "last", hold: true });
  const isHeld = async () => (await step.get()).step.stage === "held";
  await eventually(isHeld);
  assert.equal(await promised.retry(step), "applied");
  await eventually(isHeld);
  assert.equal((await promised.retryMany({ queue: "last" })).count, 1);
  await assert.rejects(step.result(), { reason: "why", origin: "source" });
  assert.deepEqual(seen.at(-1), ["source", "why"]);
  assert.equal((await step.get()).step.history[0].worker, "tidy");
});

test("a write that is fenced by a task that was handed back is a conflict", async () => {
  const promised = connect();
  const controller = new AbortController();
  let task;
  const worker = promised.work("q", (given) => once((task = given).signal, "abort"), { signal: controller.signal });
  await promised.submit("q");
  await eventually(() => task);
  controller.abort();
  await worker.done;
  assert.equal(task.signal.reason.code, "aborted");
  await assert.rejects(promised.create(`${task.id}/child`, { fence: task }), { name: "ConflictError", staleFence: true });
});

test("a worker that is stopped with no server gives up, and so does an idle one that is drained", async () => {
  const server = await startServer();
  const promised = require("@promised/client").connect({ server: server.address, retryFor: 0 });
  const idle = promised.work("idle", () => {});
  let started = false;
  const worker = promised.work("q", () => new Promise(() => (started = true)));
  await promised.submit("q");
  await eventually(() => started);
  await server.stop();
  assert.deepEqual(await Promise.all([worker.stop(), idle.drain()]), [undefined, undefined]);
});

test("SIGTERM makes a running worker hand its task back, and the program then ends", async () => {
  const promised = connect({ namespace: "signalled" });
  const step = await promised.submit("q", 1, { lease: "1h" });
  const { stdout } = await runProgram(`
    const hang = () => new Promise(() => process.kill(process.pid, "SIGTERM"));
    await api.connect({ retryFor: "2s" }).work("q", hang).run();
    console.log("stopped");`, { PROMISED_NAMESPACE: "signalled" });
  const { stage, attempts } = (await step.get()).step;
  assert.deepEqual([stdout, stage, attempts], ["stopped\n", "queued", 0]);
});

test("a handler's span is a child of the span that first made its step", async () => {
  const exporter = new InMemorySpanExporter();
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
  const promised = connect();
  const submitIn = (name) => trace.getTracer("test").startActiveSpan(name, async (span) =>
    [span.spanContext(), await promised.submit("traced", 1, { id: "s" })]);
  const [maker, step] = await submitIn("first");
  assert.equal((await submitIn("second"))[1].written, "duplicate");
  promised.work("traced", () => trace.getActiveSpan().spanContext().spanId, { name: "w1" });
  const active = await step.result();
  const span = exporter.getFinishedSpans().find(({ name }) => name === "process traced");
  assert.deepEqual([span.spanContext().spanId, span.spanContext().traceId, span.parentSpanContext.spanId],
    [active, maker.traceId, maker.spanId]);
  assert.deepEqual(span.attributes, {
    "messaging.system": "promised", "messaging.operation.name": "process", "messaging.operation.type": "process",
    "messaging.destination.name": "traced", "messaging.message.id": "s", "messaging.client.id": "w1",
    "promised.queue": "traced", "promised.id": "s", "promised.attempt": 1,
  });
  promised.work("failing", () => JSON.parse("{"), { onError() {} });
  await assert.rejects((await promised.submit("failing")).result(), { code: "rejected" });
  const failed = exporter.getFinishedSpans().find(({ name }) => name === "process failing");
  assert.equal(failed.attributes["error.type"], "SyntaxError");

  promised.work("nightly", () => trace.getActiveSpan().spanContext().traceId);
  const setter = await trace.getTracer("test").startActiveSpan("start-up", async (span) =>
    (await promised.schedule("yearly", "nightly", { cron: "@yearly", overlap: "allow" }), span.spanContext()));
  assert.notEqual(await (await promised.runSchedule("yearly")).result(), setter.traceId);
});
