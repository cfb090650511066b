// The console shows users' text whole or says how much it left out, and never confuses its type.

"use strict";

const assert = require("node:assert/strict");
const { test } = require("node:test");
const { start, times } = require("./page_fixture");

const VALUE = "Download the value";

test("text and JSON that look alike are told apart", async (t) => {
  const { page, apply, open } = await start(t);
  const cases = [
    ["text", { value: "false", type: "text" }, "text: false", "Text, 5 bytes"],
    ["json", { value: false }, "JSON: false", "JSON, 5 bytes"],
    ["string", { value: '"false"', type: "json" }, 'JSON: "false"', "JSON, 7 bytes"],
    ["null", { value: "null", type: "json" }, "JSON: null", "JSON, 4 bytes"],
    ["empty", { value: "", type: "text" }, "empty text", "Text, 0 bytes"],
  ];
  await apply(
    cases.map(([id, content]) => ({ op: "resolve", id, create: true, ...content })),
    { op: "submit", id: "step", queue: "q", value: "7", type: "text" },
  );
  await open({ sort: "id" });
  for (const [id, , outline] of cases) {
    assert.equal(await page.locator(`#list tr[data-id=${id}] .outline`).innerText(), outline);
  }
  for (const [id, , , hint] of cases) {
    await open({ id });
    assert.equal(await page.locator("#outcome header p").innerText(), hint);
  }
  await open({ id: "step" });
  assert.equal(await page.locator("#input header p").innerText(), "Text, 1 byte");
});

test("typed text that reads as JSON is not sent until its type is chosen", async (t) => {
  const { apply, call, open, press, dialog, shoot } = await start(t);
  for (const [id, typed, choice, stored] of [
    ["a", "false", "JSON", false],
    ["b", " 42", "Text", " 42"],
    ["c", "{'almost': 1}", "Text", "{'almost': 1}"],
    ["d", "ship it", undefined, "ship it"],
  ]) {
    await apply({ op: "create", id });
    await open({ id });
    await press(`Resolve ${id}`);
    await dialog.getByLabel("Value").fill(typed);
    await press("Resolve");
    if (choice) {
      await dialog.getByText("This reads as JSON").waitFor();
      await shoot("type");
      assert.equal((await call(`get?id=${id}`)).state, "pending");
      await dialog.getByLabel(choice).check();
      await press("Resolve");
    }
    await dialog.waitFor({ state: "detached" });
    assert.equal((await call(`get?id=${id}`)).value, stored);
  }
});

test("no id or outline is clipped, on a desk or on a phone", async (t) => {
  const { page, apply, work, open, shoot } = await start(t);
  const stem = "tenant/4f1c2a9e-77b0-4c55-9d1e-0a6b3c8e5f21/invoices/2026-12/customer/8841002/attempt";
  await apply(
    { op: "submit", id: `${stem}/1`, queue: "q", hold: true, parent: "w", create: true },
    { op: "reject", id: `${stem}/2`, reason: "no ".repeat(100), create: true },
    { op: "all-settled", id: "j", inputs: [`${stem}/1`, `${stem}/2`] },
    { op: "resolve", id: "w", from: "j" },
  );
  await work("q", { reject: "trace ".repeat(100) });
  for (const [place, drawn] of [
    [{}, "#rejected li"],
    [{ prefix: stem }, "#feed li"],
    [{ id: "w" }, "#graph"],
  ]) {
    await open(place);
    await page.locator(drawn).waitFor();
    for (const width of [375, 1280]) {
      await page.setViewportSize({ width, height: 700 });
      const clipped = await page
        .locator(".id, .outline, .tag, .tag span")
        .evaluateAll((all) =>
          all.filter((each) => each.scrollWidth > each.clientWidth).map((each) => each.innerText),
        );
      assert.deepEqual(clipped, []);
      await shoot(`long-${Object.keys(place)}-${width}`);
    }
  }
});

