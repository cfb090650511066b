// The buttons that retry a run from an operation and move it, and what a retry or a cancel means to a run.

/** @import {Api, Explanation, Queue, Snapshot} from "./api.js" */
/** @import {Prepare} from "./dialogs.js" */
/** @import {Child} from "./dom.js" */
/** @import {Operation} from "./journal.js" */

import { randomKey } from "./api.js";
import { aside, confirmWrite, lead, warning, writeButton } from "./dialogs.js";
import { h } from "./dom.js";
import { isPending, readWhole } from "./journal.js";
import { nameOf } from "./operation.js";
import { idText } from "./parts.js";
import { topicOperationOf } from "./topic_operations.js";
import { undosOf } from "./undos.js";
import { counted, grouped, roundOf, versionName, versionText } from "./words.js";

const MOST_LISTED = 100;
const AFRESH = ["step", "sleep", "call", "send", "reply", "start"];
// Others settle a promise, a take keeps its message, and the rest have nothing of their own to do again.
const KEPT = ["promise", "wait", "take", "ready"];

/**
 * Whether a run can still be moved, or retried from an operation. One that has thrown cannot.
 * @param {Snapshot} promise
 */
export const canBeSteered = ({ run, state, adopted, stage }) =>
  Boolean(run) && state === "pending" && !adopted && stage !== "awaiting-source";

/**
 * Names operations. Of a long list it names the first and the last, and counts those between.
 * @param {string} heading
 * @param {Operation[]} operations
 * @param {(operation: Operation) => string} [describe]
 * @returns {Child}
 */
function listing(heading, operations, describe = ({ type }) => type) {
  if (operations.length === 0) return undefined;
  const item = (/** @type {Operation} */ operation) =>
    h("li", {}, idText(nameOf(operation)), ` ${describe(operation)}`);
  const between = operations.length - MOST_LISTED;
  const items =
    between > 0
      ? [
          ...operations.slice(0, MOST_LISTED - 1).map(item),
          h("li", {}, `the next ${grouped(between)}, and then`),
          ...operations.slice(-1).map(item),
        ]
      : operations.map(item);
  return h("div", { class: "skipped" }, h("p", {}, heading), h("ul", { tabindex: "0" }, ...items));
}

/** @param {Operation} operation */
function fateOf({ type, entry }) {
  if (!entry) return `${type}, not on record yet`;
  if (isPending(entry)) return `${type}, pending, and will be cancelled`;
  return `${type}, ${entry.promise.state === "fulfilled" ? "done" : "failed"}`;
}

/**
 * Such as "2 steps and 1 sleep".
 * @param {Operation[]} operations
 */
function census(operations) {
  const counts = AFRESH.flatMap((type) => {
    const count = operations.filter((operation) => operation.type === type).length;
    return count > 0 ? counted(count, type) : [];
  });
  return new Intl.ListFormat("en-GB").format(counts) || "no step, sleep or call";
}

/** @param {Snapshot} run One that cannot be steered. */
const tooLate = ({ state }) =>
  lead(state === "pending" ? "It has ended, and is being undone." : `It is ${state}.`);

/**
 * @param {Snapshot} run
 * @param {Operation[]} operations
 * @param {number} from A position.
 */
function effectOfRetryFrom(run, operations, from) {
  const later = operations.filter(({ position = -1 }) => position >= from);
  const afresh = later.filter(({ type }) => AFRESH.includes(type));
  const kept = later.filter(({ type }) => KEPT.includes(type));
  const patches = later.filter(({ type }) => type === "patch");
  const failed = operations.filter(({ position = from, entry }) => position < from && entry?.holds_run);
  // The events do not say where these began.
  const dropped = operations.filter(
    ({ type, position, entry }) => position === undefined && !entry?.set_aside && AFRESH.includes(type),
  );
  const effect = [
    lead(`This will set aside ${census(afresh)}.`),
    afresh.some(({ type }) => type === "step" || type === "call") &&
      warning(
        "They run afresh under new idempotency keys, so an effect that they have had can happen twice. " +
          "Nothing is undone first.",
      ),
    afresh.some(({ type }) => type === "send") && warning("Each send adds its item again, and the first stays."),
    afresh.some(({ type }) => type === "start") &&
      warning("Each start with no id of its own starts another run, and the first goes on."),
    listing("Set aside, and run afresh", afresh, fateOf),
    run.stage === "held" && listing("These failed earlier, and are retried under the same keys", failed),
    listing("These are kept, with any outcome that they have", kept),
    listing("These patches are decided again", patches),
    listing("Changed code has dropped these. They are set aside too if they began later", dropped),
    run.stage !== "held" &&
      aside("The run is going on. Whatever it begins before you confirm is set aside too."),
    run.stage === "leased" && aside("Its worker loses the lease, and running bodies are aborted."),
  ];
  return { afresh, effect };
}

/**
 * @param {Snapshot} shown
 * @param {Operation} operation
 */
