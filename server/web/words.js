// Promises, times and numbers in words.

/** @import {Item, Queue, QueueVersion, Snapshot} from "./api.js" */

import { now } from "./clock.js";

const MOST_IN_OUTLINE = 80;

/** @param {number} number */
export const grouped = (number) => number.toLocaleString("en");

/**
 * @param {number} number
 * @param {string} noun
 */
export const counted = (number, noun) =>
  `${grouped(number)} ${number === 1 ? noun : `${noun.replace(/(?<=[^aeiou])y$/, "ie")}s`}`;

const ORDINALS = new Intl.PluralRules("en", { type: "ordinal" });
/** @type {Record<string, string>} */
const ORDINAL_ENDINGS = { one: "st", two: "nd", few: "rd", other: "th" };

/** @param {number} number */
export const ordinal = (number) => `${grouped(number)}${ORDINAL_ENDINGS[ORDINALS.select(number)]}`;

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
  const ahead = Date.parse(time) - now();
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

/** @param {number} bytes */
export function sizeText(bytes) {
  if (bytes < 10_000) return counted(bytes, "byte");
  return bytes < 1e6
    ? `${grouped(Math.round(bytes / 1e3))} kB`
    : `${grouped(Math.round(bytes / 1e5) / 10)} MB`;
}

/** @param {string} text */
export const bytesIn = (text) => new TextEncoder().encode(text).length;

/**
 * The start of a text, which does not end in half a character.
 * @param {string} text
 * @param {number} most
 */
export const startOf = (text, most) => text.slice(0, most).replace(/[\ud800-\udbff]$/, "");

/**
 * A value, a reason or an input. `form` is the server's word for it, and `type` a blob's media type.
 * @typedef {{form: string, value: unknown, type?: string, size?: number}} Content
 */

/**
 * @param {Snapshot} promise
 * @returns {Content | undefined}
 */
export const outcomeOf = ({ state, form, value, reason, type, size }) =>
  form ? { form, value: state === "fulfilled" ? value : reason, type, size } : undefined;

/**
 * @param {Partial<Snapshot>} step
 * @returns {Content | undefined}
 */
export const inputOf = ({ input_form, input, input_type, input_size }) =>
  input_form ? { form: input_form, value: input, type: input_type, size: input_size } : undefined;

/**
 * @param {Item} item
 * @returns {Content | undefined}
 */
export const contentIn = ({ form, value, type, size }) => (form ? { form, value, type, size } : undefined);

/** @param {Content} content */
export const typeName = ({ form, type }) => type ?? (form === "json" ? "JSON" : form);

/**
 * How a value that is at hand is written out.
 * @param {Content} content
 * @returns {"text" | "json" | "base64"}
 */
export function notationOf({ form, type = "", value }) {
  if (form === "json" || form === "list" || /^(application\/|[^;]*\+)json\s*(;|$)/i.test(type)) return "json";
  return typeof value === "string" ? "text" : "base64";
}

/**
 * @param {Content} content One that is no reference.
 * @param {number} [indent]
 * @returns {string}
 */
export function valueText(content, indent) {
  const { value } = content;
  const notation = notationOf(content);
  if (notation === "json") return JSON.stringify(value, null, indent);
  return notation === "text" ? String(value) : /** @type {{$base64: string}} */ (value).$base64;
}

/**
 * The type and the size of a value.
 * @param {Content} content
 */
export function description(content) {
  const { form, size = 0, value } = content;
  if (form === "reference") return `About ${sizeText(size)}`;
  if (form === "list")
    return `A list of ${counted(/** @type {unknown[]} */ (value).length, "item")}, as JSON`;
  return `${form === "text" ? "Text" : typeName(content)}, ${sizeText(size)}`;
}

/**
 * A text if it is short, and otherwise its start and its size.
 * @param {string} text
 * @param {number} [bytes]
 */
export const brief = (text, bytes) =>
  text.length > MOST_IN_OUTLINE
    ? `${startOf(text, MOST_IN_OUTLINE)}… (${sizeText(bytes ?? bytesIn(text))})`
    : text;

