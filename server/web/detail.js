// The view of one promise: why it stands as it does, its topics, its workflow or journal, its graph,
// and its fields.

/** @import {Entry, Explanation, Snapshot, Status} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Branch} from "./graph.js" */
/** @import {Context} from "./main.js" */
/** @import {Particulars} from "./summary.js" */

import { promiseButtons } from "./actions.js";
import { cards, paintMosaics } from "./cards.js";
import { h, show } from "./dom.js";
import { Graph } from "./graph.js";
import { OwnEntry } from "./journal.js";
import { hasWorker, operationFields, ownAttemptsPanel, stepSentence } from "./operation.js";
import { badge, caveat, idText, panel } from "./parts.js";
import { link, listLink } from "./place.js";
import { RunView } from "./run.js";
import { canBeSteered, moveButton } from "./run_actions.js";
import { scheduleFields, ScheduleView } from "./schedule.js";
import { scheduleButtons } from "./schedule_actions.js";
import { scheduleBadge } from "./schedule_parts.js";
import { attemptsPanel, inputPanel } from "./step.js";
import { summary } from "./summary.js";
import { sendButton, takesItems } from "./topic_actions.js";
import { TopicsPanel } from "./topics_panel.js";
import { ValuePanel } from "./values.js";
import { absolute, grouped, inputOf, outcomeOf, relative, roundOf, standing, unreadText } from "./words.js";
import { Workflow } from "./workflow.js";

const MOST_ANCESTORS = 4;

/**
 * @param {Snapshot} promise
 * @param {[string, Child][]} more What its parent's journal says of it, or a schedule's settings.
 */
function fields(promise, more) {
  const time = (/** @type {string | undefined} */ at) =>
    at && h("span", {}, absolute(at), " ", h("span", { class: "muted" }, `(${relative(at)})`));
  const queue = (/** @type {string | undefined} */ name) => name && listLink({ queue: name }, name, "id");
  const tags = Object.entries(promise.tags ?? {}).map((pair) =>
    listLink({ tag: [pair.join("=")] }, pair.join("="), "tag"),
  );
  // A schedule shows the options of its runs.
  const step = promise.submit ?? promise;
  /** @type {[string, Child][]} */
  const rows = [
    ["Kind", promise.kind],
    ...more,
    ["Round", roundOf(promise) > 1 && grouped(roundOf(promise))],
    ["Version", promise.run && String(promise.run.version || "none")],
    ["Lowest version", step.min_version?.toString()],
    ["Parent", promise.parent && link(promise.parent)],
    ["Schedule", promise.schedule && link(promise.schedule)],
    ["Scheduled for", time(promise.scheduled_time)],
    ["Tags", tags.length > 0 && h("span", {}, ...tags)],
    ["Losers", promise.cancel_losers && "cancelled when it settles"],
    ["Queue", queue(step.queue)],
    ["Catch queue", queue(promise.catch_queue)],
    ["Group", step.group && idText(step.group)],
    ["Priority", step.priority?.toString()],
    ["Stage", promise.stage],
    ["On failure", step.hold && "held for a retry"],
    ["Last failure", !promise.history && promise.last_failure],
    ["Lease", step.lease],
    ["Attempt timeout", step.attempt_timeout],
    ["Back-off", step.backoff],
    ["Longest back-off", step.max_backoff],
    ["Heartbeat", promise.heartbeat],
    ["Created", time(promise.create_time)],
    ["Deadline", time(promise.deadline)],
    [promise.kind === "take" ? "Gives up" : "Fires", time(promise.fire_time)],
    ["Settled", time(promise.settle_time)],
    ["Revision", promise.revision?.toString()],
  ];
  const given = rows.filter(([, content]) => content);
  const list = h("dl", {}, ...given.flatMap(([name, content]) => [h("dt", {}, name), h("dd", {}, content)]));
  return panel({ id: "fields", title: "Details" }, list);
}

/** @param {Branch} graph */
function graphPanel(graph) {
  if (graph.branches.length === 0 && !graph.inputs) return undefined;
  const waits = !graph.promise.revision && graph.branches.some(({ promise }) => !promise.revision);
  const title = waits ? "What it waits for" : "What it waited for";
  return panel({ id: "graph", title }, h("div", { class: "scroller" }, cards(graph)));
}

export class Detail {
  /** The promise that the graph and the ancestors were read for. An id is free again once deleted. */
  #identity = "";
  /** The outermost first. @type {Snapshot[]} */
  #ancestors = [];
  /**
   * The operation of a run that the promise stands for, and whether that run has a worker.
   * @type {{entry: Entry, worked: boolean} | undefined}
   */
  #operation;

  /** @param {Context} context */
  constructor(context) {
    this.context = context;
    this.graph = new Graph(context.api, context.place.id);
    this.workflow = new Workflow(context);
    this.run = new RunView(context);
    this.schedule = new ScheduleView(context.api);
    this.topics = new TopicsPanel(context);
    this.ownEntry = new OwnEntry(context.api);
    this.outcome = new ValuePanel(context, "outcome");
    this.input = new ValuePanel(context, "input");
  }

