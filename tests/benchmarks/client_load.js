// Usage: client_load.js SERVER WORKLOAD SIZE. Prints the figures of one workload, as JSON.
"use strict";

const assert = require("node:assert/strict");
const { randomUUID } = require("node:crypto");

const { connect } = require("@promised/client");

const [server, workload, size] = process.argv.slice(2);
const promised = connect({ server });

/** Runs create and resolve in 64 loops, while `goOn` holds. @param {(id: string) => boolean} goOn */
function runCallers(goOn) {
  return Promise.all(Array.from({ length: 64 }, async () => {
    for (let id; goOn((id = randomUUID().replaceAll("-", ""))); ) {
      await promised.create(id);
      await promised.resolve(id, id + id);
    }
  }));
}

/** The workload of `promisectl bench callers`. @param {number} seconds */
async function callers(seconds) {
  const watch = connect({ server }).watch();
  await watch.started();
  const open = new Set();
  const start = performance.now();
  const load = runCallers((id) => performance.now() < start + seconds * 1e3 && Boolean(open.add(id)));
  let delivered = 0;
  for await (const { id, value } of watch) {
    assert.ok(open.delete(id) && value === id + id);
    delivered++;
    if (open.size === 0 && performance.now() >= start + seconds * 1e3) break;
  }
  await load;
  return { rate: delivered / ((performance.now() - start) / 1e3) };
}

/** @param {number} count */
function calls(count) {
  return runCallers(() => (count -= 2) >= 0);
}

/** Each wait reaches the server before it is abandoned. @param {number} count */
async function abandonWaits(count) {
  const never = await promised.create();
  for (; count > 0; count -= 1_000) {
    const controllers = Array.from({ length: 1_000 }, () => new AbortController());
    const waits = Promise.allSettled(controllers.map(({ signal }) => never.result({ signal })));
    await never.get();
    for (const controller of controllers) controller.abort();
    assert.ok((await waits).every(({ status }) => status === "rejected"));
  }
}

/** The resident memory after a fifth of the work, and after all. @param {typeof calls} work */
async function memory(work) {
  const sizes = [];
  for (const share of [0.2, 0.8]) {
    await work(Number(size) * share);
    globalThis.gc();
    sizes.push(process.memoryUsage.rss());
  }
  return { "after a fifth": sizes[0], "at the end": sizes[1] };
}

const figures = workload === "callers" ? callers(Number(size)) : memory(workload === "calls" ? calls : abandonWaits);
figures.then((found) => console.log(JSON.stringify(found)));
