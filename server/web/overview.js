// The first view: what needs a person.

/** @import {Queue, Snapshot, Status} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Context} from "./main.js" */

import { matchingButtons, promiseButton } from "./actions.js";
import { h, show } from "./dom.js";
import { badge, caveat, mark, moment, notice, panel } from "./parts.js";
import { filtersOf, href, link, listLink } from "./place.js";
import { pauseButton } from "./queue_actions.js";
import { recentFailures, REJECTED } from "./rejections.js";
import { welcome } from "./welcome.js";
import { counted, grouped, lacksWorker, outline, strandedVersions, timeOf, versionName } from "./words.js";

const ROWS = 5;
// How far the search for the longest pending goes, if schedules come first.
const MOST_OLDEST = 300;
const HELD = { stage: "held", sort: "oldest" };
const PENDING = { state: "pending", sort: "oldest" };
const CUT_SHORT = "The search was cut short, so there may be others.";

/** @param {Snapshot} promise */
const isSchedule = ({ kind }) => kind === "schedule";

/** @param {Queue} queue */
const isStranded = (queue) => strandedVersions(queue).length > 0;

/** @param {Queue} queue */
const isUnserved = (queue) => lacksWorker(queue) || isStranded(queue);

/**
 * @param {Snapshot} promise
 * @param {Child} [action]
 */
function promiseRow(promise, action) {
  const { id, origin } = promise;
  const detail = [outline(promise), origin && origin !== id && `from ${origin}`].filter(Boolean).join(" · ");
  return h(
    "li",
    { "data-id": id },
    mark(promise),
    h("div", {}, link(id), h("p", { class: "muted outline" }, detail || "no reason given")),
    moment(timeOf(promise)),
    action && h("div", { class: "actions small" }, action),
  );
}

/**
 * @param {Queue} queue
 * @param {Status} status
 */
function queueRow(queue, { store }) {
  const { name, paused, queued } = queue;
  const filters = { queue: name, ...(isStranded(queue) ? { state: "pending" } : { stage: "queued" }) };
  const stranded = strandedVersions(queue).map(({ version, runs }) =>
    h(
      "p",
      { class: "muted outline" },
      `${counted(runs, "run")} on ${versionName(version)}, which has no worker`,
      store === "postgres" && version === 0 && " on the server that answered",
    ),
  );
  return h(
    "li",
    { "data-id": name },
    h(
      "div",
      {},
      listLink(filters, name, "id"),
      (paused || lacksWorker(queue)) &&
        h("p", { class: "muted outline" }, `${counted(queued, "task")} queued`),
      ...stranded,
    ),
    paused ? badge("unknown", "paused") : badge("rejected", "no worker"),
    paused && h("div", { class: "actions small" }, pauseButton(queue)),
  );
}

/**
 * A panel's rows. It says `none` only if nothing is in doubt.
 * @param {Child[]} rows
 * @param {string} none
 * @param {string | false} doubt
 * @returns {Child[]}
 */
const rowsOr = (rows, none, doubt) => [
  rows.length > 0 ? h("ul", { class: "rows" }, ...rows) : !doubt && notice(none),
  doubt && caveat(doubt),
];

/**
 * @param {Record<string, string>} filters
 * @param {number} [count] How many they match, if that is known.
 */
const seeAll = (filters, count = 0) =>
  listLink(filters, count > ROWS ? `See all ${grouped(count)}` : "See all");

/**
 * @param {string | false} held The held steps in words, if there are any.
 * @param {Queue[]} stalled
 * @param {string | false} doubt Why nothing found is no all-clear.
 */
function verdict(held, stalled, doubt) {
  const unserved = stalled.filter(lacksWorker).length;
  const versions = stalled.filter((queue) => !lacksWorker(queue)).flatMap(strandedVersions).length;
  const paused = stalled.filter((queue) => queue.paused).length;
  const findings = [
    held,
    unserved > 0 && `${counted(unserved, "queue")} with no worker`,
    versions > 0 && `${counted(versions, "version")} with runs and no worker`,
    paused > 0 && counted(paused, "paused queue"),
  ];
  // A line may break only between findings.
  const found = findings.flatMap((text) => (text ? text.replaceAll(" ", "\u00a0") : []));
  return [...found, ...(doubt ? [doubt] : [])].join(" · ") || "No step is held, and no task lacks a worker.";
}

export class Overview {
  /** @param {Context} context */
  constructor({ api, root }) {
    this.api = api;
    this.root = root;
  }