  /** @param {Snapshot} promise */
  async #readAncestors(promise) {
    const ancestors = [];
    for (let last = promise; last.parent && ancestors.length < MOST_ANCESTORS; ancestors.unshift(last)) {
      last = await this.context.api.get(last.parent);
    }
    return ancestors;
  }

  /** @param {Snapshot} promise */
  async #readOperation(promise) {
    const { api } = this.context;
    const parent = this.#ancestors.at(-1);
    // Someone may make a promise for a run before a worker has leased that.
    if (!parent || !(parent.run || parent.stage)) return undefined;
    const run = await api.get(parent.id);
    const entry = await this.ownEntry.read(promise, run);
    const undoId = entry && promise.state === "pending" && run.run?.undo;
    const undo = undoId ? await api.get(undoId) : undefined;
    return entry && { entry, worked: hasWorker(run, undo) };
  }

  /** @param {Snapshot} promise */
  #trail({ schedule }) {
    if (schedule)
      return h("nav", { class: "trail", "aria-label": "Its schedule" }, "A run of", link(schedule));
    if (this.#ancestors.length === 0) return undefined;
    const steps = [this.#ancestors[0].parent && "…", ...this.#ancestors.map(({ id }) => link(id))];
    const items = steps.map((step) => step && h("li", {}, step));
    return h("nav", { class: "trail", "aria-label": "Ancestors" }, "Part of", h("ol", {}, ...items));
  }

  /** @param {Status} status */
  async refresh({ revision }) {
    const {
      api,
      place: { id },
      refreshSoon,
    } = this.context;
    const found = await api.get(id);
    const promise = found.run ? await this.run.read(found) : found;
    const identity = `${promise.create_time} ${promise.parent}`;
    const isNew = identity !== this.#identity;
    if (isNew) {
      this.graph = new Graph(api, id);
      this.topics.forget();
      this.#ancestors = await this.#readAncestors(promise);
      this.#identity = identity;
    }
    // A settled parent can still have clean-up that is held.
    const mayBeHeldUp = promise.state === "pending" || promise.child_count;
    const [explanation, source, operation] = await Promise.all([
      mayBeHeldUp ? api.read("explain", { id, max_nodes: 1, survey: true }) : undefined,
      promise.source ? api.get(promise.source) : undefined,
      this.#readOperation(promise),
      !promise.run && this.workflow.read(promise),
      this.topics.read(promise),
      promise.kind === "schedule" && this.schedule.read(promise),
    ]);
    this.#operation = operation;
    // The first reading of a wide join takes a while, and the rest need not wait for it.
    const early = isNew ? setTimeout(() => this.#draw(promise, explanation, source), 200) : undefined;
    const graph = await this.graph.update(revision).finally(() => clearTimeout(early));
    // It may have settled between the calls.
    if (promise.state === "pending" && graph.promise.revision) refreshSoon();
    this.#draw(promise, explanation, source, graph);
  }

  /**
   * @param {Snapshot} promise
   * @param {Explanation} [explanation]
   * @returns {Particulars}
   */
  #particulars(promise, explanation) {
    if (promise.run) return this.run.particulars(promise, explanation?.survey);
    if (promise.kind === "schedule") return this.schedule.particulars(promise);
    const operation = this.#operation;
    return { sentence: operation && stepSentence(operation.entry, operation.worked) };
  }

  /**
   * @param {Snapshot} promise
   * @param {Explanation} [explanation]
   * @param {Snapshot} [source]
   * @param {Branch} [graph]
   */
  #draw(promise, explanation, source, graph) {
    if (this.context.api.signal.aborted) return;
    const isStep = promise.max_attempts !== undefined;
    const isSchedule = promise.kind === "schedule";
    const outcome = outcomeOf(promise);
    const { entry, worked = false } = this.#operation ?? {};
    const own = [
      outcome && this.outcome.draw({ title: promise.state === "rejected" ? "Reason" : "Value" }, outcome),
      this.topics.draw(promise),
      ...(promise.run ? this.run.draw(promise) : []),
      ...(isSchedule ? this.schedule.draw(promise) : []),
      promise.submit &&
        this.input.draw({ title: "Input" }, inputOf(promise.submit), "Its runs are given no value."),
      entry && ownAttemptsPanel(entry, worked),
      isStep && inputPanel(this.input, promise, source),
      // A suspension takes back the attempt of a run.
      isStep && (promise.history || !promise.run) && attemptsPanel(promise),
      !promise.run && this.workflow.draw(promise),
    ].filter(Boolean);
    const sources = graph && graphPanel(graph);
    const details = fields(
      promise,
      entry ? operationFields(entry, worked) : isSchedule ? scheduleFields(promise) : [],
    );
    // The graph gets the whole width.
    const panels =
      own.length > 0
        ? [h("div", { class: "columns" }, h("div", { class: "stack" }, ...own), details), sources]
        : [sources, details];
    const sign = isSchedule ? scheduleBadge(promise) : badge(standing(promise));
    const heading = h("div", {}, this.#trail(promise), h("h1", {}, idText(promise.id), sign));
    const buttons = [
      takesItems(promise) && sendButton(promise, this.topics.openTopic),
      canBeSteered(promise) && moveButton(promise),
      ...(isSchedule && promise.state === "pending" ? scheduleButtons(promise) : []),
      ...promiseButtons(promise),
    ];
    const particulars = this.#particulars(promise, explanation);
    const setAside = entry?.set_aside && caveat("A retry has set this aside, so its run no longer uses it.");
    const left = promise.state !== "pending" && unreadText(promise);
    const notes = [setAside, left && caveat(`It ended with ${left}.`), ...(particulars.notes ?? [])];
    show(
      this.context.root,
      h("div", { class: "title" }, heading, h("div", { class: "actions" }, ...buttons)),
      summary(promise, explanation, { ...particulars, notes }),
      ...(promise.error ? [] : panels),
    );
    if (graph) paintMosaics(graph);
  }
}
