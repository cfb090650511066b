// Usage: load.js SYSTEM PLACE WORKLOAD SIZE [SERVER_PID [DATA_FOLDER]]. Prints one workload's figures, as JSON.
// The callers and the function are in this one process, for every system.
"use strict";

const assert = require("node:assert/strict");
const { randomBytes, randomUUID } = require("node:crypto");
const fs = require("node:fs");
const { setTimeout: sleep } = require("node:timers/promises");

const { CALLERS, systems } = require("./systems.js");

const [system, place, workload, size, serverPid, dataFolder] = process.argv.slice(2);

// A quiet server has given back the room of what has expired within this many milliseconds.
const SETTLING = 60_000;
// A slow system warms up for longer, until it has made this many runs.
const WARM_UP_RUNS = 500;

/** @typedef {import("./systems.js").Call} Call */

/** @param {Call} call @param {number} callers @param {number} seconds */
async function runCallers(call, callers, seconds) {
  const times = [];
  const start = performance.now();
  await Promise.all(Array.from({ length: callers }, async () => {
    for (let began; (began = performance.now()) < start + seconds * 1e3; ) {
      const input = times.length;
      assert.equal(await call(input), input + 3);
      times.push(performance.now() - began);
    }
  }));
  times.sort((a, b) => a - b);
  const runs = times.length;
  return { runs, rate: runs / ((performance.now() - start) / 1e3), median_ms: times[runs >> 1] };
}

/** The time for which the server's threads have run. */
function serverSeconds() {
  const threads = `/proc/${serverPid}/task`;
  const nanos = fs.readdirSync(threads).map((id) => parseInt(fs.readFileSync(`${threads}/${id}/schedstat`, "utf8")));
  return nanos.reduce((sum, each) => sum + each) / 1e9;
}

