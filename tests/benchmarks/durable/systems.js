// Sets up each system to run three steps. A place is a server's address, a database's URL, or a folder for the data.
"use strict";

const assert = require("node:assert/strict");
const { spawn } = require("node:child_process");
const { randomUUID } = require("node:crypto");
const http = require("node:http");
const http2 = require("node:http2");
const os = require("node:os");
const path = require("node:path");
const { setTimeout: sleep } = require("node:timers/promises");

const CALLERS = 64;

/** @typedef {(input: number) => Promise<number>} Call */
/** @typedef {{call: Call, check?: () => Promise<void>}} System After the calls, `check` throws if their figures are unfair. */

/** @param {(name: string, body: () => Promise<number>) => Promise<number>} step @param {number} n */
async function threeSteps(step, n) {
  const first = await step("a", async () => n + 1);
  const second = await step("b", async () => first + 1);
  return step("c", async () => second + 1);
}

/** @param {string} name */
function requireOnlyLoopback(name) {
  assert.deepEqual(Object.keys(os.networkInterfaces()), ["lo"], `${name} must run with only loopback`);
}

/** Repeats an attempt while a server starts. @template T @param {() => Promise<T>} attempt @returns {Promise<T>} */
async function onceStarted(attempt) {
  for (let tries = 1; ; tries++) {
    try {
      return await attempt();
    } catch (error) {
      if (tries === 600) throw error;
      await sleep(100);
    }
  }
}

/** @param {string} place @returns {Promise<System>} */
async function promised(place) {
  const { connect, durable } = require("@promised/client");
  const client = connect({ server: place });
  const three = durable("three", (ctx, n) => threeSteps((name, body) => ctx.step(name, body), n));
  client.serve([three]);
  return { call: async (n) => (await client.start(three, n)).result() };
}

/** @param {string} place @returns {Promise<System>} */
async function dbos(place) {
  const { DBOS } = require("@dbos-inc/dbos-sdk");
  const three = DBOS.registerWorkflow(
    (n) => threeSteps((name, body) => DBOS.runStep(body, { name }), n), { name: "three" });
  // It keeps one connection of its pool for LISTEN. PostgreSQL allows 100 by default.
  DBOS.setConfig({
    name: "bench", systemDatabaseUrl: place, systemDatabasePoolSize: CALLERS + 1, runAdminServer: false, logLevel: "error",
  });
  await DBOS.launch();
  return { call: three };
}

/** @param {number} port @param {string} route @param {unknown} body */
function post(port, route, body, agent = post.agent ??= new http.Agent({ keepAlive: true })) {
  return new Promise((resolve, reject) => {
    const headers = { "content-type": "application/json" };
    http.request({ host: "127.0.0.1", port, path: route, method: "POST", headers, agent }, (response) => {
      let text = "";
      response.on("data", (chunk) => (text += chunk));
      response.on("end", () => (response.statusCode < 300 ? resolve(JSON.parse(text)) : reject(new Error(text))));
    }).on("error", reject).end(JSON.stringify(body));
  });
}

/** @param {string} place @returns {Promise<System>} */
async function restate(place) {
  // Its server looks for updates when it starts, whatever its settings.
  requireOnlyLoopback("Restate");
  Promise.withResolvers ??= () => {
    const made = {};
    made.promise = new Promise((resolve, reject) => Object.assign(made, { resolve, reject }));
    return made;
  };
  process.env.RESTATE_LOGGING = "WARN";
  const sdk = require("@restatedev/restate-sdk");
  const program = require.resolve(`@restatedev/restate-server-linux-${os.arch()}/bin/restate-server`);
  spawn(program, ["--base-dir", place, "--default-num-partitions", "4", "--log-filter", "error"],
    { stdio: "ignore", env: { RESTATE_DISABLE_TELEMETRY: "true", HOME: place } });
  const handlers = { three: (ctx, n) => threeSteps((name, body) => ctx.run(name, body), n) };
  const services = [sdk.service({ name: "bench", handlers })];
  http2.createServer(sdk.createEndpointHandler({ services })).listen(9080, "127.0.0.1");
  const call = (n) => post(8080, "/bench/three", n);
  await onceStarted(async () => {
    await post(9070, "/deployments", { uri: "http://127.0.0.1:9080", force: true });
    await call(0);
  });
  return { call };
}

