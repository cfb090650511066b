// One operation of a run in words: how it stands, how long it took, and how its attempts went.

/** @import {Attempt, Entry, Snapshot} from "./api.js" */
/** @import {Child} from "./dom.js" */

import { now } from "./clock.js";
import { h } from "./dom.js";
import { isPending } from "./journal.js";
import { badge, idText, panel } from "./parts.js";
import { link } from "./place.js";
import { attemptRow, KEPT_ATTEMPTS } from "./step.js";
import { messageLink, phaseOfFulfilled, topicOperationOf } from "./topic_operations.js";
import { duration, relative, standing } from "./words.js";

// The server's failures for an attempt whose end nobody reported, so that its length is not known.
const UNTIMED_FAILURES = ["it was cut short", "the step settled before the worker answered"];

/**
 * Whether a worker may be running bodies of a run. One that is rejected while it is leased hands
 * that lease to its undo, until they have ended.
 * @param {Snapshot} run
 * @param {Snapshot} [undo]
 */
export const hasWorker = (run, undo) =>
  run.stage === "leased" || (undo?.stage === "leased" && !undo.history);

/**
 * The style and the words of an operation's badge.
 * @param {Entry} entry
 * @param {boolean} worked As `hasWorker` says of its run.
 * @returns {[string, string]}
 */
export function phaseOf(entry, worked) {
  const { type, promise, history = [], retry_time } = entry;
  if (entry.set_aside) return ["unknown", "set aside"];
  if (promise.state === "fulfilled") return phaseOfFulfilled(entry) ?? ["fulfilled", "done"];
  if (!isPending(entry)) return ["rejected", promise.cause === "cancelled" ? "cancelled" : "failed"];
  if (type !== "step") return [standing(promise), promise.stage === "held" ? "held" : "waiting"];
  if (retry_time) return ["pending", "backing off"];
  if (history.at(-1)?.end_time) return ["pending", "due"];
  return worked ? ["pending", "running"] : ["unknown", "interrupted"];
}

/** @param {Attempt} attempt */
const isUntimed = ({ failure = "" }) => UNTIMED_FAILURES.includes(failure);

/**
 * An operation's promise with the times of its attempts, as a timeline takes it. An attempt that no
 * worker is making does not go on until now.
 * @param {Entry} entry
 * @param {boolean} worked
 * @returns {Snapshot}
 */
export function lifeOf({ promise, history }, worked) {
  const last = history?.at(-1);
  if (!history || !last) return promise;
  // Earlier attempts may no longer be kept.
  const create_time = history.length < KEPT_ATTEMPTS ? history[0].start_time : promise.create_time;
  const end = promise.settle_time ? last.end_time : !worked && !last.end_time ? last.start_time : undefined;
  return { ...promise, history, create_time, settle_time: end };
}

/**
 * How long an operation took, or has taken so far, with its back-offs.
 * @param {Entry} entry
 * @param {boolean} worked
 */
export function lengthOf(entry, worked) {
  const last = entry.history?.at(-1);
  if (last && !last.end_time && !worked) return "unknown";
  const { create_time = "", settle_time } = lifeOf(entry, worked);
  return duration((settle_time ? Date.parse(settle_time) : now()) - Date.parse(create_time));
}

/**
 * What followed an attempt that failed, if the step went on.
 * @param {Entry} entry
 * @param {number} index
 */
function backOff({ history = [], retry_time }, index) {
  const { end_time } = history[index];
  const next = history[index + 1]?.start_time ?? retry_time;
  if (!end_time || !next || isUntimed(history[index])) return undefined;
  const pause = duration(Date.parse(next) - Date.parse(end_time));
  return index + 1 < history.length ? `The next began ${pause} later` : `Backs off for ${pause}`;
}

/**
 * A step's attempts for its row of the journal, unless it has had one that did not fail.
 * @param {Entry} entry
 * @param {boolean} worked
 * @returns {Child}
 */
