// Draws a run's operations beside a timeline, a page at a time.

/** @import {Entry, Snapshot} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Journal, Operation} from "./journal.js" */

import { h } from "./dom.js";
import { isPending } from "./journal.js";
import { attemptLines, lengthOf, lifeOf, nameOf, nameStyleOf, phaseOf } from "./operation.js";
import { badge, caveat, notice, panel, spoken, table, turnButton } from "./parts.js";
import { here, link, remember } from "./place.js";
import { Timeline } from "./timeline.js";
import { topicNotes, topicOperationOf } from "./topic_operations.js";
import { counted, grouped, ordinal, outline, roundOf } from "./words.js";

/**
 * What a panel draws. `worked` is as `hasWorker` says of the run. `extras` gives a row's own badges
 * and buttons, and `unbegun` the words for a row that has neither an event nor an entry.
 * @typedef {{run: Snapshot, journal: Journal, operations: Operation[], worked: boolean,
 *   extras?: (operation: Operation) => {badges?: Child[], button?: Child}, unbegun?: string}} Subject
 */

const PAGE_SIZE = 50;

/**
 * Why an operation has no entry.
 * @param {Operation} operation
 * @param {Subject} subject
 * @returns {[string, string]}
 */
function absence({ type, position }, { run, journal, unbegun = "" }) {
  if (type === "patch") return ["fulfilled", "patched"];
  if (!journal.isWhole || journal.lags) return ["unknown", "not read yet"];
  if (position === undefined) return ["pending", unbegun];
  return run.state === "pending" ? ["pending", "due"] : ["unknown", "no record"];
}

/**
 * @param {Operation} operation
 * @param {Snapshot} run
 * @returns {Child[]}
 */
function notesOn(operation, run) {
  const { type, entry, position, turn } = operation;
  if (type === "patch") return ["patch", "the run took the new side"];
  const kind = !topicOperationOf(operation) && type;
  if (!entry) return [kind];
  const { promise, set_aside, attempt = 1 } = entry;
  const isOutOfOrder = position === undefined && !set_aside && !run.run?.unordered;
  return [
    kind,
    ...topicNotes(operation, run.id),
    attempt > 1 && !entry.retry_time && `attempt ${grouped(attempt)}`,
    set_aside && (promise.state === "fulfilled" ? "was done" : promise.cause !== "cancelled" && "had failed"),
    entry.outcome ?? (type !== "step" && type !== "wait" && outline(promise)),
    entry.error_code && `code ${entry.error_code}`,
    turn !== undefined && `handed over ${ordinal(turn)}`,
    isOutOfOrder &&
      (type === "promise" || type === "wait" ? "kept, should the run ask for it" : "dropped by changed code"),
  ];
}

/**
 * @param {Entry} entry
 * @param {Snapshot} run
 */
const holdBadge = ({ holds_run, after_failure }, { stage }) =>
  stage === "held" &&
  (holds_run ? badge("held", "holds the run") : after_failure && badge("unknown", "a retry leaves it"));

/**
 * @param {Operation} operation
 * @param {Subject} subject
 * @param {Timeline} timeline
 */
function row(operation, subject, timeline) {
  const { name, entry } = operation;
  const { run, worked } = subject;
  const { badges = [], button } = subject.extras?.(operation) ?? {};
  const style = nameStyleOf(operation);
  const head = h(
    "p",
    { class: "named" },
    entry ? link(entry.promise.id, style, nameOf(operation)) : h("span", { class: style }, nameOf(operation)),
    badge(...(entry ? phaseOf(entry, worked) : absence(operation, subject))),
    entry && holdBadge(entry, run),
    ...badges,
  );
  const parts = notesOn(operation, run).filter(Boolean);
  const notes = h("p", { class: "muted outline" }, ...parts.flatMap((part, i) => [i > 0 && " · ", part]));
  return h(
    "tr",
    { "data-id": entry?.set_aside ? `${name}#${entry.redo + 1}` : name, class: entry?.set_aside && "aside" },
    h("td", {}, head, notes, entry && attemptLines(entry, worked)),
    h("td", {}, entry && timeline.bar(lifeOf(entry, worked))),
    h("td", { class: "length" }, entry && lengthOf(entry, worked)),
    h("td", {}, h("div", { class: "actions small" }, button)),
  );
}

/**
 * How many operations there are, as far as that is known.
 * @param {Subject} subject
 */
