// What the view of a promise has besides, if that is a schedule: its times, runs, skips and settings.

/** @import {Api, Skip, Snapshot} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Particulars} from "./summary.js" */

import { h } from "./dom.js";
import { badge, caveat, idText, moment, note, notice, panel } from "./parts.js";
import { link, listLink } from "./place.js";
import { backfillSkipButton } from "./schedule_actions.js";
import { exactTime, localTime, readLastRuns, waitingText } from "./schedule_parts.js";
import { counted, grouped, outline, relative, standing, timeOf } from "./words.js";

const MOST_RUNS = 10;

const OVERLAPS = {
  skip: "A time is skipped while a run is pending",
  wait: "A time waits while a run is pending",
  allow: "Runs may be pending together",
  replace: "A new run cancels the one that is pending",
};
const CATCH_UPS = {
  latest: "Of the missed times, only the latest is run",
  all: "Every missed time is run",
  none: "No missed time is run",
};
const SKIP_CAUSES = {
  overlap: "An earlier run was pending, or waited",
  missed: "The server was down or late, or its clock jumped",
  paused: "The schedule was paused",
  taken: "Another promise had the run's id, or the time may have had a run already",
  cleared: "It waited for its run, and was cleared",
};

/**
 * A schedule's own settings, for its details.
 * @param {Snapshot} schedule
 * @returns {[string, Child][]}
 */
export const scheduleFields = ({ cron, zone, every, overlap, catch_up, jitter, run_timeout, submit }) => [
  ["Cron", cron && idText(cron)],
  ["Zone", zone],
  ["Every", every],
  ["Overlap", overlap && h("div", {}, overlap, note(OVERLAPS[overlap]))],
  ["Catch-up", catch_up && h("div", {}, catch_up, note(CATCH_UPS[catch_up]))],
  ["Jitter", jitter],
  ["Run timeout", run_timeout],
  ["Attempts", submit?.max_attempts?.toString()],
];

/** @param {Snapshot} schedule */
function timesPanel(schedule) {
  const { next_times = [], paused, jitter } = schedule;
  if (next_times.length === 0) return undefined;
  const rows = next_times.map((time) =>
    h(
      "li",
      {},
      h("div", {}, exactTime(time), " ", h("span", { class: "muted" }, localTime(time, schedule))),
      moment(time),
    ),
  );
  const hint = paused
    ? "Each is skipped, unless it is resumed"
    : jitter && `Each run is put off by up to ${jitter}`;
  return panel({ id: "next-times", title: "Next times", hint }, h("ul", { class: "rows" }, ...rows));
}

/**
 * @param {Snapshot} schedule
 * @param {Skip} skip
 */
function skipRow({ id, state }, skip) {
  const { first, last, count, cause } = skip;
  const stretch = count > 1 ? [exactTime(first), " to ", exactTime(last)] : [exactTime(first)];
  return h(
    "li",
    { "data-id": `${cause} ${first}` },
    h("div", {}, h("p", {}, ...stretch), note(`${counted(count, "time")} · ${cause}: ${SKIP_CAUSES[cause]}`)),
    state === "pending" &&
      cause !== "taken" &&
      h("div", { class: "actions small" }, backfillSkipButton(id, skip)),
  );
}

/** @param {Snapshot} schedule */
function skipsPanel(schedule) {
  const { skipped = 0, skips = [] } = schedule;
  const listed = skips.reduce((sum, { count }) => sum + count, 0);
  const hint = [
    `${counted(skipped, "time")} in all`,
    listed < skipped && `These are the latest ${grouped(listed)}`,
    "They stay listed after a backfill",
  ];
  const rows = skips.map((skip) => skipRow(schedule, skip)).reverse();
  return panel(
    { id: "skips", title: "Skips", hint: skipped > 0 && hint.filter(Boolean).join(". ") },
    rows.length > 0 ? h("ul", { class: "rows" }, ...rows) : notice("It has skipped no time."),
  );
}

/** @param {Snapshot} run */
const runRow = (run) =>
  h(
    "li",
    { "data-id": run.id },
    h("div", {}, link(run.id), note(outline(run))),
    badge(standing(run)),
    moment(timeOf(run)),
  );

export class ScheduleView {
  /** @type {Awaited<ReturnType<Api["list"]>>} */
  #runs = { promises: [], next: "" };
  /** @type {Snapshot | undefined} */
  #last;

  /** @param {Api} api */
  constructor(api) {
    this.api = api;
  }

  /** @param {Snapshot} schedule */
  async read(schedule) {
    const [runs, lastRuns] = await Promise.all([
      this.api.list({ schedule: schedule.id, sort: "newest" }, MOST_RUNS),
      readLastRuns(this.api, [schedule]),
    ]);
    this.#runs = runs;
    this.#last = lastRuns.get(schedule.id);
  }

  /**
   * Says so if a run that is pending keeps later times from theirs.
   * @param {Snapshot} schedule
   * @returns {Child}
   */
  #overlapNote({ overlap, paused }) {
    const last = this.#last;
    if (last?.state !== "pending" || paused || !(overlap === "skip" || overlap === "wait")) return undefined;
    return h(
      "p",
      { class: last.stage === "held" ? "warning" : "caveat" },
      "Its run ",
      link(last.id),
      ` is ${standing(last)}. Until that settles, later times ${overlap === "skip" ? "are skipped" : "wait"}.`,
    );
  }

  /**
   * @param {Snapshot} schedule
   * @returns {Particulars}
   */
  particulars(schedule) {
    const { state, paused, problem, next_times: [next] = [] } = schedule;
    if (state !== "pending") return { sentence: ["It has been cancelled, so it makes no more runs."] };
    const waiting = waitingText(schedule);
    const plan = next ? `Its next time is ${relative(next)}.` : "It has no next time.";
    return {
      sentence: [paused ? "It is paused, and skips its times." : plan],
      notes: [
        problem && h("p", { class: "warning" }, "It makes no runs: ", problem),
        this.#overlapNote(schedule),
        waiting && caveat(`${waiting}.`),
      ],
    };
  }

  /** @param {Snapshot} schedule */
  #runsPanel({ id, runs = 0 }) {
    const { promises, next } = this.#runs;
    const cutShort = next !== "" && promises.length < MOST_RUNS;
    return panel(
      {
        id: "runs",
        title: "Runs",
        hint: runs > 0 && `It has made ${grouped(runs)}. The latest to be made or to settle is first`,
        tools: [(promises.length > 0 || cutShort) && listLink({ schedule: id }, "See all")],
      },
      promises.length > 0
        ? h("ul", { class: "rows" }, ...promises.map(runRow))
        : !cutShort && notice(runs > 0 ? "None is kept." : "It has made no run."),
      cutShort && caveat("The search was cut short, so there may be others."),
    );
  }

  /** @param {Snapshot} schedule */
  draw(schedule) {
    return [timesPanel(schedule), this.#runsPanel(schedule), skipsPanel(schedule)];
  }
}
