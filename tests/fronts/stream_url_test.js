// A page of another origin follows a stream URL with a plain EventSource, and gets nothing else by it.

"use strict";

const assert = require("node:assert/strict");
const { fork } = require("node:child_process");
const { once } = require("node:events");
const http = require("node:http");
const path = require("node:path");
const { test } = require("node:test");
const { connect } = require("@promised/client");
const { env, newPage, ownHost, serve, tempFolder, tokenFile } = require("./page_fixture");

const TOKENS = 40;
// A server that is started again must be found where it was.
const ADDRESSES = { listen: `${ownHost.ip}:21002`, http: `${ownHost.ip}:21003` };
const PUBLIC_URL = `http://${ownHost.name}:21003`;

const CHAT_PAGE = `<!doctype html><meta charset="utf-8"><pre></pre><script>
  const source = new EventSource(decodeURIComponent(location.hash.slice(1)));
  const seen = { indexes: [], resets: 0, errors: 0 };
  let items = [];
  const draw = () => (document.querySelector("pre").textContent = items.map((item) => item.value).join(""));
  source.onmessage = ({ data }) => {
    items.push(JSON.parse(data));
    seen.indexes.push(items.at(-1).index);
    draw();
  };
  source.addEventListener("reset", ({ data }) => {
    const reset = JSON.parse(data);
    items = items.filter((item) => !(item.attempt && item.step === reset.step && item.index >= reset.reset_from));
    seen.indexes.push(reset.index);
    seen.resets++;
    draw();
  });
  source.addEventListener("end", ({ data }) => {
    seen.end = JSON.parse(data);
    source.close();
  });
  source.onerror = () => seen.errors++;
</script>`;

// Opens the chat page from a site of its own.
async function openChat(t, streamUrl) {
  const site = http.createServer((_, response) => response.setHeader("Content-Type", "text/html").end(CHAT_PAGE));
  await once(site.listen(0, "127.0.0.1"), "listening");
  const page = await newPage();
  t.after(async () => {
    await page.close();
    site.close();
  });
  page.setDefaultTimeout(60_000);
  await page.goto(`http://127.0.0.1:${site.address().port}/#${encodeURIComponent(streamUrl)}`);
  return page;
}

async function kill(child) {
  child.kill("SIGKILL");
  await once(child, "exit");
}

test("a page follows tokens through a killed worker and a killed server, to exactly the answer", async (t) => {
  const tokens = tokenFile();
  const token = tokens.make("--rights", "admin");
  const data = path.join(tempFolder(), "data");
  const flags = ["--data-dir", data, "--tokens", tokens.file, "--public-url", PUBLIC_URL];
  const client = connect({ server: ADDRESSES.listen, token });
  t.after(() => client.close());
  const startWorker = (allowed) => {
    const worker = fork(path.join(__dirname, "stream_url_worker.js"), [ADDRESSES.listen, token, TOKENS], { env });
    t.after(() => worker.kill("SIGKILL"));
    worker.send(allowed);
    return worker;
  };
  const { server } = await serve(t, flags, ADDRESSES);
  const run = await client.submit("chat", null, { id: "chat/3", lease: "1s", attempts: 10 });
  const streamUrl = await client.streamUrl("chat/3", "tokens");
  const page = await openChat(t, streamUrl);
  const shown = () => page.locator("pre").textContent();

  const first = startWorker(10);
  await page.waitForFunction("items.length === 10");
  const [abandoned] = (await shown()).split(".");
  await kill(first);

  const second = startWorker(20);
  await page.waitForFunction("seen.resets > 0 && items.length === 20");
  await kill(server);
  await page.waitForFunction("seen.errors > 0");
  second.send(30);
  await serve(t, flags, ADDRESSES);
  await page.waitForFunction("items.length === 30");
  second.send(TOKENS);

  const { answer } = await run.result();
  await page.waitForFunction("seen.end");
  assert.equal(answer.split("event: end").length - 1, TOKENS);
  assert.ok(!answer.includes(abandoned));
  assert.equal(await shown(), answer);
  const { indexes, end } = await page.evaluate("seen");
  const { topics } = await client.get("chat/3");
  assert.deepEqual(indexes, [...Array(topics.find(({ name }) => name === "tokens").count).keys()]);
  assert.deepEqual(end, { state: "fulfilled" });

  // One that comes late sees the same, and nothing of the other topic or of the result.
  const late = await openChat(t, streamUrl);
  await late.waitForFunction("seen.end");
  assert.equal(await late.locator("pre").textContent(), answer);
  const events = await late.evaluate((url) => fetch(url).then((got) => got.text()), streamUrl);
  assert.doesNotMatch(events, /confidential/);
});

test("a stream URL shows its one topic, and cannot be used to send or to read more", async (t) => {
  const tokens = tokenFile();
  const token = tokens.make("--rights", "admin");
  const { url, address } = await serve(t, ["--in-memory", "--tokens", tokens.file]);
  const client = connect({ server: address, token });
  t.after(() => client.close());
  for (const id of ["p", "other"]) await client.send(id, "notes", "confidential note", { create: true });
  await client.send("other", "tokens", "confidential token");
  await client.send("p", "tokens", "hello");
  const streamUrl = await client.streamUrl("p", "tokens");
  const ticket = streamUrl.split("/").at(-1);
  const callbackUrl = await client.callbackUrl("p", { topic: "tokens" });
  const asCallback = callbackUrl.replace(/[^/]+$/, ticket);

  const post = { method: "POST", body: '{"id":"p","topic":"tokens","value":"forged"}' };
  const headers = { Authorization: `Bearer ${ticket}` };
  for (const [target, request, status] of [
    [streamUrl, post, 405],
    [asCallback, post, 404],
    [`${asCallback}/reject`, post, 404],
    [`${url}/v1/send`, { ...post, headers }, 401],
    [`${url}/v1/get?id=p`, { headers }, 401],
    // Nor does the right to send give the right to read.
    [streamUrl.replace(ticket, callbackUrl.split("/").at(-1)), {}, 404],
  ]) {
    assert.equal((await fetch(target, request)).status, status, target);
  }
  const { state, topics } = await client.get("p");
  assert.deepEqual([state, topics.map(({ count }) => count)], ["pending", [1, 1]]);

  await client.reject("p", "confidential reason");
  const events = await (await fetch(streamUrl)).text();
  const data = [...events.matchAll(/^data: (.*)$/gm)].map(([, json]) => JSON.parse(json));
  assert.deepEqual(data, [{ index: 0, value: "hello", time: data[0].time }, { state: "rejected" }]);
  for (const query of ["topic=notes", "id=other"]) {
    assert.doesNotMatch(await (await fetch(`${streamUrl}?${query}`)).text(), /confidential/);
  }
});
