// Promises, times and numbers in words.

/** @import {Queue, Snapshot} from "./api.js" */

/** @param {number} number */
export const grouped = (number) => number.toLocaleString("en");

/**
 * @param {number} number
 * @param {string} noun
 */
export const counted = (number, noun) => `${grouped(number)} ${noun}${number === 1 ? "" : "s"}`;

/** @type {[string, number][]} */
const UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["m", 60_000],
  ["s", 1000],
];

/**
 * A length of time, in its two largest units.
 * @param {number} milliseconds
 */
export function duration(milliseconds) {
  if (milliseconds < 1000) return `${Math.max(0, Math.round(milliseconds))}ms`;
  if (milliseconds < 60_000) return `${Math.floor(milliseconds / 100) / 10}s`;
  const first = UNITS.findIndex(([, length]) => milliseconds >= length);
  const [[large, length], [small, part]] = UNITS.slice(first);
  const rest = Math.floor((milliseconds % length) / part);
  return `${Math.floor(milliseconds / length)}${large}${rest > 0 ? ` ${rest}${small}` : ""}`;
}

/** @param {string} time */
export function relative(time) {
  const ahead = Date.parse(time) - Date.now();
  const size = Math.abs(ahead);
  if (size < 1000) return "just now";
  const [unit, length] = UNITS.find(([, each]) => size >= 2 * each) ?? ["s", 1000];
  const span = `${Math.floor(size / length)}${unit}`;
  return ahead > 0 ? `in ${span}` : `${span} ago`;
}

/** @param {string} time */
export const absolute = (time) => `${time.slice(0, 19).replace("T", " ")} UTC`;

/**
 * The time by which a list selects and sorts a promise.
 * @param {Snapshot} promise
 */
export const timeOf = (promise) => promise.settle_time ?? promise.create_time ?? "";

/**
 * A value as text, which is empty if there is none.
 * @param {unknown} value
 * @param {number} most Characters.
 * @param {number} [indent]
 */
export function valueText(value, most, indent) {
  if (value === null || value === undefined) return "";
  const size = /** @type {{$reference?: {size?: unknown}}} */ (value).$reference?.size;
  if (size !== undefined) return "(too large to show here)";
  const text = typeof value === "string" ? value : JSON.stringify(value, null, indent);
  return text.length > most ? `${text.slice(0, most)}…` : text;
}

/** @param {Snapshot} promise */
export const outcomeOf = (promise) => (promise.state === "fulfilled" ? promise.value : promise.reason);

/**
 * Its state, but "held" for a pending step that waits for a person.
 * @param {Snapshot} promise
 */
export const standing = (promise) => (promise.stage === "held" ? "held" : promise.state);

/** @param {Queue} queue */
export const lacksWorker = (queue) =>
  !queue.paused && queue.queued > 0 && queue.leased === 0 && queue.idle_workers === 0;

/**
 * Where a promise stands, on one line.
 * @param {Snapshot} promise
 */
export function outline(promise) {
  if (promise.error) return promise.error;
  const { cause, count, input_count, settled_count, stage, task_queue } = promise;
  if (promise.state !== "pending") {
    return [cause !== "rejected" && cause, valueText(outcomeOf(promise), 120)].filter(Boolean).join(": ");
  }
  if (stage === "held")
    return [`held in ${task_queue}`, valueText(promise.last_failure, 120)].filter(Boolean).join(": ");
  const parts = [];
  if (input_count !== undefined) {
    parts.push(
      settled_count === undefined
        ? counted(input_count, "input")
        : `${grouped(settled_count)} of ${grouped(input_count)} settled`,
      count !== undefined && `needs ${grouped(count)}`,
    );
  }
  if (task_queue && stage !== "adopting") parts.push(`${stage} in ${task_queue}`);
  if (stage === "awaiting-source") parts.push("awaits its source");
  parts.push(
    promise.attempts && `attempt ${promise.attempts} of ${promise.max_attempts}`,
    promise.adopted && `locked in to ${promise.adopted}`,
    promise.implicit && "not yet created",
    promise.fire_time && `fires ${relative(promise.fire_time)}`,
    promise.deadline && `times out ${relative(promise.deadline)}`,
  );
  return parts.filter(Boolean).join(", ") || "awaits an answer";
}