export function attemptLines(entry, worked) {
  const { history = [], retry_time } = entry;
  if (history.length < 2 && !(isPending(entry) && history[0]?.failure)) return undefined;
  const lines = history.map((attempt, i) => {
    const { start_time, end_time, failure } = attempt;
    const length = duration((end_time ? Date.parse(end_time) : now()) - Date.parse(start_time));
    if (isUntimed(attempt) || !(end_time || worked)) return h("li", {}, "Cut short");
    if (!failure) return h("li", {}, `${end_time ? "Ran" : "Running"} for ${length}`);
    const pause = backOff(entry, i);
    const text = h("span", { class: "id failure" }, failure);
    return h("li", {}, `Failed after ${length}: `, text, pause && ` · ${pause}`);
  });
  return h(
    "ul",
    { class: "tries muted outline", "aria-label": "Attempts" },
    history.length === KEPT_ATTEMPTS && h("li", {}, `Only the last ${KEPT_ATTEMPTS} attempts are kept`),
    ...lines,
    retry_time && h("li", {}, `The next attempt is due ${relative(retry_time)}`),
  );
}

/**
 * The attempts of a local step, for its own page.
 * @param {Entry} entry
 * @param {boolean} worked
 */
export function ownAttemptsPanel(entry, worked) {
  const { history = [], promise } = entry;
  if (history.length === 0) return undefined;
  const rows = history.map((attempt, i) =>
    attemptRow(attempt, promise.state === "fulfilled" && i === history.length - 1, {
      cutShort: isUntimed(attempt) || !(attempt.end_time || worked),
      sequel: backOff(entry, i),
    }),
  );
  const hint = [
    history.length > 1 && "The latest is first",
    history.length === KEPT_ATTEMPTS && `Only the last ${KEPT_ATTEMPTS} are kept`,
  ];
  return panel(
    { id: "attempts", title: "Attempts", hint: hint.filter(Boolean).join(". ") },
    h("ol", { class: "attempts" }, ...rows.reverse()),
  );
}

/**
 * What an operation's own page says of it beside its promise's fields.
 * @param {Entry} entry
 * @param {boolean} worked
 * @returns {[string, Child][]}
 */
export const operationFields = (entry, worked) => [
  ["Operation", h("span", {}, entry.type ?? "step or promise", " ", badge(...phaseOf(entry, worked)))],
  ["Message", messageLink(entry.promise.parent ?? "", topicOperationOf(entry)?.topic ?? "", entry)],
  ["Lasted", lengthOf(entry, worked)],
  // The server gives only the key of the latest redo.
  ["Idempotency key", !entry.set_aside && entry.key && idText(entry.key)],
  ["Error", [entry.error_name, entry.error_code].filter(Boolean).join(", ")],
];

/**
 * What a pending local step waits for, since it is not for someone to settle.
 * @param {Entry} entry
 * @param {boolean} worked
 * @returns {Child[] | undefined}
 */
export function stepSentence(entry, worked) {
  const { type, retry_time, promise } = entry;
  if (type !== "step" || !isPending(entry)) return undefined;
  const run = link(promise.parent ?? "");
  if (retry_time) return [`It backs off. Its next attempt is due ${relative(retry_time)}.`];
  const [, phase] = phaseOf(entry, worked);
  if (phase === "running") return ["The worker of ", run, " is running it."];
  if (phase === "due") return ["Its next attempt is due, and waits for a worker of ", run, "."];
  return ["It was interrupted, and no worker is running it for ", run, "."];
}

/**
 * An operation's name, less the prefix that a client gives to a wait or a patch. One on a topic has
 * no name of the user's, and is put in words.
 * @param {{name: string, type?: string}} operation
 */
export function nameOf(operation) {
  const { name, type } = operation;
  if ((type === "wait" || type === "patch") && name.startsWith(`${type}#`)) return name.slice(type.length + 1);
  return topicOperationOf(operation)?.title ?? name;
}

/**
 * The class of the element that shows `nameOf`.
 * @param {{name: string, type?: string}} operation
 */
export const nameStyleOf = (operation) => (topicOperationOf(operation) ? "worded" : "id");
