// Serves the interpreter of programs that fleet.py describes, in TypeScript's client.
"use strict";

const { once } = require("node:events");
const { existsSync, writeFileSync, writeSync } = require("node:fs");
const { join } = require("node:path");
const { setTimeout: sleep } = require("node:timers/promises");

const { connect, durable, RetryError } = require("@promised/client");

const [ownCode, linger, diesAfter] = process.argv.slice(2, 5).map(Number);
const mode = process.argv[5];
let lines = 0;
let executions = 0;

const die = () => process.kill(process.pid, "SIGKILL");

function write(line) {
  writeSync(1, `${JSON.stringify(line)}\n`);
  if (++lines === diesAfter) die();
}

function isFirst(key) {
  const mark = join(process.env.FLEET_FOLDER, key.replaceAll("/", "_"));
  if (existsSync(mark)) return false;
  writeFileSync(mark, "");
  return true;
}

class CardError extends Error {
  code = "declined";
}

const INTEGERS = {
  "~standard": {
    version: 1,
    vendor: "fleet",
    validate: (value) => (Number.isInteger(value) ? { value } : { issues: [{ message: "it is no integer" }] }),
  },
};
const TASK_OPTIONS = { lease: "1s", backoff: 0, attempts: 1_000 };

/** Carries the function's result out of any depth of the program. */
class Ending {
  constructor(result) {
    this.result = result;
  }
}

const interpreter = (code, version) => durable("typescript", async (ctx, input) => {
  const execution = `${process.pid}.${++executions}`;
  const tell = (event, text) => write([event, ctx.id, execution, text]);
  const traced = (name, operation) => operation.finally(() => tell("trace", name));
  const begun = new Map();

  async function body(name, millis, how, { id, attempt, signal }) {
    tell("body", name);
    tell("key", `${id} ${attempt}`);
    if (millis > 0) await sleep(millis);
    if (how === "nested") await sleep(1).then(() => ctx.sleep("inner", 0));
    if (how === "hang") {
      if (!signal.aborted) await once(signal, "abort");
      tell("withdrawn", name);
      throw signal.reason;
    }
    tell("end", name);
    if (how === "fail" || (how === "flaky" && attempt === 1) || (how === "once" && isFirst(id))) throw new Error(execution);
    if (how === "retry" && attempt === 1) throw new RetryError(execution);
    if (how === "coded") throw new CardError(execution, { cause: new Error("no funds") });
    return how === "huge" ? "v".repeat(9e6) : execution;
  }

  const undoOf = (name, how, seen) => (value) => {
    tell("undo", `${name} ${value ?? "-"}`);
    if (seen !== undefined) tell("saw", `${name} ${seen}`);
    if (how === "buggy" && code === 1) throw new Error("the undo has a bug");
  };

  async function take(topic, { timeout, until, numbers } = {}) {
    const inbox = numbers ? ctx.inbox(topic, { schema: INTEGERS }) : ctx.inbox(topic);
    const message = await inbox.take({ timeout, until: until === undefined ? undefined : new Date(until) });
    const shown = typeof message?.value === "string" ? message.value : JSON.stringify(message?.value);
    tell("took", message ? `${topic} ${message.index} ${shown}` : `${topic} -`);
    return message;
  }

  /** Gives the function that runs a program, within a "pass" that has given `seen`. */
  function runnerFor(seen) {
    const step = (name, work, how, { attempts = how === "flaky" ? 2 : undefined, backoff = 1, timeout, undo } = {}) =>
      traced(name, ctx.step(name, work, { attempts, backoff, timeout, undo: undo && undoOf(name, undo, seen), undoAttempts: 2 }));
    const forms = {
      step: (name, millis, how, options) => step(name, (info) => body(name, millis, how, info), how, options),
      stream: (name, topic, texts, how, options) => step(name, async (info) => {
        await texts.map((text) => info.send(topic, text)).at(-1);
        return body(name, 0, how, info);
      }, how, options),
      pass: async (name, program) => runnerFor(await forms.step(name, 0, "ok"))(program),
      sleep: (name, millis) => traced(name, ctx.sleep(name, millis)),
      signal: (name) => traced(name, ctx.promise(name)),
      wait: (id, mustExist) => traced(id, ctx.wait(id, { mustExist })),
      call: (name, queue, program) => traced(name, ctx.call(name, queue, program, TASK_OPTIONS)),
      start: async (name, queue, program, id) => tell("started", await ctx.start(name, queue, program, { ...TASK_OPTIONS, id })),
      ready: (topic) => traced(`ready ${topic}`, ctx.inbox(topic).ready()),
      send: (topic, text) => traced(`sent ${topic}`, ctx.send(topic, text)),
      restart: (program) => Promise.reject(new Ending(ctx.restart(program))),
      all: (...parts) => Promise.all(parts.map(run)),
      try: (program, handler) => run(program).catch((error) => {
        if (error instanceof Ending) throw error;
        tell("caught", `${error.errorName ?? "-"} ${error.errorCode ?? "-"}`);
        return run(handler);
      }),
      begin: (key, program) => void begun.set(key, run(program)).get(key).catch(() => {}),
      await: (key) => begun.get(key),
      version: (...programs) => run(programs[code - 1]),
      patched: async (name, fresh, old) => run((await ctx.patched(name)) ? fresh : old),
      many: (count) => Promise.all(Array.from({ length: count }, (_, at) => ctx.step(`${at}`, () => {}))),
      late: () => void sleep(1).then(() => ctx.sleep("late", 0)).catch((error) => tell("late", error.message)),
      die,
      throw: () => Promise.reject(new Error("its own")),
      async seq(...parts) {
        for (const part of parts) await run(part);
      },
      async take(topic, options) {
        const message = await take(topic, options);
        if (message && options?.reply === "echo") await message.reply(message.value);
        if (message && options?.reply === "refuse") await message.reject("no");
        if (message && options?.reply === "unawaited") message.reply(message.value);
      },
      async forever(topic, count) {
        for (let taken = 0; taken < count; taken++) {
          const message = await take(topic);
          ctx.send("seen", message.value);
          message.reply(message.value);
          if (message.value === "stop") return;
        }
        await forms.restart(["forever", topic, count]);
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
    return run;
  }

  tell("start", String(Number(process.hrtime.bigint()) / 1e9));
  tell("code", String(code));
  try {
    await runnerFor(undefined)(ctx.error ? ctx.error.reason : input);
    return "done";
  } catch (error) {
    if (error instanceof Ending) return error.result;
    throw error;
  }
}, { version });

const promised = connect({ retryFor: "1m" });
if (mode === "check") {
  promised.check([interpreter(ownCode)]).then((results) => {
    for (const { id, verdict, detail } of results) write(["verdict", id, "", `${verdict} ${detail}`]);
  });
} else {
  const functions = mode === "plain" ? [interpreter(ownCode)] : mode.split(",").map((each) => interpreter(+each, +each));
  promised.serve(functions, { linger, grace: "2s", onError() {} }).run();
}