const workloads = {
  async callers(seconds) {
    const { call, check } = await systems[system](place);
    for (let runs = 0; runs < WARM_UP_RUNS; ) runs += (await runCallers(call, CALLERS, 3)).runs;
    const { rate } = await runCallers(call, CALLERS, seconds);
    const { median_ms } = await runCallers(call, 1, seconds);
    await check?.();
    return { rate, median_ms };
  },

  async steps(count) {
    const { connect, durable } = require("@promised/client");
    const client = connect({ server: place });
    const long = durable("long", async (ctx, { steps, waits }) => {
      if (waits) ctx.promise("stop");
      let sum = 0;
      for (let at = 0; at < steps; at++) sum += await ctx.step(`add ${at}`, () => 1);
      return sum;
    });
    client.serve([long]);
    const time = async (steps, waits = false) => {
      const start = performance.now();
      assert.equal(await (await client.start(long, { steps, waits })).result(), steps);
      return performance.now() - start;
    };
    await time(count);
    return { short: await time(count / 10), beside: await time(count / 10, true), long: await time(count) };
  },

  /** Ends one call of a wide fan-out each second. Gives this process's share of a core. */
  async fanOut(width) {
    const { connect, durable } = require("@promised/client");
    const client = connect({ server: place });
    const fan = durable("fan", (ctx) =>
      Promise.all(Array.from({ length: width }, (_, at) => ctx.call(`part ${at}`, "parts", at))));
    client.serve([fan]);
    await client.start(fan, null);
    while (!(await client.queues()).some((queue) => queue.suspended === 1)) await sleep(100);
    const endCalls = async (count) => {
      const ended = new Promise((resolve) => client.work("parts", async () => {
        if (count-- > 0) return sleep(1_000);
        resolve();
        return new Promise(() => {});
      }, { concurrency: 1 }));
      await ended;
    };
    await endCalls(2);
    const [cpu, serverCpu, start] = [process.cpuUsage(), serverSeconds(), performance.now()];
    await endCalls(15);
    const { user, system: kernel } = process.cpuUsage(cpu);
    const seconds = (performance.now() - start) / 1e3;
    return { worker: (user + kernel) / 1e4 / seconds, server: (serverSeconds() - serverCpu) * 100 / seconds };
  },

  /** With no linger, each turn suspends the run. */
  async turns(count) {
    const { connect, durable } = require("@promised/client");
    const client = connect({ server: place });
    const loop = durable("loop", async (ctx, turns) => {
      for (let at = 0; at < turns; at++) {
        await ctx.step(`look ${at}`, () => at);
        await ctx.sleep(`pause ${at}`, 10);
      }
    });
    client.serve([loop], { linger: 0 });
    const cost = async (turns) => {
      const [cpu, serverCpu] = [process.cpuUsage(), serverSeconds()];
      await (await client.start(loop, turns)).result();
      const { user, system: kernel } = process.cpuUsage(cpu);
      return (user + kernel) / 1e3 + (serverSeconds() - serverCpu) * 1e3;
    };
    await cost(count);
    return { short: await cost(count / 10), long: await cost(count) };
  },

  async largeSteps(count) {
    const { connect, durable } = require("@promised/client");
    const client = connect({ server: place });
    const live = async () => {
      globalThis.gc();
      await sleep(100);
      globalThis.gc();
      const { heapUsed, external } = process.memoryUsage();
      return heapUsed + external;
    };
    const large = durable("large", async (ctx) => {
      const before = await ctx.step("before", live);
      for (let at = 0; at < count; at++) {
        assert.equal((await ctx.step(`page ${at}`, () => randomBytes(500_000).toString("hex"))).length, 1e6);
      }
      return (await ctx.step("after", live)) - before;
    });
    client.serve([large]);
    return { bytes: await (await client.start(large, null)).result() };
  },

  /** Each round answers an ask, runs a step and publishes a status. Sizes are taken once retention has caught up. */
  async restarts(count) {
    const { connect, durable } = require("@promised/client");
    const client = connect({ server: place });
    const endless = durable("endless", async (ctx, total) => {
      const message = await ctx.inbox("add").take();
      const next = await ctx.step("add", () => total + message.value);
      ctx.send("total", next);
      message.reply(next);
      return ctx.restart(next);
    });
    client.serve([endless]);
    const { id } = await client.start(endless, 0);
    let rounds = 0;
    const runUntil = async (end) => {
      while (rounds < end) {
        const asks = Array.from({ length: 100 }, () => client.ask(id, "add", 1));
        assert.equal((await Promise.all(asks)).at(-1), (rounds += asks.length));
      }
    };
    const figuresAt = async (when, end) => {
      await runUntil(end);
      await sleep(SETTLING);
      globalThis.gc();
      const status = fs.readFileSync(`/proc/${serverPid}/status`, "utf8");
      const files = fs.readdirSync(dataFolder, { recursive: true }).map((name) => `${dataFolder}/${name}`);
      const sizes = {
        server: Number(/RssAnon:\s*(\d+)/.exec(status)[1]) / 1024,
        worker: process.memoryUsage().heapUsed / 2 ** 20,
        disk: files.reduce((sum, file) => sum + (fs.statSync(file, { throwIfNoEntry: false })?.size ?? 0), 0) / 2 ** 20,
      };
      const start = performance.now();
      await runUntil(end + 1_000);
      const figures = { ...sizes, round: (performance.now() - start) / 1_000 };
      return Object.fromEntries(Object.entries(figures).map(([key, figure]) => [`${when}_${key}`, figure]));
    };
    return { ...(await figuresAt("early", count / 100)), ...(await figuresAt("late", count)) };
  },

  async sleepers(count) {
    const { connect, durable } = require("@promised/client");
    const client = connect({ server: place });
    const sleeper = durable("sleeper", (ctx) => ctx.sleep("day", "1d"));
    client.serve([sleeper]);
    const heapAt = async (suspended, more) => {
      for (; more > 0; more -= 1_000) {
        await Promise.all(Array.from({ length: 1_000 }, () => client.start(sleeper, randomUUID())));
      }
      let queue;
      while (([queue] = await client.queues()) && queue.suspended < suspended) await sleep(100);
      await sleep(100);
      globalThis.gc();
      return { leased: queue.leased, heap: process.memoryUsage().heapUsed };
    };
    const few = await heapAt(count / 100, count / 100);
    const all = await heapAt(count, count - count / 100);
    return { leased: all.leased, bytes_each: (all.heap - few.heap) / (count - count / 100) };
  },
};

workloads[workload](Number(size)).then((figures) => {
  console.log(JSON.stringify(figures));
  process.exit();
});
