// The first view: what needs a person.

/** @import {Queue, Snapshot, Status} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Context} from "./main.js" */

import { matchingButtons, promiseButton } from "./actions.js";
import { h, show } from "./dom.js";
import { badge, mark, moment, notice, panel } from "./parts.js";
import { filtersOf, href, link, listLink } from "./place.js";
import { pauseButton } from "./queue_actions.js";
import { counted, grouped, lacksWorker, outline, timeOf } from "./words.js";

const ROWS = 5;
const REJECTIONS_READ = 40;
const HELD = { stage: "held", sort: "oldest" };
const PENDING = { state: "pending", sort: "oldest" };
const REJECTED = { state: "rejected", since: "24h", sort: "newest" };
// Cancellations are left out. They are meant, and a single one can bury every failure.
const FAILURES = ["rejected", "timeout", "abandoned", "aggregate", "cycle"];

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

/** @param {Queue} queue */
function queueRow(queue) {
  const { name, paused, queued } = queue;
  return h(
    "li",
    { "data-id": name },
    h(
      "div",
      {},
      listLink({ queue: name, state: "pending" }, name, "id"),
      h("p", { class: "muted outline" }, `${counted(queued, "task")} queued`),
    ),
    paused ? badge("unknown", "paused") : badge("rejected", "no worker"),
    paused && h("div", { class: "actions small" }, pauseButton(queue)),
  );
}

/**
 * One failure rejects all that depends on it, and should take only one row.
 * @param {Snapshot[]} rejected
 */
function latestOfEachOrigin(rejected) {
  const sorted = rejected.toSorted((a, b) => (b.revision ?? 0) - (a.revision ?? 0));
  const origins = sorted.map(({ id, origin }) => origin || id);
  return sorted.filter((_, i) => origins.indexOf(origins[i]) === i);
}

/**
 * @param {Child[]} rows
 * @param {string} otherwise
 */
const rowsOr = (rows, otherwise) =>
  rows.length > 0 ? h("ul", { class: "rows" }, ...rows) : notice(otherwise);

/**
 * @param {Status} status
 * @param {number} held
 * @param {Queue[]} stalled
 */
function verdict({ pending, revision }, held, stalled) {
  if (pending + revision + stalled.length === 0) {
    return ["Nothing has been made in this namespace yet. Try ", h("code", {}, "promisectl create hello")];
  }
  const unserved = stalled.filter(lacksWorker).length;
  const paused = stalled.length - unserved;
  const findings = [
    held > 0 && counted(held, "held step"),
    unserved > 0 && `${counted(unserved, "queue")} with no worker`,
    paused > 0 && counted(paused, "paused queue"),
  ];
  // A line may break only between findings.
  return [
    findings.flatMap((text) => (text ? text.replaceAll(" ", "\u00a0") : [])).join(" · ") ||
      "No step is held, and no task lacks a worker.",
  ];
}

export class Overview {
  /** @param {Context} context */
  constructor({ api, root }) {
    this.api = api;
    this.root = root;
  }

  /** @param {Status} status */
  async refresh(status) {
    const first = async (/** @type {Record<string, string>} */ filters, most = ROWS) =>
      (await this.api.list(filters, most)).promises;
    const [queues, held, pending, ...failures] = await Promise.all([
      this.api.queues(),
      first(HELD),
      first(PENDING),
      ...FAILURES.map((cause) => first({ ...REJECTED, cause }, REJECTIONS_READ)),
    ]);
    this.api.signal.throwIfAborted();
    const rejected = latestOfEachOrigin(failures.flat()).slice(0, ROWS);
    const stalled = queues
      .filter((queue) => queue.paused || lacksWorker(queue))
      .sort((a, b) => Number(lacksWorker(b)) - Number(lacksWorker(a)) || b.queued - a.queued);
    // A token may see a step and not its queue.
    const heldCount = Math.max(
      held.length,
      queues.reduce((sum, queue) => sum + (queue.held ?? 0), 0),
    );
    const seeAll = (/** @type {Record<string, string>} */ filters, /** @type {number} */ count = 0) =>
      listLink(filters, count > ROWS ? `See all ${grouped(count)}` : "See all");

    const panels = [
      panel(
        {
          id: "held",
          title: "Held steps",
          hint: "They failed, and wait for a retry",
          tools:
            held.length > 0 ? [seeAll(HELD, heldCount), ...matchingButtons(filtersOf(HELD), ["retry"])] : [],
        },
        rowsOr(
          held.map((step) => promiseRow(step, promiseButton("retry", step.id))),
          "No step is held.",
        ),
      ),
      panel(
        {
          id: "stalled",
          title: "Queues with no worker",
          hint: "And those that are paused",
          tools: [h("a", { href: href({ view: "queues" }) }, "All queues")],
        },
        rowsOr(stalled.slice(0, ROWS).map(queueRow), "No queue lacks a worker."),
      ),
      panel(
        {
          id: "rejected",
          title: "Recent rejections",
          hint: "The last 24 hours, less cancellations",
          tools: [seeAll(REJECTED)],
        },
        rowsOr(
          rejected.map((promise) => promiseRow(promise)),
          "Nothing has failed.",
        ),
      ),
      panel(
        {
          id: "longest",
          title: "Longest pending",
          hint: "The oldest first",
          tools: [seeAll(PENDING, status.pending)],
        },
        rowsOr(
          pending.map((promise) => promiseRow(promise)),
          "Nothing is pending.",
        ),
      ),
    ];
    show(
      this.root,
      h(
        "div",
        { class: "title" },
        h("h1", {}, "Needs attention"),
        h("p", { class: "muted" }, ...verdict(status, heldCount, stalled)),
      ),
      h("div", { class: "quarters" }, ...panels),
    );
  }
}
