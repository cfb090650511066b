"use strict";

const { execFile } = require("node:child_process");
const { after, before } = require("node:test");
const { setTimeout: sleep } = require("node:timers/promises");
const { promisify } = require("node:util");

const { startServer } = require("@promised/client/testing");

let server;

/** Gives the file's tests one server. */
function useServer(options) {
  let starting;
  before(async () => (server = await (starting ??= startServer(options))));
  after(() => server.stop());
}

async function eventually(condition) {
  for (const end = Date.now() + 60_000; !(await condition()); await sleep(10)) {
    if (Date.now() > end) throw new Error(`${condition} never held`);
  }
}

async function status() {
  return (await fetch(`${server.httpUrl}/v1/status`)).json();
}

/** Runs a program that has `promised`, a client. It must end by itself. */
function runProgram(text, env = {}) {
  const start = 'import * as api from "@promised/client"; const promised = api.connect();';
  return promisify(execFile)(process.execPath, ["--input-type=module", "-e", start + text],
    { cwd: __dirname, timeout: 50_000, killSignal: "SIGKILL", env: { PROMISED_SERVER: server.address, ...env } });
}

/** Reads a topic to its end. */
async function valuesOf(promise, topic) {
  const values = [];
  for await (const item of promise.read(topic)) values.push(item.reset ? "reset" : item.value);
  return values;
}

const connect = (options) => server.connect(options);

module.exports = { address: () => server.address, connect, eventually, runProgram, status, useServer, valuesOf };