function tally({ run, journal, operations }) {
  const begun = operations.filter(({ position }) => position !== undefined).length;
  const aside = operations.filter(({ entry }) => entry?.set_aside).length;
  return [
    roundOf(run) > 1 && `Round ${grouped(roundOf(run))}`,
    `${journal.hasAllEvents ? "" : "At least "}${counted(begun, "operation")}, in the order begun`,
    journal.isWhole && aside > 0 && `${grouped(aside)} more set aside`,
  ];
}

export class JournalPanel {
  #page;

  /**
   * @param {string} id The panel's.
   * @param {string} run The id of the run, under which the URL holds the page.
   * @param {() => void} onTurn
   */
  constructor(id, run, onTurn) {
    this.id = id;
    this.run = run;
    this.onTurn = onTurn;
    const page = parseInt(here().open.find((each) => this.#isOwn(each)) ?? "");
    this.#page = page > 0 ? page : 1;
  }

  /** @param {string} opened One of a place's `open`. */
  #isOwn(opened) {
    return opened.split(/:(.*)/s)[1] === this.run;
  }

  /** @param {number} page */
  #turnTo(page) {
    this.#page = page;
    const others = here().open.filter((each) => !this.#isOwn(each));
    remember({ open: page > 1 ? [...others, `${page}:${this.run}`] : others }, true);
    this.onTurn();
    document.getElementById(this.id)?.scrollIntoView();
  }

  /**
   * The page that is shown, which is the last if the journal ends before the one that was asked for.
   * @param {Operation[]} operations
   */
  pageOf(operations) {
    const last = Math.max(1, Math.ceil(operations.length / PAGE_SIZE));
    const number = Math.min(this.#page, last);
    return { number, last, shown: operations.slice((number - 1) * PAGE_SIZE, number * PAGE_SIZE) };
  }

  /** @param {Subject} subject */
  #controls({ journal, operations }) {
    const { number, last } = this.pageOf(operations);
    if (last === 1) return undefined;
    const turn = (/** @type {string} */ text, /** @type {number} */ page) =>
      turnButton(text, page !== number && page >= 1 && page <= last && (() => this.#turnTo(page)));
    return h(
      "nav",
      { class: "pager actions small", "aria-label": `Pages of the ${this.id}` },
      turn("First", 1),
      turn("Previous", number - 1),
      h(
        "span",
        { class: "muted" },
        `Page ${grouped(number)} of ${journal.isWhole ? "" : "at least "}${grouped(last)}`,
      ),
      turn("Next", number + 1),
      turn("Last", last),
    );
  }

  /**
   * A way to the operation that matters now, if that is on another page.
   * @param {Subject} subject
   */
  #shortcut({ run, operations }) {
    const held = run.stage === "held" ? operations.findIndex(({ entry }) => entry?.holds_run) : -1;
    const index = held >= 0 ? held : operations.findIndex(({ entry }) => entry && isPending(entry));
    const page = Math.floor(index / PAGE_SIZE) + 1;
    if (index < 0 || page === this.pageOf(operations).number) return undefined;
    const text = held >= 0 ? "Go to the failure" : "Go to what is pending";
    return h("button", { onclick: () => this.#turnTo(page) }, text);
  }

  /**
   * @param {{title: string, hint?: Child, tools: Child[]}} heading With no hint, it gives the counts.
   * @param {Subject} subject
   */
  draw({ title, hint, tools }, subject) {
    const { run, journal, operations, worked } = subject;
    const { shown } = this.pageOf(operations);
    const lives = shown.flatMap(({ entry }) => (entry ? lifeOf(entry, worked) : []));
    const timeline = new Timeline(lives);
    const headings = ["Operation", lives.length > 0 && timeline.axis(), "Lasted", spoken("Actions")];
    const rows = shown.map((operation) => row(operation, subject, timeline));
    return panel(
      {
        id: this.id,
        title,
        hint: hint ?? tally(subject).filter(Boolean).join(" · "),
        tools: [this.#shortcut(subject), ...tools],
      },
      journal.lags &&
        caveat(
          journal.isWhole
            ? "The latest changes are still being read."
            : `Still reading, with ${counted(journal.entries.size, "operation")} read so far.`,
        ),
      run.run?.unordered &&
        caveat("A worker with no journal began this run, so these are in the order in which they were made."),
      rows.length > 0 ? table("journal", headings, rows) : notice("No operation is on record."),
      this.#controls(subject),
    );
  }
}