/** @param {Content} content */
function preview(content) {
  const { form, size } = content;
  if (form === "reference") return `a value of about ${sizeText(size ?? 0)}`;
  if (notationOf(content) === "base64") return `${typeName(content)} (${sizeText(size ?? 0)})`;
  return size === 0
    ? `empty ${typeName(content)}`
    : `${typeName(content)}: ${brief(valueText(content), size)}`;
}

/**
 * Its state, but "held" for a pending step that waits for a person.
 * @param {Snapshot} promise
 */
export const standing = (promise) => (promise.stage === "held" ? "held" : promise.state);

/**
 * Whether a promise is for its run's worker to settle. Only a run gives a parent to one that nobody
 * has created.
 * @param {Snapshot} promise
 */
export const isLocalStep = ({ implicit, parent, adopted }) => Boolean(implicit && parent && !adopted);

/**
 * Such as "3 unread messages", or nothing if it has none.
 * @param {Snapshot} promise
 */
export function unreadText({ topics = [] }) {
  const total = topics.reduce((sum, { unread = 0 }) => sum + unread, 0);
  return total > 0 ? counted(total, "unread message") : undefined;
}

/**
 * A run's round, counted from 1.
 * @param {Snapshot} run
 */
export const roundOf = ({ run }) => (run?.restarts ?? 0) + 1;

/**
 * A queue whose limits hold back all of its tasks has nothing that a worker could take.
 * @param {Queue} queue
 */
export const lacksWorker = (queue) =>
  !queue.paused && !queue.limit && queue.queued > 0 && queue.leased === 0 && queue.idle_workers === 0;

/**
 * The versions that have runs and no worker. Workers of other versions cannot take those.
 * @param {Queue} queue
 */
export const strandedVersions = ({ versions = [] }) =>
  versions.filter(({ runs, has_worker }) => runs > 0 && !has_worker);

/** @param {number} version */
export const versionName = (version) => (version > 0 ? `version ${version}` : "the unversioned function");

/** @param {QueueVersion} version */
export const versionText = ({ version, runs, has_worker }) =>
  `${version > 0 ? `version ${version}` : "unversioned"}: ${counted(runs, "run")}` +
  (has_worker ? "" : ", no worker");

/** @param {Snapshot} schedule */
export const timesText = ({ cron, zone, every }) => (cron ? `${cron} in ${zone}` : `every ${every}`);

/** @param {Snapshot} schedule One that is pending. */
function scheduleOutline(schedule) {
  const { problem, paused, next_times: [next] = [] } = schedule;
  const plan = problem ?? (paused ? "paused" : next && `next ${relative(next)}`);
  return [timesText(schedule), plan].filter(Boolean).join(", ");
}

/**
 * Where a promise stands, in a few words.
 * @param {Snapshot} promise
 */
export function outline(promise) {
  if (promise.error) return promise.error;
  const { kind, cause, count, input_count, settled_count, stage, task_queue } = promise;
  if (promise.state !== "pending") {
    const outcome = outcomeOf(promise);
    return [cause !== "rejected" && cause, outcome && preview(outcome)].filter(Boolean).join(", ");
  }
  if (kind === "schedule") return scheduleOutline(promise);
  if (stage === "held")
    return [`held in ${task_queue}`, brief(promise.last_failure ?? "")].filter(Boolean).join(": ");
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
    promise.group && `group ${promise.group}`,
    promise.priority && `priority ${promise.priority}`,
    promise.run?.version && versionName(promise.run.version),
    roundOf(promise) > 1 && `round ${grouped(roundOf(promise))}`,
    promise.attempts && `attempt ${promise.attempts} of ${promise.max_attempts}`,
    promise.adopted && `locked in to ${promise.adopted}`,
    promise.implicit && !promise.parent && "not yet created",
    isLocalStep(promise) && "a local step of its run",
    kind === "take" && "awaits a message",
    promise.fire_time && `${kind === "take" ? "gives up" : "fires"} ${relative(promise.fire_time)}`,
    promise.deadline && `times out ${relative(promise.deadline)}`,
    unreadText(promise),
  );
  return parts.filter(Boolean).join(", ") || "awaits an answer";
}
