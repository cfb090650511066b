// What the console shows of schedules, and its buttons for them. A test clock brings their times.

"use strict";

const assert = require("node:assert/strict");
const { once } = require("node:events");
const fs = require("node:fs");
const path = require("node:path");
const { describe, test } = require("node:test");
const { serve, start, tempFolder, times, tokenFile, visit } = require("./page_fixture");

const NIGHTLY = { op: "schedule", id: "nightly", queue: "report", cron: "30 2 * * *", zone: "Europe/Berlin" };
// The id of its run on a day of January 2099.
const night = (day) => `nightly/2099-01-${day}T01:30:00Z`;

// A tab on a server whose time is noon on 10 January 2099.
async function startIn2099(t) {
  const tab = await start(t, ["--test-clock"]);
  const { page, call, apply } = tab;
  await page.setViewportSize({ width: 1280, height: 900 });
  await call("advance", { to: "2099-01-10T12:00:00Z" });
  const pauseQueue = (paused) => call("queue", { queue: "report", paused });
  // An advance would wait for a worker to take a task that is not held back.
  await pauseQueue(true);
  return {
    ...tab,
    advance: (by) => call("advance", { by }),
    finish: async (answer) => {
      await pauseQueue(false);
      await tab.work("report", answer);
      await pauseQueue(true);
    },
    schedule: (options) => apply({ ...NIGHTLY, ...options }),
    cell: (id, label) => page.locator(`.schedules tr[data-id="${id}"] [data-label="${label}"]`),
    runs: (id = "nightly") => tab.stored(`schedule=${id}`),
  };
}

