// Says why a promise stands as it does.

/** @import {Explanation, Limit, Queue, Snapshot, Survey, Tally} from "./api.js" */
/** @import {Child} from "./dom.js" */

import { h } from "./dom.js";
import { LIMITS, reachedLimit, settingsOf } from "./limits.js";
import { caveat } from "./parts.js";
import { link } from "./place.js";
import { counted, grouped, lacksWorker, relative, strandedVersions, versionName } from "./words.js";

/**
 * What a journal says of a promise. Its `notes` cover the step `held`, and each version of a queue
 * that it `judges`.
 * @typedef {{sentence?: Child[], notes?: Child[], held?: string,
 *   judges?: (queue: Queue, version: number) => boolean}} Particulars
 */

const MOST_NAMED = 3;

/**
 * @param {Tally} tally
 * @param {boolean} [partial] Whether there may be more than it counts.
 * @returns {Child[]}
 */
function named({ ids, count }, partial) {
  const links = ids.slice(0, MOST_NAMED).flatMap((id, i) => [i > 0 && ", ", link(id)]);
  const others = count - MOST_NAMED;
  return [...links, others > 0 && ` and ${partial ? "at least " : ""}${grouped(others)} more`];
}

/**
 * @param {Snapshot} step
 * @param {Limit} limit What keeps its task from being leased.
 * @param {Survey} survey
 */
function heldBack({ task_queue }, limit, { queues }) {
  const queue = queues.find(({ name }) => name === task_queue);
  const setting = queue && settingsOf(queue)[limit];
  return `It is held back in queue ${task_queue}: ${LIMITS[limit].reason}${setting ? ` (${setting})` : ""}.`;
}

/**
 * @param {Explanation} explanation With only the node of a promise that was pending.
 * @returns {Child[]}
 */
function waiting({ nodes: [{ promise, limit }], truncated, leaves_scope, survey }) {
  if (promise.state !== "pending") return [];
  if (limit) return [heldBack(promise, limit, survey)];
  if (survey.ends.count > 0) return ["Waiting for ", ...named(survey.ends, survey.truncated)];
  const hasSources = truncated || leaves_scope;
  if (hasSources && survey.truncated) return ["Waiting for more promises than the server will follow."];
  if (hasSources && survey.leaves_scope) return ["Waiting for promises outside the scope of your token."];
  if (hasSources) return ["Waiting for a ring of promises that wait for each other."];
  const { kind, stage, stage_end_time = "", task_queue, awaited_count = 0 } = promise;
  if (kind === "timer") return ["Waiting for its time."];
  if (kind === "take") return ["Waiting for a message to its run."];
  if (stage === "held") return ["It has failed, and is held until someone retries or cancels it."];
  if (stage === "suspended" && promise.run) return ["Suspended until one of its operations settles."];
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
 * @param {Particulars} particulars
 * @returns {Child[]}
 */
function obstacles({ nodes: [{ promise, limit }], survey }, particulars) {
  const { held, held_below, queues, omits_queues, truncated, leaves_scope } = survey;
  const warning = (/** @type {Child[]} */ ...words) => h("p", { class: "warning" }, ...words);
  const steps = (/** @type {Tally} */ { count }) =>
    `${truncated ? "at least " : ""}${counted(count, "held step")}`;
  const stalled = queues.filter((queue) => queue.paused || lacksWorker(queue));
  // The sentence has named the limit that holds back the promise's own task.
  const limited = queues.filter(
    (queue) => reachedLimit(queue) && !(limit && queue.name === promise.task_queue),
  );
  const isNews = (/** @type {Tally} */ { count, ids }) => count > Number(ids[0] === (particulars.held ?? ""));
  const stranded = queues.flatMap((queue) =>
    strandedVersions(queue)
      .filter(({ version }) => !particulars.judges?.(queue, version))
      .map(
        ({ version, runs }) =>
          `Queue ${queue.name} has ${counted(runs, "run")} on ${versionName(version)}, which has no worker.`,
      ),
  );
  return [
    isNews(held) && warning(`It waits for ${steps(held)}: `, ...named(held, truncated)),
    isNews(held_below) && warning(`It has ${steps(held_below)} below it: `, ...named(held_below, truncated)),
    ...stalled.map(({ name, queued, paused }) =>
      warning(`Queue ${name} has ${counted(queued, "task")} and ${paused ? "is paused" : "no worker"}.`),
    ),
    ...limited.map((queue) =>
      caveat(`Queue ${queue.name} has ${counted(queue.queued, "task")} held back by ${reachedLimit(queue)}.`),
    ),
    ...stranded.map((text) => warning(text)),
    truncated && caveat("Its graph is too large to search whole, so more may be in its way."),
    leaves_scope &&
      caveat("Part of its graph is outside the scope of your token, so more may be in its way."),
    omits_queues && caveat("A task waits in a queue that is not reported to you, so it may lack a worker."),
  ];
}

/**
 * @param {Snapshot} promise
 * @param {Explanation} [explanation]
 * @param {Particulars} [particulars]
 */
export function summary(promise, explanation, particulars = {}) {
  return h(
    "div",
    { id: "summary" },
    h("p", {}, ...(particulars.sentence ?? sentence(promise, explanation))),
    ...(particulars.notes ?? []),
    ...(explanation ? obstacles(explanation, particulars) : []),
  );
}