  /**
   * Reads the rows of a panel, which are `complete` unless the search ended before it had them all.
   * @param {Record<string, string>} filters
   */
  async #first(filters) {
    const { promises, next } = await this.api.list(filters, ROWS);
    return { promises, complete: !next || promises.length === ROWS, more: next !== "" };
  }

  /** As `#first` for the oldest pending promises, less schedules, which are meant to stay pending. */
  async #longestPending() {
    let { promises, next } = await this.api.list(PENDING, ROWS);
    const hasSchedules = promises.some(isSchedule);
    if (hasSchedules && next) ({ promises, next } = await this.api.list(PENDING, MOST_OLDEST));
    const rows = promises.filter((promise) => !isSchedule(promise)).slice(0, ROWS);
    return { promises: rows, complete: !next || rows.length === ROWS, hasSchedules };
  }

  /** @param {Status} status */
  async refresh(status) {
    const { confined = false } = status;
    const needsNobody = status.queues.every((queue) => !queue.paused);
    if (status.pending + status.revision === 0 && needsNobody && !confined) {
      return show(this.root, h("h1", {}, "Welcome"), welcome(this.api, status));
    }
    const [{ queues, complete }, held, pending, rejected] = await Promise.all([
      this.api.queues(),
      this.#first(HELD),
      this.#longestPending(),
      recentFailures(this.api, ROWS),
    ]);
    this.api.signal.throwIfAborted();
    const stalled = queues
      .filter((queue) => queue.paused || isUnserved(queue))
      .sort((a, b) => Number(isUnserved(b)) - Number(isUnserved(a)) || b.queued - a.queued);
    // A token may see a step and not its queue, or a queue and not its steps.
    const inQueues =
      complete && !confined ? queues.reduce((sum, queue) => sum + (queue.held ?? 0), 0) : undefined;
    const heldCount = held.more ? inQueues : held.promises.length;
    const heldWords = `${heldCount === undefined ? "at least " : ""}${counted(heldCount ?? held.promises.length, "held step")}`;
    const seen = confined ? " that your token can see" : "";
    const queueDoubt = confined
      ? "Your token does not cover every queue, so others may lack a worker."
      : !complete && `Only the first ${grouped(queues.length)} queues by name were read.`;
    const doubt = confined
      ? "Your token sees only a part of this namespace."
      : !(complete && held.complete) && "Not everything could be read.";

    const panels = [
      panel(
        {
          id: "held",
          title: "Held steps",
          hint: "They failed, and wait for a retry",
          tools:
            held.promises.length > 0
              ? [seeAll(HELD, heldCount), ...matchingButtons(filtersOf(HELD), ["retry"])]
              : [],
        },
        ...rowsOr(
          held.promises.map((step) => promiseRow(step, promiseButton("retry", step))),
          `No step${seen} is held.`,
          !held.complete && CUT_SHORT,
        ),
      ),
      panel(
        {
          id: "stalled",
          title: "Queues with no worker",
          hint: "Also versions with no worker, and paused queues",
          tools: [h("a", { href: href({ view: "queues" }) }, "All queues")],
        },
        ...rowsOr(
          stalled.slice(0, ROWS).map((queue) => queueRow(queue, status)),
          "No queue lacks a worker.",
          queueDoubt,
        ),
      ),
      panel(
        {
          id: "rejected",
          title: "Recent rejections",
          hint: "The last 24 hours, less cancellations",
          tools: [seeAll(REJECTED)],
        },
        ...rowsOr(
          rejected.promises.map((promise) => promiseRow(promise)),
          `No failure${seen} is on record.`,
          !rejected.complete &&
            "There are too many rejections to read them all, so a failure may be missing.",
        ),
      ),
      panel(
        {
          id: "longest",
          title: "Longest pending",
          hint: "The oldest first, less schedules",
          tools: [seeAll(PENDING, confined ? undefined : status.pending)],
        },
        ...rowsOr(
          pending.promises.map((promise) => promiseRow(promise)),
          `Nothing${seen} is pending${pending.hasSchedules ? " but schedules" : ""}.`,
          !pending.complete && CUT_SHORT,
        ),
      ),
    ];
    show(
      this.root,
      h(
        "div",
        { class: "title" },
        h("h1", {}, "Needs attention"),
        h(
          "p",
          { class: "muted" },
          verdict(Boolean(heldCount || held.promises.length) && heldWords, stalled, doubt),
        ),
      ),
      h("div", { class: "quarters" }, ...panels),
    );
  }
}
