// The schedules that are pending, with their next times, last runs and skips.

/** @import {Snapshot, Status} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Context} from "./main.js" */

import { find, h, show } from "./dom.js";
import { Pager } from "./pager.js";
import { badge, caveat, moment, note, notice, spoken, table } from "./parts.js";
import { go, href, link, listLink, remember } from "./place.js";
import { scheduleButtons } from "./schedule_actions.js";
import { exactTime, readLastRuns, scheduleBadge, waitingText } from "./schedule_parts.js";
import { counted, grouped, outline, relative, standing, timeOf, timesText } from "./words.js";

const PAGE_SIZE = 50;
const MOST_SKIPS = 2;
const HEADINGS = ["Schedule", "Status", "Next times", "Last run", "Skipped"];

const search = find("#schedule-search", HTMLInputElement);
search.onchange = () => go({ search: search.value });

/**
 * @param {Snapshot} schedule
 * @returns {Child[]}
 */
function nextTimes({ next_times: [next, ...later] = [], paused }) {
  if (!next) return [note("none")];
  return [
    h("p", { class: paused && "muted" }, exactTime(next), " ", moment(next)),
    ...(paused ? [note("skipped, unless it is resumed")] : later.map((time) => note(exactTime(time)))),
  ];
}

/**
 * @param {Snapshot} schedule
 * @param {Snapshot} [run]
 * @returns {Child[]}
 */
function lastRun({ id, last_run, runs = 0 }, run) {
  if (!last_run) return [note("none yet")];
  const all = note(listLink({ schedule: id }, `${counted(runs, "run")} in all`));
  if (!run) return [note("no longer kept"), all];
  return [
    h("p", {}, link(run.id, "", badge(standing(run))), " ", moment(timeOf(run))),
    note(outline(run)),
    all,
  ];
}

/**
 * @param {Snapshot} schedule
 * @returns {Child[]}
 */
function skipped({ skipped = 0, skips = [] }) {
  if (skipped === 0) return [note("none")];
  const latest = skips.slice(-MOST_SKIPS).reverse();
  return [
    h("p", {}, counted(skipped, "time")),
    ...latest.map(({ count, cause, last }) => note(`${cause}: ${grouped(count)}, ${relative(last)}`)),
  ];
}

/**
 * @param {Snapshot} schedule
 * @param {Snapshot} [run] Its last.
 */
function row(schedule, run) {
  const { id, submit, problem } = schedule;
  const waiting = waitingText(schedule);
  const cells = [nextTimes(schedule), lastRun(schedule, run), skipped(schedule)];
  return h(
    "tr",
    { "data-id": id },
    h("th", { scope: "row" }, link(id), note(timesText(schedule)), note(`to queue ${submit?.queue}`)),
    h(
      "td",
      {},
      scheduleBadge(schedule),
      problem && h("p", { class: "failure outline" }, problem),
      waiting && note(waiting),
    ),
    ...cells.map((cell, i) => h("td", { "data-label": HEADINGS[i + 2] }, ...cell)),
    h("td", {}, h("div", { class: "actions small" }, ...scheduleButtons(schedule))),
  );
}

export class Schedules {
  #root = find("#schedule-list", HTMLElement);

  /** @param {Context} context */
  constructor({ api, place, refreshSoon }) {
    this.api = api;
    this.search = search.value = place.search;
    const filters = { kind: "schedule", prefix: place.search, sort: "id" };
    this.pager = new Pager(
      (token) => api.list({ ...filters, state: "pending" }, PAGE_SIZE, token),
      place.page,
      (turned) => {
        remember({ page: this.pager.position }, turned);
        if (!turned) return;
        refreshSoon();
        this.#root.scrollIntoView();
      },
    );
    find("#ended-schedules", HTMLAnchorElement).href = href({ ...filters, state: "rejected" });
    show(this.#root, h("p", { class: "notice loading" }, "Loading…"));
  }

  /** @param {Status} status */
  async refresh({ confined }) {
    await this.pager.read();
    const { promises: schedules = [], next } = this.pager.page ?? {};
    const lastRuns = await readLastRuns(this.api, schedules);
    this.api.signal.throwIfAborted();
    const rows = schedules.map((schedule) => row(schedule, lastRuns.get(schedule.id)));
    const none = this.search
      ? "No schedule has an id that begins so."
      : "There is no schedule. Make one with promisectl schedule set, or from a client.";
    show(
      this.#root,
      rows.length > 0
        ? table("schedules", [...HEADINGS, spoken("Actions")], rows)
        : !confined && notice(next ? "None so far. The next page searches further." : none),
      confined && caveat("Your token sees only a part of this namespace, so there may be other schedules."),
      this.pager.controls("schedules"),
    );
  }
}