test("a value or a failure that is cut gives its size, and a way to the rest", async (t) => {
  const { page, apply, work, open, press, shoot, downloaded } = await start(t);
  const value = `${"x".repeat(30_000)}the end`;
  await apply(
    { op: "resolve", id: "long", value, create: true },
    { op: "submit", id: "s", queue: "q", hold: true },
  );
  await work("q", { reject: "y".repeat(5000) });
  await open({ sort: "id" });
  await page.locator("#list").getByText("x… (30 kB)").waitFor();
  await page.locator("#list").getByText("y… (1,024 bytes)").waitFor();
  await open({ id: "s" });
  await page.getByText("The server keeps the first 1,024 bytes of a failure.").waitFor();

  await open({ id: "long" });
  await page.getByText("The first 20,000 of 30,007 characters").waitFor();
  await shoot("value");
  assert.equal((await downloaded(VALUE)).toString(), value);
  await press("Show all");
  await page.locator("#outcome pre", { hasText: "the end" }).waitFor();
});

test("bytes, and a list too large to show, can be downloaded", async (t) => {
  const { page, apply, open, downloaded } = await start(t);
  const parts = times(3, (i) => String(i).repeat(1_500_000));
  await apply(
    parts.map((value, i) => ({ op: "resolve", id: `p/${i}`, value, create: true })),
    { op: "all", id: "all", inputs: ["p/0", "p/1", "p/2"] },
    { op: "resolve", id: "image", value: { $base64: "AP+A" }, type: "image/png", create: true },
  );
  await open({ id: "all" });
  await page.locator("#outcome").getByText("About 4.5 MB").waitFor();
  assert.deepEqual(JSON.parse(await downloaded(VALUE)), parts);
  await open({ id: "image" });
  await page.getByText("image/png, 3 bytes, in base64").waitFor();
  assert.deepEqual([...(await downloaded(VALUE))], [0, 255, 128]);
});

test("a step's value is shown and downloaded as it is, even if its input fills the answer", async (t) => {
  const { page, apply, work, open, downloaded } = await start(t);
  const [input, value] = ["i", "v"].map((letter) => letter.repeat(2 ** 21));
  await apply({ op: "submit", id: "s", queue: "q", value: input });
  await work("q", { value });
  await open({ id: "s" });
  assert.equal(await page.locator("#outcome header p").innerText(), "Text, 2.1 MB");
  assert.equal(await page.locator("#input header p").innerText(), "Text, 2.1 MB");
  assert.ok((await downloaded(VALUE)).equals(Buffer.from(value)));
});

test("a user's JSON that looks like the server's own is shown as it is", async (t) => {
  const { page, apply, open } = await start(t);
  for (const value of [{ $reference: { revision: 1, size: 9 } }, { $base64: "AP+A" }]) {
    const [id] = Object.keys(value);
    await apply({ op: "resolve", id, value: JSON.stringify(value), type: "json", create: true });
    await open({ id });
    assert.equal(await page.locator("#outcome pre").innerText(), JSON.stringify(value, null, 2));
  }
});

test("an input, a value and a join that come as references can be read whole", async (t) => {
  const { page, call, apply, work, open, says, downloaded, shoot } = await start(t);
  const input = `${"é".repeat(2_000_000)}the end`;
  const json = ["v".repeat(3_500_000)];
  const lookAlike = { $reference: { revision: 1, size: 9 } };
  await call("resolve", { id: "first", value: "not this", create: true });
  await call("submit", { id: "s", queue: "q", value: input, type: "text" });
  await work("q", { value: json });
  await apply(
    { op: "resolve", id: "like", value: JSON.stringify(lookAlike), type: "json", create: true },
    { op: "all", id: "all", inputs: ["s", "like"] },
  );
  await open({ id: "s" });
  await says(page.locator("#input header"), "About 4 MB");
  await shoot("reference");
  assert.ok((await downloaded("Download the input")).equals(Buffer.from(input)));
  assert.deepEqual(JSON.parse(await downloaded(VALUE)), json);
  await page.locator("#input").getByRole("button", { name: "Show it" }).click();
  await says(page.locator("#input"), /Text, 4 MB.*ééé.*The first 20,000 of 2,000,007 characters/);
  await open({ id: "all" });
  await page.locator("#outcome").getByText("About 3.5 MB").waitFor();
  assert.deepEqual(JSON.parse(await downloaded(VALUE)), [json, lookAlike]);
});
