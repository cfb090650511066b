// What the tests of pages share: a real browser, and a real server for each test.
// With PROMISED_SCREENSHOTS set to a folder, it also saves there what it sees.

"use strict";

const assert = require("node:assert/strict");
const { execFileSync, spawn } = require("node:child_process");
const fs = require("node:fs");
const os = require("node:os");
const path = require("node:path");
const { once } = require("node:events");
const { after, before } = require("node:test");
const { chromium } = require("playwright-core");

const program = (name) => path.join(process.env.PROMISED_BIN_DIR, name);
const env = { PATH: process.env.PATH };
// All of 127/8 is loopback, and no other process picks this address. The browser knows it as `name`,
// and so treats its pages as it does those of any server with no TLS.
const ownHost = {
  ip: `127.${64 + (process.pid >> 16)}.${(process.pid >> 8) & 255}.${process.pid & 255}`,
  name: "console.test",
};
let browser;

before(async () => {
  browser = await chromium.launch({
    executablePath: execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
    args: [
      "--disable-quic",
      `--host-resolver-rules=MAP ${ownHost.name} ${ownHost.ip}, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1`,
    ],
  });
});
after(() => browser.close());

// A new folder, which outlasts every program that a test starts.
function tempFolder() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "promised-page-"));
  process.on("exit", () => fs.rmSync(folder, { recursive: true }));
  return folder;
}

// A file of tokens for --tokens, and a way to add one to it.
function tokenFile() {
  const file = path.join(tempFolder(), "tokens");
  const make = (...flags) =>
    execFileSync(program("promisectl"), ["token", "t", "--tokens", file, ...flags], { env })
      .toString()
      .trim();
  return { file, make };
}

