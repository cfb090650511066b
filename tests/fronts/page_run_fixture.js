// What the tests of a run's view share. Real workers of the TypeScript client make their runs.

"use strict";

const { connect } = require("@promised/client");
const { serve, visit } = require("./page_fixture");

// A server, a tab and a client, with ways to read the tab's view of a run.
async function start(t, flags = [], secret = undefined) {
  const [pools, clients] = [[], []];
  // Hooks run in order, and workers stop at once only while their server is there.
  t.after(async () => {
    await Promise.all(pools.map((workers) => workers.stop()));
    await Promise.all(clients.map((each) => each.close()));
  });
  const server = await serve(t, ["--in-memory", ...flags]);
  const client = connect({ server: server.address, token: secret });
  clients.push(client);
  const tab = await visit(t, server, { secret });
  const { page, dialog, says } = tab;
  await page.setViewportSize({ width: 1280, height: 900 });
  const row = (name, within = "#journal") => page.locator(`${within} tr[data-id=${JSON.stringify(name)}]`);
  return {
    ...tab,
    client,
    row,
    summary: page.locator("#summary"),
    serve: (functions, options) => {
      pools.push(client.serve(functions, { name: "worker-1", grace: 0, onError: () => {}, ...options }));
      return pools.at(-1);
    },
    // Waits until an operation has a badge.
    stands: (name, badge, within) => row(name, within).getByText(badge, { exact: true }).waitFor(),
    reaches: (stage) => says(page.locator("#fields"), new RegExp(`Stage${stage}`)),
    // The lines of a list in the open dialog.
    listed: async (heading) => {
      const list = dialog.locator(".skipped", { hasText: heading });
      await list.waitFor();
      return list.locator("li").allInnerTexts();
    },
  };
}

module.exports = { start };
