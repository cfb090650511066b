// Promises, times and numbers in words.

/** @import {Queue, Snapshot} from "./api.js" */

/** @param {number} number */
export const grouped = (number) => number.toLocaleString("en");

/**
 * @param {number} number
 * @param {string} noun
 */
export const counted = (number, noun) => `${grouped(number)} ${noun}${number === 1 ? "" : "s"}`;

/** @param {string} time */
export function relative(time) {
  const seconds = (Date.parse(time) - Date.now()) / 1000;
  const size = Math.abs(seconds);
  /** @type {[string, number][]} */
  const units = [["d", 86_400], ["h", 3_600], ["m", 60]];
  const [unit, length] = units.find(([, each]) => size >= 2 * each) ?? ["s", 1];
  const span = `${Math.floor(size / length)}${unit}`;
  if (size < 1) return "just now";
  return seconds > 0 ? `in ${span}` : `${span} ago`;
}

/**
 * The value or the reason of a settled promise; empty if it has none.
 * @param {Snapshot} promise
 * @param {number} most Characters.
 * @param {number} [indent]
 */
export function held(promise, most, indent) {
  const value = promise.state === "fulfilled" ? promise.value : promise.reason;
  if (value === null || value === undefined) return "";
  const size = /** @type {{$reference?: {size?: unknown}}} */ (value).$reference?.size;
  if (size !== undefined) return "(too large to show here)";
  const text = typeof value === "string" ? value : JSON.stringify(value, null, indent);
  return text.length > most ? `${text.slice(0, most)}…` : text;
}

/**
 * A waiting worker gets a task at once, so tasks that wait while none is held have nobody.
 * @param {Queue} queue
 */
export const lacksWorker = (queue) => queue.queued > 0 && queue.leased === 0;

/**
 * Where a promise stands, on one line.
 * @param {Snapshot} promise
 */
export function outline(promise) {
  if (promise.error) return promise.error;
  const { cause, count, input_count, settled_count, stage, task_queue } = promise;
  const parts = [];
  if (promise.state !== "pending") {
    parts.push(cause !== "rejected" && cause, held(promise, 80));
    return parts.filter(Boolean).join(": ");
  }
  if (input_count !== undefined) {
    parts.push(
      settled_count === undefined
        ? counted(input_count, "input")
        : `${grouped(settled_count)} of ${grouped(input_count)} settled`,
      count !== undefined && `needs ${grouped(count)}`,
    );
  }
  if (task_queue && stage !== "adopting") parts.push(`${stage} in ${task_queue}`);
  if (stage === "awaiting-source") parts.push(`for queue ${promise.queue ?? promise.catch_queue}`);
  parts.push(
    promise.attempts && `attempt ${promise.attempts} of ${promise.max_attempts}`,
    promise.adopted && "locked in",
    promise.implicit && "not yet created",
    promise.fire_time && `fires ${relative(promise.fire_time)}`,
    promise.deadline && `times out ${relative(promise.deadline)}`,
  );
  const age = promise.create_time ? `made ${relative(promise.create_time)}` : "";
  return parts.filter(Boolean).join(", ") || age;
}
