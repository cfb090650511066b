// Turns the list's filters into a selector that picks nothing that they do not show.

/** @import {Api, Snapshot} from "./api.js" */
/** @import {Filters} from "./place.js" */

import { LARGEST_PAGE } from "./api.js";
import { activeFilters } from "./place.js";
import { grouped } from "./words.js";

/**
 * @typedef {"cancel" | "retry" | "delete"} Operation
 * @typedef {{ids?: string[], prefix?: string, tags?: Record<string, string>, queue?: string,
 *   all?: boolean, state?: string, stage?: string}} Selector
 * @typedef {{selector: Selector, spared?: number, cleanUp?: number, endsSchedule?: boolean}} Selection
 *   Of the pending `finally` steps, `spared` counts those that the selector leaves out, and `cleanUp`
 *   those that it cancels. `endsSchedule` says that it cancels at least one schedule.
 * @typedef {Pick<Snapshot, "id" | "kind" | "state" | "parent">} Candidate
 */

const MOST_IDS = 100_000;
const MOST_CALLS = 400;
const IN_A_SELECTOR = ["prefix", "tag", "queue", "state"];
const RETRIED_STAGES = ["held", "backing-off"];

/**
 * Whether an operation could act on anything that the filters show.
 * @param {Operation} operation
 * @param {Filters} filters
 */
export function applies(operation, { state, stage, cause }) {
  const settled = (state && state !== "pending") || cause || stage === "settled";
  if (operation === "delete") return Boolean(settled) || !(state || stage);
  return !settled && (operation === "cancel" || !stage || RETRIED_STAGES.includes(stage));
}

/**
 * Selects promises by their ids. To name a `finally` is to cancel it, so a cancel leaves those out,
 * with their descendants, unless it is for nothing else.
 * @param {Operation} operation
 * @param {Candidate[]} promises
 * @returns {Selection}
 */
export function selectThese(operation, promises) {
  if (operation !== "cancel") return { selector: { ids: promises.map(({ id }) => id) } };
  const pending = promises.filter(({ state }) => state === "pending");
  const cleanUp = pending.filter(({ kind }) => kind === "finally").map(({ id }) => id);
  if (cleanUp.length === pending.length) return { selector: { ids: cleanUp }, cleanUp: cleanUp.length };
  /** @type {Map<string | undefined, string[]>} */
  const children = new Map();
  for (const { id, parent } of pending) children.get(parent)?.push(id) ?? children.set(parent, [id]);
  const spared = new Set(cleanUp);
  for (const id of spared) for (const child of children.get(id) ?? []) spared.add(child);
  const ids = pending.map(({ id }) => id).filter((id) => !spared.has(id));
  const endsSchedule = pending.some(({ kind }) => kind === "schedule");
  return { selector: { ids }, spared: cleanUp.length, endsSchedule };
}

/**
 * @param {Api} api
 * @param {Filters} filters
 */
async function readCandidates(api, filters) {
  /** @type {Candidate[]} */
  const candidates = [];
  let token = "";
  for (let calls = 0; calls < MOST_CALLS && candidates.length <= MOST_IDS; calls++) {
    const { promises, next } = await api.list({ ...filters, sort: "oldest" }, LARGEST_PAGE, token, 1);
    candidates.push(...promises.map(({ id, kind, state, parent }) => ({ id, kind, state, parent })));
    if (!next) return candidates;
    token = next;
  }
  return undefined;
}

/**
 * A selector has only some of the list's filters. For the others, this reads the ids that match.
 * @param {Api} api
 * @param {Operation} operation One that `applies`.
 * @param {Filters} filters
 * @returns {Promise<Selection>}
 */
export async function select(api, operation, filters) {
  const known = operation === "retry" ? [...IN_A_SELECTOR, "stage"] : IN_A_SELECTOR;
  if (activeFilters(filters).every(([name]) => known.includes(name))) {
    const { prefix, queue, tag, state, stage } = filters;
    const selector = {
      ...(prefix && { prefix }),
      ...(queue && { queue }),
      ...(tag.length > 0 && { tags: Object.fromEntries(tag.map((each) => each.split(/=(.*)/s, 2))) }),
      ...(!prefix && !queue && tag.length === 0 && { all: true }),
      ...(operation === "delete" && state && { state }),
      ...(stage && { stage }),
    };
    const schedules =
      operation === "cancel" && (await api.list({ ...filters, kind: "schedule", state: "pending" }, 1));
    return { selector, endsSchedule: schedules && schedules.promises.length > 0 };
  }
  const state = operation === "delete" ? filters.state : "pending";
  const stages = operation === "retry" && !filters.stage ? RETRIED_STAGES : [filters.stage];
  const parts = await Promise.all(stages.map((stage) => readCandidates(api, { ...filters, state, stage })));
  const candidates = parts.flatMap((part) => part ?? []);
  if (parts.includes(undefined) || candidates.length > MOST_IDS) {
    throw new Error(
      `These filters can select at most ${grouped(MOST_IDS)} promises, and there are too many to read. ` +
        "Narrow them, or filter only by prefix, tags, queue and state.",
    );
  }
  // A selection of the server's would leave every `finally` to run, even if it met nothing else.
  const selection = selectThese(operation, candidates);
  const unasked = selection.cleanUp && filters.kind !== "finally";
  return unasked ? { selector: { ids: [] }, spared: selection.cleanUp } : selection;
}