export function retryFromButton(shown, operation) {
  const { id } = shown;
  const { name } = operation;
  const open = () => {
    // With a key, a request that is sent again does not set aside the repeated operations too.
    const key = randomKey();
    let wasSent = false;
    /** @type {number | undefined} */
    let edition;
    /** @type {Prepare} */
    const prepare = async (api) => {
      const { run, journal } = await readWhole(api, id);
      if (!canBeSteered(run)) return { effect: [tooLate(run)] };
      // Each round uses the same names.
      if (roundOf(run) !== roundOf(shown))
        return { effect: [lead("It has restarted since, and has a new journal.")] };
      if (wasSent && run.run?.edition !== edition)
        return { effect: [lead("Its journal has been rewritten, by this retry or by something else.")] };
      edition = run.run?.edition;
      const operations = journal.operations();
      const from = operations.find((each) => each.name === name && each.position !== undefined)?.position;
      if (from === undefined) return { effect: [lead("Its journal no longer has that operation.")] };
      const { afresh, effect } = effectOfRetryFrom(run, operations, from);
      return {
        effect,
        confirm: `Set aside ${grouped(afresh.length)} and retry`,
        destroys: true,
        run: async () => {
          const { run: now } = await api.get(id);
          if (now?.edition !== edition)
            throw new Error("Its journal has been rewritten since this was counted. Go back, and look again.");
          wasSent = true;
          const { result, promise } = await api.write("retry", { id, from: name, key });
          if (result === "conflict") return [tooLate(promise), aside("Nothing was set aside.")];
          return [
            lead(`Set aside ${census(afresh)}.`),
            (now?.position ?? 0) > journal.events.length &&
              warning("The run had gone on meanwhile, and what it began is set aside too."),
            aside("The run is queued."),
          ];
        },
      };
    };
    confirmWrite(["Retry ", idText(id), " from ", idText(nameOf(operation))], prepare);
  };
  return writeButton("Retry from", `Retry from ${topicOperationOf(operation)?.title ?? name}`, open);
}

/**
 * The run's queue, if the token covers it.
 * @param {Api} api
 * @param {Snapshot} run
 * @returns {Promise<Queue | undefined>}
 */
async function queueOf(api, { id, task_queue }) {
  /** @type {Explanation} */
  const { survey } = await api.read("explain", { id, max_nodes: 1, survey: true });
  return survey.queues.find(({ name }) => name === task_queue);
}

/** @param {Snapshot} shown */
export function moveButton({ id }) {
  /** @type {Prepare} */
  const prepare = async (api) => {
    const run = await api.get(id);
    if (run.error) throw new Error(run.error);
    if (!canBeSteered(run)) return { effect: [tooLate(run)] };
    const current = run.run?.version ?? 0;
    const versions = (await queueOf(api, run))?.versions;
    const served = versions?.filter(({ has_worker }) => has_worker).map(({ version }) => version);
    const value = String(served?.findLast((version) => version !== current) ?? "");
    const input = h("input", { name: "version", type: "number", min: "0", required: true, value });
    return {
      effect: [
        lead(`It is on ${versionName(current)}.`),
        versions
          ? h(
              "div",
              { class: "skipped" },
              h("p", {}, "Queue ", idText(run.task_queue ?? "")),
              h("ul", {}, ...versions.map((each) => h("li", {}, versionText(each)))),
            )
          : aside("Its queue is not reported to you, so a version may lack a worker."),
        aside("The other version replays its journal. If that code diverges, the run is held."),
        run.stage === "leased" && warning("Its worker loses the lease, and running bodies are aborted."),
        run.stage === "held" && aside("It stays held until you retry it."),
      ],
      fields: [h("label", {}, "Version, or 0 for the function with none", input)],
      confirm: "Move run",
      run: async (form) => {
        const version = /** @type {HTMLInputElement} */ (form.elements.namedItem("version")).valueAsNumber;
        const { result, promise } = await api.write("move", { id, version });
        if (result === "conflict") return [tooLate(promise), aside("It was not moved.")];
        return [
          lead(`It is ${result === "applied" ? "now" : "already"} on ${versionName(version)}.`),
          served && !served.includes(version) && warning("That has no worker, so the run waits for one."),
        ];
      },
    };
  };
  return writeButton("Move", `Move ${id}`, () => confirmWrite(["Move ", idText(id)], prepare));
}

/**
 * What a plain retry repeats of a run, and what it leaves.
 * @param {Api} api
 * @param {string} id
 * @returns {Promise<Child[]>}
 */
export async function effectOfRetry(api, id) {
  const { run, journal } = await readWhole(api, id);
  if (run.stage !== "held") return [];
  if (run.run?.divergence)
    return [warning("Its code has diverged from its journal. On the same code, it will be held again.")];
  const operations = journal.operations();
  const failed = operations.filter(({ entry }) => entry?.holds_run);
  const kept = operations.filter(({ entry }) => entry?.after_failure && !isPending(entry));
  return [
    listing("Repeated, under the same idempotency keys", failed),
    listing("These came after the failure, and are not repeated", kept, fateOf),
    kept.length > 0 && aside("To run those again too, use Retry from in the journal."),
  ];
}

/**
 * The undos that follow the cancel of a run, or that do not follow the cancel of its undo.
 * @param {Api} api
 * @param {Snapshot} shown
 * @returns {Promise<Child[]>}
 */
export async function effectOfCancel(api, { id, run: detail }) {
  if (detail?.undoes) return [warning("The steps that it has not undone yet will stay as they are.")];
  const run = await api.get(id);
  if (!run.run?.undo) return [];
  if (run.adopted) return [aside("Its undos have begun, and will go on.")];
  const undo = await api.get(run.run.undo);
  if (undo.state !== "pending") return [warning("Its undo has been cancelled, so no step will be undone.")];
  const { journal } = await readWhole(api, id);
  const steps = undosOf(id, journal).map(({ name }) => ({ name, type: "step" }));
  if (steps.length === 0) return [aside("Its undos will follow, but no step needs one so far.")];
  return [
    warning(
      `Its undos will follow, for ${counted(steps.length, "step")}` +
        (run.stage === "leased" ? ", once the running bodies have ended." : "."),
    ),
    listing("Undone in this order", steps),
  ];
}
