// Says why a promise stands as it does.

/** @import {Explanation, Snapshot} from "./api.js" */
/** @import {Child} from "./dom.js" */

import { h } from "./dom.js";
import { link } from "./place.js";
import { counted, grouped, lacksWorker, relative } from "./words.js";

const MOST_NAMED = 3;

/** @param {string[]} ids */
const named = (ids) => ids.slice(0, MOST_NAMED).flatMap((id, i) => [i > 0 && ", ", link(id)]);

/**
 * @param {Explanation} explanation Of a pending promise.
 * @returns {Child[]}
 */
function waiting({ nodes, truncated, leaves_scope }) {
  const [{ promise }, ...rest] = nodes;
  const ends = rest.filter((node) => node.sources.length === 0).map((node) => node.promise.id);
  if (ends.length > 0) {
    const others = ends.length - MOST_NAMED;
    return [
      "Waiting for ",
      ...named(ends),
      truncated ? " and many more" : others > 0 && ` and ${grouped(others)} more`,
    ];
  }
  const { kind, stage, stage_end_time = "", task_queue, awaited_count = 0 } = promise;
  if (leaves_scope) return ["Waiting for promises outside the scope of your token."];
  if (nodes[0].sources.length > 0) return ["Waiting for a ring of promises that wait for each other."];
  if (kind === "timer") return ["Waiting for its time."];
  if (stage === "held") return ["It has failed, and is held until someone retries or cancels it."];
  if (stage === "suspended") return [`Suspended until any of ${counted(awaited_count, "promise")} settles.`];
  if (stage === "delayed" || stage === "backing-off")
    return [`Its task will be queued ${relative(stage_end_time)}.`];
  if (task_queue) return [`Waiting for a worker of queue ${task_queue} to answer.`];
  return ["Waiting for someone to resolve or reject it."];
}

/**
 * @param {Snapshot} promise
 * @param {Explanation} [explanation]
 * @returns {Child[]}
 */
function sentence({ state, id, cause, origin, decided_by, error }, explanation) {
  if (error) return [error];
  if (state === "pending") return explanation ? waiting(explanation) : [];
  if (state === "fulfilled") return decided_by ? ["Decided by ", link(decided_by)] : [];
  const why = cause === "rejected" ? "Rejected" : `Rejected (${cause})`;
  return origin && origin !== id ? [`${why} at `, link(origin)] : [why];
}

/**
 * @param {Explanation} explanation
 * @returns {Child[][]}
 */
function obstacles({ nodes, queues }) {
  const held = nodes
    .slice(1)
    .filter(({ promise }) => promise.stage === "held")
    .map(({ promise }) => promise.id);
  const stalled = queues.filter((queue) => queue.paused || lacksWorker(queue));
  return [
    ...(held.length > 0 ? [[`It waits for ${counted(held.length, "held step")}: `, ...named(held)]] : []),
    ...stalled.map(({ name, queued, paused }) => [
      `Queue ${name} has ${counted(queued, "task")} and ${paused ? "is paused" : "no worker"}.`,
    ]),
  ];
}

/**
 * @param {Snapshot} promise
 * @param {Explanation} [explanation]
 */
export function summary(promise, explanation) {
  const warnings = (explanation ? obstacles(explanation) : []).map((words) =>
    h("p", { class: "warning" }, ...words),
  );
  return h("div", { id: "summary" }, h("p", {}, ...sentence(promise, explanation)), ...warnings);
}