describe("schedules in the console", { concurrency: 3 }, () => {
  test("the list has next times, last runs and skips, by the namespace's time", async (t) => {
    const { page, apply, call, schedule, advance, finish, cell, open, shows, says, shoot } =
      await startIn2099(t);
    await schedule();
    await apply(
      { op: "schedule", id: "hourly", queue: "report", every: "1h" },
      { op: "pause", id: "hourly" },
      { op: "schedule", id: "yearly", queue: "report", cron: "@yearly" },
      { op: "schedule", id: "ended", queue: "report", cron: "@yearly" },
      { op: "cancel", id: "ended" },
    );
    await advance("72h");
    await finish({ reject: "the disk is full" });
    await open({});
    await says(page.locator("#test-clock"), /test clock.*2099-01-13 12:/);
    await says(page.locator("#longest"), "Nothing is pending but schedules.");
    await page.getByRole("link", { name: "Schedules", exact: true }).click();
    await shows("#schedule-list", ["hourly", "nightly", "yearly"]);
    const text = (id, label) => cell(id, label).innerText();
    assert.match(
      await text("nightly", "Next times"),
      /^2099-01-14 01:30:00 UTC in 13h\s+2099-01-15 .*\s+2099-01-16 /,
    );
    assert.match(await text("nightly", "Last run"), /rejected.*the disk is full\s+1 run in all/s);
    assert.match(await text("nightly", "Skipped"), /2 times\s+overlap: 2, 10h ago/);
    assert.match(await text("hourly", "Skipped"), /72 times\s+paused: 72/);
    assert.equal(await text("yearly", "Last run"), "none yet");
    await shoot("schedules");

    await call("delete", { id: night(11) });
    await apply({ op: "create", id: night(11) });
    await says(cell("nightly", "Last run"), "no longer kept");
    await page.getByPlaceholder("Id prefix").fill("ye");
    await page.keyboard.press("Enter");
    await shows("#schedule-list", ["yearly"]);
    await open({ view: "schedules" });
    await page.getByRole("link", { name: "Cancelled schedules" }).click();
    await shows("#list", ["ended"]);
    await open({});
    await shows("#longest", [night(11)]);
    await advance("2h");
    await open({ prefix: "nightly/", since: "2h30m" });
    await shows("#list", [night(11)]);
    await open({ prefix: "nightly/", since: "1.5h" });
    await shows("#list", []);
  });

  test("a schedule is paused, run, resumed and backfilled", async (t) => {
    const { page, call, schedule, advance, finish, runs, open, press, dialog, confirm, says, shoot } =
      await startIn2099(t);
    await schedule();
    await open({ view: "schedules" });
    await press("Pause nightly");
    await confirm(/skip its times until it is resumed/, /Paused\./);
    await advance("72h");
    assert.deepEqual(await runs(), []);

    await press("Run nightly now");
    await confirm(/one run now, in queue report.*stays paused/s, /Made the run nightly\/2099-01-13T12:/);
    await press("Run nightly now");
    await confirm(/is pending, so this one would be skipped/, /No run was made\./);
    const [manual, ...others] = await runs();
    assert.deepEqual(others, []);
    await finish({ value: "done" });
    await press("Resume nightly");
    await confirm(/unless you backfill them/, /Resumed\.\s+Its next time is 2099-01-14 01:30:00 UTC/);
    assert.equal((await call("get?id=nightly")).paused, undefined);

    await press("Backfill nightly");
    await dialog.getByLabel("From").fill("last week");
    await press("Backfill");
    await says(dialog.getByRole("alert"), "last week");
    await dialog.getByLabel("From").fill("2099-01-11");
    await dialog.getByLabel("Until").fill("2099-01-12 01:30 UTC");
    await shoot("backfill");
    await confirm(/one after another/, /Added 1 time\./);
    assert.deepEqual(await runs(), [night(11), manual]);

    await open({ id: "nightly" });
    await press("Backfill from 2099-01-11 01:30:00 UTC");
    await confirm(/has had none/, /Added 2 times\.\s+2 times wait for their runs/);
    await says(page.locator("#summary"), "2 times wait for their runs");
    await finish({ value: "done" });
    await finish({ value: "done" });
    assert.deepEqual(await runs(), [night(11), night(12), night(13), manual]);
  });

  test("times that wait are cleared after a confirmation", async (t) => {
    const { page, call, schedule, runs, open, press, confirm, says } = await startIn2099(t);
    await schedule();
    await call("backfill", { id: "nightly", from: "2099-01-01T00:00:00Z", until: "2099-01-04T00:00:00Z" });
    const clear = page.getByRole("button", { name: "Clear nightly" });
    await open({ view: "schedules" });
    await clear.waitFor();
    await open({ id: "nightly" });
    await says(page.locator("#summary"), "2 times wait for their runs");
    await press("Clear nightly");
    await confirm(/2 times wait for their runs\. This will skip every/, /Cleared\./);
    await says(page.locator("#skips"), "2 times · cleared: It waited for its run");
    assert.equal(await clear.count(), 0);
    assert.deepEqual(await runs(), [night("01")]);
  });

  test("Run now makes one run though its answer is lost, and says what the overlap does", async (t) => {
    const { page, apply, schedule, runs, open, press, dialog, confirm, says } = await startIn2099(t);
    await schedule({ overlap: "allow" });
    await open({ id: "nightly" });
    await page.route("**/v1/run?*", (route) => route.fetch().then(() => route.abort()), { times: 1 });
    await press("Run nightly now");
    await press("Run now");
    await press("Check again");
    await confirm(/will run beside it.*makes no second run/s, /Made the run/);
    assert.equal((await runs()).length, 1);

    await schedule({ overlap: "replace" });
    await press("Run nightly now");
    await confirm(/is pending, and will be cancelled/, /Made the run/);
    await schedule({ overlap: "wait" });
    await press("Run nightly now");
    await confirm(/is pending, so this one will wait its turn/, /The run \S+ waits its turn/);
    await press("Run nightly now");
    await dialog.locator("[name=confirm]").waitFor();
    await apply({ op: "cancel", id: "nightly" });
    await press("Run now");
    await says(dialog.getByRole("alert"), "has been cancelled");
    assert.equal((await runs()).length, 2);
  });

  test("a schedule's page has its settings and its runs, which stay when it is cancelled", async (t) => {
    const {
      page,
      apply,
      stored,
      schedule,
      advance,
      finish,
      open,
      shows,
      press,
      dialog,
      confirm,
      says,
      shoot,
    } = await startIn2099(t);
    await schedule({
      value: { pages: 3 },
      group: "acme",
      priority: -2,
      hold: true,
      catch_up: "all",
      timeout: "100h",
    });
    await apply({ op: "submit", id: "nightly/unrelated", queue: "other", after: "1000h" });
    await advance("24h");
    await finish({ value: "sent" });
    await advance("24h");
    await finish({ reject: "a bug" });
    await advance("24h");
    await open({ id: "nightly" });
    await shows("#runs", [night(12), night(11)]);
    const text = (selector) => page.locator(selector).innerText();
    assert.match(
      await text("#summary"),
      /Its next time is in 13h\.\s+Its run \S+ is held\..*later times are skipped/,
    );
    assert.match(await text("#next-times"), /2099-01-14 01:30:00 UTC\s+Wed,? 02:30 in Europe\/Berlin/);
    assert.match(
      await text("#skips"),
      /2099-01-13 01:30:00 UTC\s+1 time · overlap: An earlier run was pending/,
    );
    assert.match(
      await text("#fields"),
      /Cron\s+30 2 \* \* \*\s+Zone\s+Europe\/Berlin\s+Overlap\s+skip.*Catch-up\s+all.*Run timeout.*Queue\s+report\s+Group\s+acme\s+Priority\s+-2/s,
    );
    assert.deepEqual(JSON.parse(await text("#input pre")), { pages: 3 });
    await shoot("schedule");

    await page.locator("#runs").getByTitle(night(11)).click();
    await says(
      page.locator("#fields"),
      /Scheduled for2099-01-11 01:30:00 UTC \(2d ago\).*GroupacmePriority-2/,
    );
    await shoot("scheduled-run");
    await page.getByRole("navigation", { name: "Its schedule" }).getByRole("link").click();
    await page.locator("#runs").getByRole("link", { name: "See all" }).click();
    await shows("#list", [night(12), night(11)]);
    await shoot("runs");
    await press("Cancel all");
    await says(dialog, "This will cancel 1 promise.");
    assert.doesNotMatch(await dialog.innerText(), /no more runs/);
    await open({ prefix: "night" });
    await press("Cancel all");
    await says(dialog, /cancel 3 promises.*A schedule among them will make no more runs/);

    await open({ id: "nightly" });
    await press("Cancel nightly");
    await confirm(/cancel 1 promise\..*The runs that it has made stay/s, /Cancelled 1 promise\./);
    await says(page.locator("#summary"), "makes no more runs");
    assert.deepEqual(await page.locator("#detail .title button").allInnerTexts(), ["Delete"]);
    assert.deepEqual(await stored("state=pending"), [night(12), "nightly/unrelated"]);
  });

  test("many schedules come in pages, and hide no other pending promise", async (t) => {
    const { page, apply, open, shows, press } = await start(t);
    const ids = times(60, (i) => `s/${i + 10}`);
    await apply(ids.map((id) => ({ op: "schedule", id, queue: "q", cron: "0 0 29 2 *" })));
    await apply({ op: "create", id: "stuck" });
    await open({});
    await shows("#longest", ["stuck"]);
    assert.equal(await page.locator("#test-clock").isVisible(), false);
    await open({ view: "schedules" });
    await shows("#schedule-list", ids.slice(0, 50));
    await press("Next");
    await page.getByTitle("s/69").click();
    await page.getByRole("link", { name: "Schedules", exact: true }).click();
    await shows("#schedule-list", ids.slice(50));
  });

  test("users' text stays text, and nothing is clipped on a phone or a desk", async (t) => {
    const { page, apply, schedule, advance, open, shoot } = await startIn2099(t);
    const id = `<img src=x onerror=alert(1)>${"x".repeat(60)}`;
    await schedule({ id, group: id });
    await advance("72h");
    await apply({ op: "queue", queue: "report", group_runs: 1, group_rate: "10/1m" });
    for (const [place, drawn] of [
      [{ view: "schedules" }, ".schedules tbody"],
      [{ id }, "#runs"],
      [{ view: "queues" }, ".groups"],
    ]) {
      await open(place);
      await page.locator(drawn).getByText(id).first().waitFor();
      assert.equal(await page.locator("main img").count(), 0);
      for (const width of [375, 1280]) {
        await page.setViewportSize({ width, height: 900 });
        const clipped = await page
          .locator("html, .panel")
          .evaluateAll((all) =>
            all.filter((each) => each.scrollWidth > each.clientWidth).map((each) => each.id),
          );
        assert.deepEqual(clipped, [], `${drawn} at ${width}`);
        await shoot(`schedule-${place.view ?? "page"}-${width}`);
      }
    }
  });

  test("a token with a prefix is not told that there is no schedule, and cannot exceed its rights", async (t) => {
    const { file, make } = tokenFile();
    const admin = make("--rights", "admin");
    const reader = make("--rights", "read", "--prefix", "ours/");
    const { page, apply, call, open, shows, press, dialog, says, signIn } = await start(
      t,
      ["--tokens", file],
      admin,
    );
    await apply(NIGHTLY);
    await open({ view: "schedules" });
    await signIn(reader);
    await says(page.locator("#schedule-list"), /^Your token sees only a part/);
    await apply({ ...NIGHTLY, id: "ours/nightly" });
    await shows("#schedule-list", ["ours/nightly"]);
    await press("Pause ours/nightly");
    await press("Pause schedule");
    await says(dialog.getByRole("alert"), "lacks the right settle");
    assert.equal((await call("get?id=ours/nightly")).paused, undefined);
  });

  test("a schedule whose zone the server has lost says so", async (t) => {
    const [zones, data] = [tempFolder(), tempFolder()];
    fs.mkdirSync(path.join(zones, "Mars"));
    fs.copyFileSync("/usr/share/zoneinfo/Asia/Tokyo", path.join(zones, "Mars/Olympus"));
    const first = await serve(t, ["--data-dir", data], { variables: { TZDIR: zones } });
    const before = await visit(t, first);
    await before.apply({ ...NIGHTLY, zone: "Mars/Olympus" });
    // The browser does not know this zone either.
    await before.open({ id: "nightly" });
    await before.says(before.page.locator("#next-times"), "17:30:00 UTC");
    first.server.kill("SIGKILL");
    await once(first.server, "exit");

    const { page, open, says, shoot } = await visit(t, await serve(t, ["--data-dir", data]));
    await open({ view: "schedules" });
    await says(page.locator(".schedules td"), /makes no runs.*lacks the zone/);
    await shoot("problem");
    await open({ id: "nightly" });
    await says(page.locator("#summary .warning"), /makes no runs: .*lacks the zone/);
  });
});
