// A bad argument fails its own call, and needs no server for that.
"use strict";

const assert = require("node:assert/strict");
const fs = require("node:fs");
const { tmpdir } = require("node:os");
const { test } = require("node:test");

const { connect, Content, InvalidArgumentError } = require("@promised/client");
const { startServer } = require("@promised/client/testing");

const nowhere = { server: `unix:${tmpdir()}/promised-no-such-socket`, retryFor: 0 };
const client = connect(nowhere);
const refused = (call, message) =>
  assert.rejects(async () => call(), (error) => error instanceof InvalidArgumentError && !assert.match(error.message, message));

test("what JSON cannot hold is refused, with its place", async () => {
  const ring = {};
  ring.next = ring;
  for (const [value, message] of [
    [NaN, /the value is NaN/], [{ a: [1, Infinity] }, /the value\["a"\]\[1\] is Infinity/],
    [[undefined], /\[0\] is undefined/], [() => {}, /a function/], [Symbol("s"), /Symbol/],
    [new Map([[1, 2]]), /type Map/], [{ a: new Set() }, /type Set/], [new Error("x"), /type Error/],
    [{ a: Buffer.from("x") }, /bytes can only be a whole value/], [new Float32Array(1), /Float32Array/],
    [Promise.resolve(1), /await it first/], [new Date(NaN), /type Date/], [ring, /holds itself/],
    [[client.handle("h")], /use its id/], ["\ud83d", /half of a surrogate pair/],
    [{ a: "\ud83d" }, /\["a"\] is .*surrogate/], [new (class Secret {})(), /no public fields/],
    [new Content("text", "text/csv"), /Uint8Array/], ["é".repeat(4_194_305), /8388610 bytes/],
  ]) {
    await refused(() => client.resolve("a", value), message);
  }
});

test("a bad id, option or duration is refused by name", async () => {
  for (const [call, message] of [
    [() => client.create(""), /id must be 1 to 512 bytes/], [() => client.create(7), /id must be a string/],
    [() => client.get("é".repeat(257)), /512 bytes/], [() => client.wait("\x1b[2J"), /"\\u001b\[2J"/],
    [() => client.create("a", { timout: "1s" }), /"timout" is not an option.*timeout/],
    [() => client.create("a", "10m"), /options must be an object/],
    ...["10", "", "1 h", "-1s", "1w", "s", "1s1", -1, NaN, "365001d"].map(
      (timeout) => [() => client.create("a", { timeout }), /timeout must be a duration/]),
    [() => client.create("a", { deadline: "2030-01-01" }), /deadline must be a valid Date/],
    [() => client.create("a", { timeout: 1, deadline: new Date() }), /timeout or deadline, but not both/],
    [() => client.create("a", { tags: { n: 1 } }), /tag "n" must be a string/],
    [() => client.create("a", { fence: "step" }), /a worker's task/],
    [() => client.all("ab"), /inputs must be an array/], [() => client.all([Promise.resolve()]), /await the call/],
    [() => client.all(Array(40_000).fill("x".repeat(500))), /limit is 16 MiB/],
    [() => client.some(1.5, ["a"]), /count must be a whole number/],
    [() => client.step("a", {}), /needs a queue/], [() => client.submit("q", 1, { attempts: 0 }), /attempts/],
    [() => client.watch({ ids: [] }), /ids is empty/], [() => client.delete({ prefix: "", tags: { a: "b" } }), /prefix is empty/],
    [() => client.list({ state: "done" }).next(), /one of pending, fulfilled, rejected/],
    [() => client.wait("a", { signal: 5 }), /AbortSignal/], [() => client.work("q"), /handler must be a function/],
    [() => client.work("q", () => {}, { concurrency: 0 }), /concurrency/],
    ...["é".repeat(65), "a\nb"].map((group) => [() => client.submit("q", 1, { group }), /group must be at most 128 bytes/]),
    ...[0.5, 2 ** 31, "1"].map((priority) => [() => client.submit("q", 1, { priority }), /priority must be a whole number from -2147483648/]),
    [() => client.configureQueue("q", { groupRate: "100/1m" }), /groupRate must be an object with a count and a period/],
    [() => client.configureQueue("q", { groupRuns: -1 }), /groupRuns/],
    [() => client.schedule("s", "q", {}), /needs cron or every/], [() => client.schedule("s", "q"), /options must be an object/],
    [() => client.schedule("s", "q", { cron: "@daily", every: "1d" }), /cron or every, but not both/],
    [() => client.schedule("s", "q", { every: 60 }), /a number is milliseconds.*"60s"/],
    [() => client.submit("q", 1, { group: "" }), /group is empty/],
    [() => client.schedule("s", "q", { every: "1d", zone: "UTC" }), /zone or every, but not both/],
    [() => client.schedule("s", "q", { every: "1d", overlap: "queue" }), /one of skip, wait, allow, replace/],
    [() => client.schedule("s", "q", { every: "1d", after: "1h" }), /"after" is not an option/],
    [() => client.backfill("s", { from: new Date() }), /until must be a valid Date/],
    [() => client.advance(-1), /time to advance must be a duration/], [() => client.advance("1d", { patience: "long" }), /patience/],
    [() => startServer({ testClock: "yes" }), /testClock must be true or false/],
  ]) {
    await refused(call, message);
  }
});

test("bad settings are refused, and a token is never shown", async (t) => {
  const folder = fs.mkdtempSync(`${tmpdir()}/promised-`);
  t.after(() => fs.rmSync(folder, { recursive: true }));
  fs.writeFileSync(`${folder}/two`, "secret one\n");
  for (const [options, message] of [
    [{ server: "localhost" }, /HOST:PORT/], [{ server: "http://localhost:7411" }, /HOST:PORT/],
    [{ server: "localhost:70000" }, /HOST:PORT/], [{ server: [] }, /server is empty/],
    [{ namespace: "a/b" }, /namespace/], [{ servers: "localhost:1" }, /not an option/],
    [{ server: "one.invalid:7411", token: "t" }, /would go to "one.invalid:7411" unencrypted/],
    [{ token: "secret\r\nx: y" }, /^the token must be one word [^\r]*$/],
    [{ tokenFile: `${folder}/two` }, /two" must be one word/], [{ tokenFile: `${folder}/none` }, /cannot read.*ENOENT/],
    [{ tlsCa: `${folder}/two` }, /holds no CERTIFICATE/], [{ tlsClientKey: `${folder}/two` }, /or neither/],
  ]) {
    await refused(() => connect(options), message);
  }
});

test("a client at its limit of unanswered calls refuses more, until they end", async () => {
  const small = connect({ ...nowhere, maxQueuedBytes: 1_000 });
  const codes = () => Promise.all([1, 2, 3, 4].map(() => small.create("a").catch((error) => error.code)));
  await refused(() => small.resolve("a", "v".repeat(1_000)), /raise maxQueuedBytes/);
  for (const found of [await codes(), await codes()]) {
    assert.deepEqual(found, ["unavailable", "unavailable", "unavailable", "resource-exhausted"]);
  }
});

test("a test server whose program is missing says what to do", async () => {
  await assert.rejects(startServer({ program: `${tmpdir()}/no-such-promised` }), /set PROMISED_PROGRAM/);
});
