// A queue's limits in words.

/** @import {Limit, Queue} from "./api.js" */

import { counted, grouped } from "./words.js";

/**
 * Each limit in a few words, and as the reason why a task waits.
 * @type {Record<Limit, {name: string, reason: string}>}
 */
export const LIMITS = {
  paused: { name: "pause", reason: "the queue is paused" },
  concurrency: { name: "limit of leases", reason: "the queue has as many leases as it may" },
  rate: { name: "rate", reason: "the queue has used up its rate" },
  "group-concurrency": { name: "limit of leases", reason: "its group has as many leases as it may" },
  "group-rate": { name: "rate", reason: "its group has used up its rate" },
  "group-runs": { name: "limit of runs", reason: "its group has as many runs as it may" },
};

/**
 * What each limit of a queue is set to.
 * @param {Queue} queue
 * @returns {Partial<Record<Limit, string>>}
 */
export const settingsOf = ({ concurrency, rate, group_concurrency, group_rate, group_runs }) => ({
  concurrency: concurrency ? `${grouped(concurrency)} at once` : undefined,
  rate,
  "group-concurrency": group_concurrency ? `${grouped(group_concurrency)} at once` : undefined,
  "group-rate": group_rate,
  "group-runs": group_runs ? counted(group_runs, "run") : undefined,
});

/**
 * A line for the queue's own limits and one for those of each group, as far as it has any.
 * @param {Queue} queue
 */
export function limitLines(queue) {
  const settings = settingsOf(queue);
  const list = (/** @type {Limit[]} */ ...limits) =>
    limits.flatMap((each) => settings[each] ?? []).join(", ");
  const ofGroups = list("group-concurrency", "group-rate", "group-runs");
  const lines = [list("concurrency", "rate"), ofGroups && `each group: ${ofGroups}`].filter(Boolean);
  return lines.length > 0 ? lines : ["none"];
}

/**
 * The limit that holds back all of a queue's tasks, in words, unless it is only paused.
 * @param {Queue} queue
 */
export function reachedLimit({ limit }) {
  if (!limit || limit === "paused") return undefined;
  return limit.startsWith("group-") ? "its group limits" : `its ${LIMITS[limit].name}`;
}