// A server that lasts as long as the test. It has `variables` in its environment.
async function serve(t, flags, { listen = "127.0.0.1:0", http = "127.0.0.1:0", variables } = {}) {
  const addresses = ["--listen", listen, "--http", http];
  const server = spawn(program("promised"), [...addresses, ...flags], { env: { ...env, ...variables } });
  t.after(() => server.kill("SIGKILL"));
  let log = "";
  server.stderr.on("data", (text) => (log += text));
  while (!/listening on .*\n/.test(log)) await once(server.stderr, "data");
  return { server, url: /url=(\S+)/.exec(log)[1], address: /listening on ([^"]+)/.exec(log)[1] };
}

// A server in memory and a tab. The test's own HTTP calls carry `secret`, if there is one.
async function start(t, flags = [], secret = undefined) {
  return visit(t, await serve(t, ["--in-memory", ...flags]), { secret });
}

// A tab for a server's pages, which lasts as long as the test. It finds them at `url`, if that is
// given. It and its fellow windows must stay free of errors, and ask nothing of any other server.
async function visit(t, { server, address, url: direct }, { url = direct, secret } = {}) {
  const context = await browser.newContext({ viewport: { width: 1280, height: 680 } });
  context.setDefaultTimeout(60_000);
  const faults = [];
  context.on("weberror", (fault) => faults.push(fault.error().message));
  context.on("dialog", (dialog) => faults.push(dialog.message()));
  context.on("console", (line) => /Security Policy/.test(line.text()) && faults.push(line.text()));
  context.on("request", (sent) => sent.url().startsWith(url) || faults.push(sent.url()));
  t.after(async () => {
    await context.close();
    assert.deepEqual(faults, []);
  });
  const page = await context.newPage();

  const ctl = (words, input) =>
    execFileSync(program("promisectl"), ["--server", address, ...words], { env, input }).toString();
  const call = async (route, body) => {
    const response = await fetch(`${direct}/v1/${route}`, {
      headers: secret && { Authorization: `Bearer ${secret}` },
      ...(body && { method: "POST", body: JSON.stringify(body) }),
    });
    const answer = await response.json();
    assert.ok(response.ok, JSON.stringify(answer));
    return answer;
  };
  const dialog = page.locator("#write");
  return {
    page,
    url,
    server,
    ctl,
    call,
    dialog,
    apply: async (...operations) => {
      for (const rest = operations.flat(); rest.length > 0;) {
        for (const answer of await call("apply", rest.splice(0, 10_000)))
          assert.equal(answer.result, "applied", JSON.stringify(answer));
      }
    },
    // Another window of the same browser, which shares its connections.
    openWindow: async (place) => {
      const window = await context.newPage();
      await window.goto(`${url}/#${new URLSearchParams(place)}`);
      return window;
    },
    // Returns once the view has been read and drawn afresh.
    refreshed: async () => {
      for (let started = 0; started < 2; started++) await page.waitForRequest(/v1\/status/);
    },
    signIn: async (token) => {
      await page.getByLabel("Token", { exact: true }).fill(token);
      await page.getByRole("button", { name: "Continue" }).click();
    },
    // Leases the next task of a queue, and answers it.
    work: async (queue, answer, name = "worker-1") => {
      const [{ id, lease_token }] = (await call("lease", { queue, max_tasks: 1, max_wait: "30s", name }))
        .tasks;
      await call("complete", { id, lease_token, ...answer });
    },
    stored: async (query = "") => (await call(`list?${query}`)).promises.map(({ id }) => id),
    // Waits until the rows within an element are for these ids, in this order.
    shows: (selector, ids) =>
      page.waitForFunction(
        ([within, wanted]) => {
          const element = globalThis.document.querySelector(within);
          const rows = element?.querySelectorAll(":is(tr, li)[data-id]:not(.last)") ?? [];
          const loaded = element?.checkVisibility() && !element.querySelector(".loading");
          return loaded && JSON.stringify([...rows].map((row) => row.dataset.id)) === wanted;
        },
        [selector, JSON.stringify(ids)],
      ),
    says: (locator, hasText) => locator.filter({ hasText }).waitFor(),
    // Presses a button, and gives the bytes that it downloads.
    downloaded: async (name) => {
      const [download] = await Promise.all([
        page.waitForEvent("download"),
        page.getByRole("button", { name, exact: true }).click(),
      ]);
      return fs.readFileSync(await download.path());
    },
    press: (name) => page.getByRole("button", { name, exact: true }).click(),
    // Checks what the open dialog says before and after its write is confirmed, and closes it.
    confirm: async (before, after) => {
      await dialog.locator("[name=confirm]").waitFor();
      assert.match(await dialog.innerText(), before);
      await dialog.locator("[name=confirm]").click();
      // Close also appears while a slow answer is still awaited.
      await dialog.locator("[name=confirm]").waitFor({ state: "detached" });
      await dialog.getByRole("button", { name: "Close" }).waitFor();
      assert.match(await dialog.innerText(), after);
      await page.keyboard.press("Escape");
      await dialog.waitFor({ state: "detached" });
    },
    // It returns only once the view that was open is gone, even if that was of the same place.
    open: (place) => {
      const hash = `#${new URLSearchParams(place)}`;
      if (!page.url().startsWith(url)) return page.goto(`${url}/${hash}`);
      const change = (to) =>
        new Promise((changed) => {
          const before = globalThis.location.href;
          globalThis.addEventListener("hashchange", () => changed(), { once: true });
          globalThis.location.hash = to;
          // The browser sends no event for a URL that stays the same.
          if (globalThis.location.href === before) globalThis.dispatchEvent(new Event("hashchange"));
        });
      return page.evaluate(change, hash);
    },
    item: (index) => page.locator(`#topics li[data-id="${index}"]`),
    // The indexes of the items that have a badge.
    marked: (badge) =>
      page
        .locator("#topics li", { has: page.locator(".badge", { hasText: badge }) })
        .evaluateAll((rows) => rows.map((row) => Number(row.dataset.id))),
    card: (id, state) => page.locator(`.card.${state}`).filter({ has: page.getByTitle(id, { exact: true }) }),
    shoot: async (name, tab = page) => {
      const folder = process.env.PROMISED_SCREENSHOTS;
      if (folder) await tab.screenshot({ path: path.join(folder, `${name}.png`) });
    },
  };
}

// The results of `make` for 0 up to `count`.
const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));

const newPage = (options) => browser.newPage(options);

module.exports = { env, newPage, ownHost, program, serve, start, tempFolder, times, tokenFile, visit };
