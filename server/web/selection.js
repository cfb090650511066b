// Turns the list's filters into a selector that picks nothing that they do not show.

/** @import {Api} from "./api.js" */
/** @import {Filters} from "./place.js" */

import { activeFilters } from "./place.js";
import { grouped } from "./words.js";

/**
 * @typedef {"cancel" | "retry" | "delete"} Operation
 * @typedef {{ids?: string[], prefix?: string, tags?: Record<string, string>, queue?: string,
 *   all?: boolean, state?: string}} Selector
 * @typedef {{selector: Selector, spared?: number}} Selection
 *   `spared` counts the `finally` steps that match, and that the selector leaves out.
 */

const MOST_IDS = 10_000;
const IN_A_SELECTOR = ["prefix", "tag", "queue", "state"];

/**
 * Whether an operation could act on anything that the filters show.
 * @param {Operation} operation
 * @param {Filters} filters
 */
export function applies(operation, { state, stage, cause }) {
  const settled = (state && state !== "pending") || cause || stage === "settled";
  if (operation === "delete") return Boolean(settled) || !(state || stage);
  return !settled && (operation === "cancel" || ["", "held", "backing-off"].includes(stage));
}

/**
 * A selector has only some of the list's filters. For the others, this reads the ids that match.
 * @param {Api} api
 * @param {Operation} operation One that `applies`.
 * @param {Filters} filters
 * @returns {Promise<Selection>}
 */
export async function select(api, operation, filters) {
  if (activeFilters(filters).every(([name]) => IN_A_SELECTOR.includes(name))) {
    const { prefix, queue, tag, state } = filters;
    const selector = {
      ...(prefix && { prefix }),
      ...(queue && { queue }),
      ...(tag.length > 0 && { tags: Object.fromEntries(tag.map((each) => each.split(/=(.*)/s, 2))) }),
      ...(!prefix && !queue && tag.length === 0 && { all: true }),
      ...(operation === "delete" && state && { state }),
    };
    return { selector };
  }
  const state = operation === "delete" ? filters.state : "pending";
  const { promises, next } = await api.list({ ...filters, state, sort: "oldest" }, MOST_IDS + 1);
  if (next || promises.length > MOST_IDS) {
    throw new Error(
      `These filters can select at most ${grouped(MOST_IDS)} promises, and there are too many to read. ` +
        "Narrow them, or filter only by prefix, tags, queue and state.",
    );
  }
  // To name a `finally` is to cancel it, whereas a selection leaves it to run.
  const spares = operation === "cancel" && filters.kind !== "finally";
  const ids = promises.filter(({ kind }) => !spares || kind !== "finally").map(({ id }) => id);
  return { selector: { ids }, spared: promises.length - ids.length };
}
