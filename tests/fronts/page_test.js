// The web page in a real browser, against a real server.
// With PROMISED_SCREENSHOTS set to a folder, it also saves there what it sees.

"use strict";

const assert = require("node:assert/strict");
const { execFileSync, spawn } = require("node:child_process");
const fs = require("node:fs");
const http = require("node:http");
const os = require("node:os");
const path = require("node:path");
const { once } = require("node:events");
const { after, before, test } = require("node:test");
const { chromium } = require("playwright-core");

const program = (name) => path.join(process.env.PROMISED_BIN_DIR, name);
const env = { PATH: process.env.PATH };
let browser;

before(async () => {
  browser = await chromium.launch({
    executablePath: execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
    args: ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
  });
});
after(() => browser.close());

// A server and a tab, which last as long as the test. The tab must stay free of errors, and ask
// nothing of any other server.
async function start(t, flags = []) {
  const addresses = ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"];
  const server = spawn(program("promised"), ["--in-memory", ...addresses, ...flags], { env });
  t.after(() => server.kill("SIGKILL"));
  let log = "";
  server.stderr.on("data", (text) => (log += text));
  while (!/listening on .*\n/.test(log)) await once(server.stderr, "data");
  const url = /url=(\S+)/.exec(log)[1];
  const address = /listening on ([^"]+)/.exec(log)[1];

  const page = await browser.newPage({ viewport: { width: 1280, height: 680 } });
  page.setDefaultTimeout(60_000);
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", (dialog) => faults.push(dialog.message()));
  page.on("console", (line) => /Security Policy/.test(line.text()) && faults.push(line.text()));
  page.on("request", (sent) => sent.url().startsWith(url) || faults.push(sent.url()));
  t.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });

  const ctl = (words, input) =>
    execFileSync(program("promisectl"), ["--server", address, ...words], { env, input, maxBuffer: 1 << 26 }).toString();
  return {
    page,
    url,
    ctl,
    apply: (...operations) => ctl(["apply", "-"], JSON.stringify(operations.flat())),
    open: (place) => page.goto(`${url}/#${new URLSearchParams(place)}`),
    card: (id, state) => page.locator(`.card.${state}`).filter({ has: page.getByTitle(id, { exact: true }) }),
    shoot: async (name) => {
      const folder = process.env.PROMISED_SCREENSHOTS;
      if (folder) await page.screenshot({ path: path.join(folder, `${name}.png`) });
    },
  };
}

test("a join changes live, and a button resolves its last input", async (t) => {
  const { page, ctl, apply, open, card, shoot } = await start(t);
  const order = (n) => [
    { op: "create", id: `order/${n}/paid`, timeout: "10m" },
    { op: "create", id: `order/${n}/approved`, tags: { team: "risk" } },
    { op: "timer", id: `order/${n}/no-objection`, after: "24h" },
    { op: "race", id: `order/${n}/cleared`, inputs: [`order/${n}/approved`, `order/${n}/no-objection`] },
    { op: "then", id: `order/${n}/packed`, source: `order/${n}/paid`, queue: "pack" },
    { op: "all", id: `order/${n}/ready`, inputs: [`order/${n}/cleared`, `order/${n}/packed`], tags: { shop: "berlin" } },
  ];
  apply(order(41), order(42), { op: "reject", id: "order/41/paid", reason: "card declined" });
  await open({});
  await page.locator("#list").getByTitle("order/42/ready").click();
  await card("order/42/paid", "pending").waitFor();
  await page.locator("#liveness", { hasText: "live" }).waitFor();

  ctl(["resolve", "order/42/paid", '{"eur":30}', "--type", "json"]);
  await card("order/42/paid", "fulfilled").waitFor();
  await card("order/42/packed", "pending").getByText("queued in pack").waitFor();
  await page.locator("#feed").getByTitle("order/42/paid").waitFor();
  await page.getByText("Queue pack has 1 task and no worker.").waitFor();
  assert.match(await page.locator("#summary").innerText(), /Waiting for .*order\/42\/approved/);
  await shoot("join");

  await page.getByRole("button", { name: "Resolve order/42/approved" }).click();
  await page.getByLabel("Value").fill("{");
  await page.getByLabel("JSON").check();
  await page.locator("#settle [name=confirm]").click();
  await page.getByText("invalid JSON").waitFor();
  await shoot("dialog");
  await page.getByLabel("Value").fill('{"limit":12345678901234567890}');
  await page.locator("#settle [name=confirm]").click();
  await card("order/42/cleared", "fulfilled").getByText("12345678901234567890").waitFor();
  assert.equal(ctl(["wait", "order/42/cleared"]), '{"limit":12345678901234567890}');

  await page.getByRole("button", { name: "Cancel order/42/packed" }).click();
  await page.locator("#settle [name=confirm]").click();
  await page.locator("h1 .badge.rejected").waitFor();
  assert.equal(await page.locator("#summary").innerText(), "Rejected (cancelled) at order/42/packed");
  await page.emulateMedia({ colorScheme: "dark" });
  await shoot("settled");
});

test("the list follows namespace, prefix, state and tag", async (t) => {
  const { page, ctl, apply, open } = await start(t);
  apply(
    { op: "create", id: "a/1", tags: { team: "pay" } },
    { op: "create", id: "a/2" },
    { op: "reject", id: "a/3", create: true },
    { op: "create", id: "b/1" },
  );
  ctl(["create", "elsewhere", "-n", "other"]);
  const choose = async (label, value, ids) => {
    await page.getByLabel(label, { exact: true }).fill(value);
    await page.keyboard.press("Enter");
    await shows(ids);
  };
  const shows = (ids) =>
    page.locator("#list").filter({ hasText: new RegExp(`^${ids.map((id) => `${id}deferred`).join("")}$`) }).waitFor();
  await open({});
  await shows(["a/1", "a/2", "a/3", "b/1"]);
  await choose("Id prefix", "a/", ["a/1", "a/2", "a/3"]);
  await page.getByLabel("State").selectOption("pending");
  await shows(["a/1", "a/2"]);
  await choose("Tag", "team=pay", ["a/1"]);
  await page.getByLabel("Tag").blur();
  await open({});
  await choose("Namespace", "other", ["elsewhere"]);
});