const TEMPORAL = path.join(__dirname, "../../../build/conda-forge/temporal/bin/temporal");
const TEMPORAL_METRICS_PORT = 9090;
const TEMPORAL_RATE_LIMITS = [
  "frontend.rps", "frontend.namespaceRPS", "history.rps", "matching.rps", "history.transferProcessorMaxPollRPS",
  "frontend.persistenceMaxQPS", "history.persistenceMaxQPS", "matching.persistenceMaxQPS",
];
const TEMPORAL_SETTINGS = {
  ...Object.fromEntries(TEMPORAL_RATE_LIMITS.map((limit) => [limit, 1_000_000])),
  // A task goes straight to the worker that asked for it, and otherwise to a queue that every poller waits at.
  "system.enableEagerWorkflowStart": true,
  "system.enableActivityEagerExecution": true,
  "matching.numTaskqueueReadPartitions": 1,
  "matching.numTaskqueueWritePartitions": 1,
};

/** Fails if Temporal has refused a call because of one of its limits. */
async function checkNotThrottled() {
  const metrics = await (await fetch(`http://127.0.0.1:${TEMPORAL_METRICS_PORT}/metrics`)).text();
  assert.match(metrics, /^service_requests/m);
  assert.deepEqual(metrics.match(/^.*resource_exhausted_cause="\w*(Limit|Overloaded)".*$/gim) ?? [], []);
}

/** @param {string} place @param {string} workflow One of temporal_workflows.js. @returns {Promise<System>} */
async function temporal(place, workflow) {
  requireOnlyLoopback("Temporal");
  const { Client } = require("@temporalio/client");
  const { DefaultLogger, NativeConnection, Runtime, Worker } = require("@temporalio/worker");
  spawn(TEMPORAL, [
    "server", "start-dev", "--headless", "--ip", "127.0.0.1", "--metrics-port", `${TEMPORAL_METRICS_PORT}`,
    // With a write-ahead log, a commit is as durable as by default, and takes fewer syncs.
    "--db-filename", path.join(place, "temporal.db"), "--sqlite-pragma", "journal_mode=WAL", "--sqlite-pragma", "synchronous=FULL",
    ...Object.entries(TEMPORAL_SETTINGS).flatMap(([key, value]) => ["--dynamic-config-value", `${key}=${value}`]),
  ], { stdio: ["ignore", "ignore", "inherit"], env: { HOME: place } });
  Runtime.install({ logger: new DefaultLogger("ERROR") });
  // An eager start needs the client and the worker to share a connection.
  const connection = await onceStarted(() => NativeConnection.connect({ address: "127.0.0.1:7233" }));
  const worker = await Worker.create({
    connection,
    taskQueue: "bench",
    workflowsPath: require.resolve("./temporal_workflows.js"),
    activities: { addOne: async (n) => n + 1 },
    // Each open poll holds a slot, so there are slots for the polls and for every caller.
    maxConcurrentWorkflowTaskPolls: CALLERS / 2,
    maxConcurrentActivityTaskPolls: CALLERS / 2,
    maxConcurrentWorkflowTaskExecutions: 4 * CALLERS,
    maxConcurrentActivityTaskExecutions: 4 * CALLERS,
    maxConcurrentLocalActivityExecutions: 4 * CALLERS,
  });
  // If the worker fails, the unhandled rejection ends this process.
  void worker.run();
  const client = new Client({ connection });
  const call = (n) =>
    client.workflow.execute(workflow, { taskQueue: "bench", workflowId: randomUUID(), args: [n], requestEagerStart: true });
  await call(0);
  return { call, check: checkNotThrottled };
}

/** @type {Record<string, (place: string) => Promise<System>>} */
const systems = {
  promised,
  dbos,
  restate,
  temporal: (place) => temporal(place, "withActivities"),
  "temporal-local": (place) => temporal(place, "withLocalActivities"),
};

module.exports = { CALLERS, systems };
