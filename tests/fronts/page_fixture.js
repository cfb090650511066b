// What the tests of pages share: a real browser, and a real server for each test.
// With PROMISED_SCREENSHOTS set to a folder, it also saves there what it sees.

"use strict";

const assert = require("node:assert/strict");
const { execFileSync, spawn } = require("node:child_process");
const path = require("node:path");
const { once } = require("node:events");
const { after, before } = require("node:test");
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
    execFileSync(program("promisectl"), ["--server", address, ...words], { env, input }).toString();
  const call = async (route, body) => {
    const response = await fetch(
      `${url}/v1/${route}`,
      body && { method: "POST", body: JSON.stringify(body) },
    );
    const answer = await response.json();
    assert.ok(response.ok, JSON.stringify(answer));
    return answer;
  };
  const dialog = page.locator("#write");
  return {
    page,
    url,
    ctl,
    call,
    dialog,
    apply: async (...operations) => {
      for (const answer of await call("apply", operations.flat()))
        assert.equal(answer.result, "applied", JSON.stringify(answer));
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
    press: (name) => page.getByRole("button", { name, exact: true }).click(),
    // Checks what the open dialog says before and after its write is confirmed, and closes it.
    confirm: async (before, after) => {
      await dialog.locator("[name=confirm]").waitFor();
      assert.match(await dialog.innerText(), before);
      await dialog.locator("[name=confirm]").click();
      await dialog.getByRole("button", { name: "Close" }).waitFor();
      assert.match(await dialog.innerText(), after);
      await page.keyboard.press("Escape");
      await dialog.waitFor({ state: "detached" });
    },
    // It returns only once the view that was open is gone.
    open: (place) => {
      const hash = `#${new URLSearchParams(place)}`;
      if (!page.url().startsWith(url)) return page.goto(`${url}/${hash}`);
      const change = (to) =>
        new Promise((changed) => {
          globalThis.addEventListener("hashchange", () => changed(), { once: true });
          globalThis.location.hash = to;
        });
      return page.evaluate(change, hash);
    },
    card: (id, state) => page.locator(`.card.${state}`).filter({ has: page.getByTitle(id, { exact: true }) }),
    shoot: async (name, tab = page) => {
      const folder = process.env.PROMISED_SCREENSHOTS;
      if (folder) await tab.screenshot({ path: path.join(folder, `${name}.png`) });
    },
  };
}

module.exports = { env, newPage: (options) => browser.newPage(options), program, start };