test("ids, values, reasons and tags that hold markup show as text", async (t) => {
  const { page, apply, open, card } = await start(t);
  const markup = (n) => `<img src=x onerror=alert(${n})>"'&amp;</a><script>alert(${n})</script>`;
  apply(
    { op: "resolve", id: markup(1), value: markup(2), create: true },
    { op: "all", id: markup(3), inputs: [markup(1), markup(4)], create: true, tags: { "<b>": markup(5) } },
  );
  await open({ id: markup(3) });
  await card(markup(1), "fulfilled").getByText(markup(2)).waitFor();
  await page.getByText(`<b>=${markup(5)}`).waitFor();
  await page.getByRole("button", { name: `Reject ${markup(4)}` }).click();
  assert.equal(await page.locator("#settle h2").innerText(), `Reject ${markup(4)}`);
  await page.getByLabel("Value").fill(markup(6));
  await page.locator("#settle [name=confirm]").click();
  assert.equal(await page.locator("pre").innerText(), markup(6));
  assert.equal(await page.locator("h1 .id").innerText(), markup(3));
  await page.locator("#feed").getByText(markup(4)).waitFor();
  await open({ id: markup(7) });
  await page.locator("#summary").getByText("no promise").waitFor();
  assert.equal(await page.locator("body :is(img, script), :is(main, nav) b").count(), 1, "only the logo");
});

test("a join of 10,000 inputs stays small in the page, and shows the one that is missing", async (t) => {
  const { page, apply, open, card, shoot } = await start(t);
  const ids = Array.from({ length: 10_000 }, (_, i) => `render/frame/${i}`);
  const early = (_, i) => i < 5_000 + ((i * 7919) % 3_000) && i !== 77;
  const settle = (id, i) => ({ op: i % 331 === 7 ? "reject" : "resolve", id });
  apply({ op: "all-settled", id: "render/all", inputs: ids, create: true }, ids.filter(early).map(settle));
  await open({ id: "render/all" });
  await page.getByRole("img", { name: "10,000 inputs" }).waitFor();
  await shoot("wide");

  apply(ids.filter((id, i) => !early(id, i) && i !== 77).map(settle));
  await page.locator(".mosaic").getByText("1 pending", { exact: true }).waitFor();
  await page.locator("#summary", { hasText: /^Waiting for render\/frame\/77$/ }).waitFor();
  assert.ok((await page.locator("*").count()) < 1_000);
  await page.getByRole("button", { name: "Resolve render/frame/77" }).click();
  await page.locator("#settle [name=confirm]").click();
  await card("render/all", "fulfilled").waitFor();
  await page.locator("canvas").click({ position: { x: 1, y: 1 } });
  await page.locator("h1 .id", { hasText: /^render\/frame\/0$/ }).waitFor();
});

test("a ring is drawn once, and named", async (t) => {
  const { page, apply, open } = await start(t);
  apply({ op: "all", id: "j", inputs: ["a"], create: true }, { op: "resolve", id: "a", from: "j" });
  await open({ id: "j" });
  await page.getByText("Waiting for a ring").waitFor();
  assert.equal(await page.locator(".card").count(), 3);
});

test("it asks for a token, and shows only that token's scope", async (t) => {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "promised-page-"));
  t.after(() => fs.rmSync(folder, { recursive: true }));
  const file = path.join(folder, "tokens");
  const make = (...flags) =>
    execFileSync(program("promisectl"), ["token", "t", "--tokens", file, ...flags], { env }).toString();
  const admin = make("--rights", "admin");
  const reader = make("--rights", "read", "--prefix", "ours/");
  const { page, ctl, open, card } = await start(t, ["--tokens", file]);
  ctl(["all", "ours/a", "theirs/b", "--id", "ours/j", "--create", "--token-file", "-"], admin);

  await open({ id: "ours/j" });
  for (const [token, next] of [["wrong", "does not know that token"], [reader, "Forget token"]]) {
    await page.getByLabel("Token").fill(token.trim());
    await page.getByRole("button", { name: "Continue" }).click();
    await page.getByText(next).waitFor();
  }
  await card("theirs/b", "unknown").waitFor();
  await page.locator("#list").getByTitle("ours/a").waitFor();
  assert.equal(await page.locator("#list .row").count(), 2);
  await page.getByRole("button", { name: "Resolve ours/a" }).click();
  await page.locator("#settle [name=confirm]").click();
  await page.getByText("lacks the right settle").waitFor();
});

test("a page of another site can change nothing", async (t) => {
  const { url, ctl } = await start(t);
  const site = http.createServer((_, response) => response.end()).listen(0, "127.0.0.1");
  t.after(() => site.close());
  await once(site, "listening");
  const page = await browser.newPage();
  t.after(() => page.close());
  await page.goto(`http://127.0.0.1:${site.address().port}/`);
  const answered = page.waitForResponse(`${url}/v1/create`);
  await page.evaluate((to) => fetch(to, { method: "POST", mode: "no-cors", body: "{}" }), `${url}/v1/create`);
  assert.equal((await answered).status(), 403);
  assert.equal(JSON.parse(ctl(["status", "--json"])).total_pending, 0);
});
