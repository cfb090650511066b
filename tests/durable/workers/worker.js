// Serves the interpreter of programs that fleet.py describes, in TypeScript's client.
"use strict";

const { once } = require("node:events");
const { writeSync } = require("node:fs");
const { setTimeout: sleep } = require("node:timers/promises");

const { connect, durable } = require("@promised/client");

const [version, linger, diesAfter] = process.argv.slice(2).map(Number);
let lines = 0;
let executions = 0;

const die = () => process.kill(process.pid, "SIGKILL");

const interpreter = durable("typescript", async (ctx, whole) => {
  const execution = `${process.pid}.${++executions}`;
  const tell = (event, text) => {
    writeSync(1, `${JSON.stringify([event, ctx.id, execution, text])}\n`);
    if (++lines === diesAfter) die();
  };
  const traced = (name, operation) => operation.finally(() => tell("trace", name));

  async function body(name, millis, how, { attempt, signal }) {
    tell("body", name);
    if (millis > 0) await sleep(millis);
    if (how === "nested") await sleep(1).then(() => ctx.sleep("inner", 0));
    if (how === "hang") await once(signal, "abort").then(() => tell("withdrawn", name));
    if (how === "fail" || (how === "flaky" && attempt === 1)) throw new Error(execution);
    return how === "huge" ? "v".repeat(3e6) : execution;
  }

  const forms = {
    step: (name, millis, how) => traced(name, ctx.step(
      name, (step) => body(name, millis, how, step), { attempts: how === "flaky" ? 2 : 1, backoff: 1 })),
    sleep: (name, millis) => traced(name, ctx.sleep(name, millis)),
    signal: (name) => traced(name, ctx.promise(name)),
    wait: (id) => traced(id, ctx.wait(id)),
    call: (name, queue, program) => traced(name, ctx.call(name, queue, program, { lease: "1s", backoff: 0, attempts: 1_000 })),
    all: (...parts) => Promise.all(parts.map(run)),
    try: (program, handler) => run(program).catch(() => run(handler)),
    version: (...programs) => run(programs[version - 1]),
    many: (count) => Promise.all(Array.from({ length: count }, (_, at) => ctx.step(`${at}`, () => {}))),
    late: () => void sleep(1).then(() => ctx.sleep("late", 0)).catch((error) => tell("late", error.message)),
    die,
    throw: () => Promise.reject(new Error("its own")),
    async seq(...parts) {
      for (const part of parts) await run(part);
    },
    async race(racers, sequels) {
      const winner = await Promise.race(racers.map((racer, at) => run(racer).then(() => at)));
      tell("trace", `won ${winner}`);
      await run(sequels[winner]);
    },
    async finally(program, cleanUp) {
      try {
        await run(program);
      } finally {
        await run(cleanUp);
      }
    },
  };
  const run = async ([form, ...operands]) => forms[form](...operands);

  tell("start", String(Number(process.hrtime.bigint()) / 1e9));
  await run(whole);
  return "done";
});

connect({ retryFor: "1m" }).serve([interpreter], { linger, onError() {} });
