// What the view of a promise has besides, if that is a run: its journal, its undos and its warnings.

/** @import {Entry, Snapshot, Survey} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Operation} from "./journal.js" */
/** @import {Context} from "./main.js" */
/** @import {Particulars} from "./summary.js" */

import { promiseButton } from "./actions.js";
import { h } from "./dom.js";
import { isPending, Journal } from "./journal.js";
import { JournalPanel } from "./journal_panel.js";
import { hasWorker, lengthOf, nameOf, nameStyleOf, phaseOf } from "./operation.js";
import { badge, caveat, idText, notice, panel } from "./parts.js";
import { link, listLink, topicLink } from "./place.js";
import { canBeSteered, moveButton, retryFromButton } from "./run_actions.js";
import { topicOperationOf } from "./topic_operations.js";
import { undosOf } from "./undos.js";
import { brief, counted, grouped, relative, standing, strandedVersions, versionName } from "./words.js";

const MOST_NAMED = 3;

/** @param {Child[]} words */
const warning = (...words) => h("p", { class: "warning" }, ...words);

/** @param {Entry} entry */
const awaitsMessage = (entry) => entry.promise.kind === "take" && isPending(entry);

/**
 * An operation as a sentence names it.
 * @param {Entry} entry
 */
function mention(entry) {
  const { id, parent = "" } = entry.promise;
  const topic = awaitsMessage(entry) && topicOperationOf(entry)?.topic;
  if (topic) return topicLink(parent, topic, `a message on the topic ${topic}`);
  return link(id, nameStyleOf(entry), nameOf(entry));
}

export class RunView {
  /** The step that runs the undos, if the run has one. @type {Snapshot | undefined} */
  #undo;
  /** @type {Operation[]} */
  #operations = [];
  /** @type {ReturnType<typeof undosOf>} */
  #due = [];

  /** @param {Context} context */
  constructor({ api, place, refreshSoon }) {
    this.api = api;
    this.refreshSoon = refreshSoon;
    this.journal = new Journal(api);
    this.undos = new Journal(api);
    this.journalPanel = new JournalPanel("journal", place.id, refreshSoon);
    this.undosPanel = new JournalPanel("undos", `${place.id}/#undo`, refreshSoon);
  }

  /**
   * @param {Snapshot} found A run.
   * @returns {Promise<Snapshot>} The run that the journal was read for.
   */
  async read(found) {
    const { journal, undos } = this;
    const run = await journal.read(found);
    await journal.readPromises(run, this.journalPanel.pageOf(journal.operations()).shown);
    const undo = run.run?.undo ? await this.api.get(run.run.undo) : undefined;
    this.#undo = undo?.run ? await undos.read(undo) : undo;
    this.#operations = journal.operations();
    this.#due = undosOf(run.id, journal, this.#undo?.run && undos);
    if (journal.lags || (this.#undo?.run && undos.lags)) this.refreshSoon();
    return run;
  }

  /** @param {Snapshot} run */
  #isUndoing(run) {
    return Boolean(this.#undo) && run.state !== "fulfilled" && this.#undo?.stage !== "awaiting-source";
  }

  /** Whether it is known which steps have been undone. */
  get #knowsUndos() {
    return Boolean(this.#undo?.run) && this.journal.isWhole && this.undos.isWhole;
  }

  /** @param {(entry: Entry) => unknown} test */
  #entries(test) {
    return this.#operations.flatMap(({ entry }) => (entry && test(entry) ? entry : []));
  }

  /**
   * Links to the first few entries.
   * @param {Entry[]} entries
   * @param {(entry: Entry) => Child} [suffix]
   * @returns {Child[]}
   */
  #named(entries, suffix) {
    const links = entries
      .slice(0, MOST_NAMED)
      .flatMap((entry, i) => [i > 0 && ", ", mention(entry), suffix?.(entry)]);
    const others = entries.length - MOST_NAMED;
    return [...links, others > 0 && ` and ${this.journal.isWhole ? "" : "at least "}${grouped(others)} more`];
  }

  /**
   * What the run is doing, where its journal tells more than its links do.
   * @param {Snapshot} run
   * @returns {Child[] | undefined}
   */
  #sentence(run) {
    if (run.state !== "pending") return undefined;
    if (this.#isUndoing(run)) return ["It has failed, and will be rejected once its undos are done."];
    if (run.stage === "awaiting-source" && run.run?.undoes)
      return ["It starts if ", link(run.run.undoes), " is rejected."];
    if (run.stage === "held" && run.run?.divergence) return ["It is held until someone retries or cancels it."];
    if (run.stage !== "leased" && run.stage !== "suspended") return undefined;
    const worked = hasWorker(run);
    const running = this.#entries((entry) => phaseOf(entry, worked)[1] === "running");
    if (running.length > 0)
      return ["Running ", ...this.#named(running, (entry) => ` for ${lengthOf(entry, worked)}`)];
    const resting = this.#entries(({ retry_time }) => retry_time);
    const due = (/** @type {Entry} */ { retry_time = "" }) => ` is due ${relative(retry_time)}`;
    if (resting.length > 0) return ["Backing off: ", ...this.#named(resting, due)];
    const awaited = worked || this.#entries(awaitsMessage).length > 0 ? this.#entries(isPending) : [];
    return awaited.length > 0 ? ["Waiting for ", ...this.#named(awaited)] : undefined;
  }

  /** @param {Snapshot} run */
  #holdWarning({ stage, run, last_failure }) {
    if (stage !== "held") return undefined;
    if (run?.divergence) {
      return warning(
        h("b", {}, "Its code has diverged from its journal: "),
        h("span", { class: "id" }, run.divergence),
        h("br", {}),
        "The run was stopped before any new effect. Deploy code that matches or move the run to another version, " +
          "and retry. Or retry from an operation, to set its past aside.",
      );
    }
    const failed = this.#entries(({ holds_run }) => holds_run);
    const kept = this.#entries((entry) => entry.after_failure && !isPending(entry));
    const failure = last_failure && idText(brief(last_failure));
    const sequel = [h("br", {}), "A retry does not repeat what came after: ", ...this.#named(kept)];
    if (failed.length === 0) return failure && warning("It failed with ", failure);
    return warning(
      "It is held by the failure of ",
      ...this.#named(failed),
      failure && ": ",
      failure,
      ...(kept.length > 0 ? sequel : []),
    );
  }

  /** @param {Snapshot} run */
  #undoWarning(run) {
    const undo = this.#undo;
    if (!undo || !this.#isUndoing(run) || !(undo.stage === "held" || undo.state === "rejected"))
      return undefined;
    const left = this.#knowsUndos ? this.#due.flatMap(({ step, done }) => (done ? [] : step)) : [];
    return warning(
      link(undo.id, "", "Its undo"),
      undo.stage === "held" ? " is held" : " was given up",
      undo.stage === "held" && undo.last_failure && h("span", {}, ": ", idText(brief(undo.last_failure))),
      ...(left.length > 0 ? [h("br", {}), "Not undone: ", ...this.#named(left)] : []),
    );
  }

  /**
   * @param {Snapshot} run
   * @param {Survey} survey
   */
  #versionWarning(run, survey) {
    const step = (this.#isUndoing(run) && this.#undo) || run;
    const { state, stage, task_queue, run: detail } = step;
    if (state !== "pending" || stage === "leased" || !task_queue || !detail) return undefined;
    const report = survey.queues.find(({ name }) => name === task_queue);
    const version = versionName(detail.version);
    if (!report) {
      return (
        !survey.omits_queues &&
        caveat(`Queue ${task_queue} is not reported to you, so ${version} may lack a worker.`)
      );
    }
    return (
      strandedVersions(report).some((each) => each.version === detail.version) &&
      warning(
        `${step === run ? "It" : "Its undo"} is on ${version}, which has no worker in queue ${task_queue}. ` +
          "Start one, or move it to another version.",
      )
    );
  }

  /**
   * What the run has to say in its summary, and what the survey therefore need not.
   * @param {Snapshot} run
   * @param {Survey} [survey]
   * @returns {Particulars}
   */
  particulars(run, survey) {
    const queue = run.task_queue ?? run.queue;
    const callsItsQueue = this.#entries(({ promise }) => promise.task_queue === queue).length > 0;
    const stranded = survey && this.#versionWarning(run, survey);
    return {
      sentence: this.#sentence(run),
      notes: [this.#holdWarning(run), this.#undoWarning(run), stranded],
      held: this.#undo?.stage === "held" ? this.#undo.id : undefined,
      judges: ({ name }, version) => name === queue && (!callsItsQueue || version === run.run?.version),
    };
  }

  /**
   * @param {Snapshot} run
   * @param {Map<string, boolean>} undone By the id of a step that has an undo.
   * @param {Operation} operation
   */
  #undoBadge(run, undone, { entry }) {
    if (!entry?.needs_undo) return undefined;
    if (!this.#isUndoing(run) || !this.#knowsUndos) return h("span", { class: "tag" }, "has an undo");
    return undone.get(entry.promise.id) ? badge("unknown", "undone") : badge("held", "needs its undo");
  }

  /** @param {Snapshot} run */
  #drawUndos(run) {
    const undo = this.#undo;
    if (!undo || !this.#isUndoing(run)) return undefined;
    if (!undo.run) return panel({ id: "undos", title: "Undos" }, notice("Their record is no longer kept."));
    const begun = this.undos.operations();
    const names = new Set(begun.map(({ name }) => name));
    const waiting = this.#due.flatMap(({ name }) => (names.has(name) ? [] : { name, type: "step" }));
    const left = this.#due.filter(({ done }) => !done).length;
    const hint = [
      "The newest step first",
      this.#knowsUndos && `${grouped(this.#due.length - left)} of ${counted(this.#due.length, "step")} undone`,
      hasWorker(run, undo) && "They start once the running bodies have ended",
    ];
    const tools = [
      link(undo.id, "", "Open"),
      badge(standing(undo)),
      undo.stage === "held" && promiseButton("retry", undo),
      canBeSteered(undo) && moveButton(undo),
    ];
    return this.undosPanel.draw(
      { title: "Undos", hint: hint.filter(Boolean).join(" · "), tools },
      {
        run: undo,
        journal: this.undos,
        operations: [...begun, ...waiting],
        worked: hasWorker(undo),
        unbegun: undo.state === "pending" ? "still to undo" : "not undone",
      },
    );
  }

  /** @param {Snapshot} run */
  draw(run) {
    const undone = new Map(this.#due.map(({ step, done }) => [step.promise.id, done]));
    const journal = this.journalPanel.draw(
      {
        title: run.run?.undoes ? "Journal of the undos" : "Journal",
        tools: [Boolean(run.child_count) && listLink({ parent: run.id }, "List the children")],
      },
      {
        run,
        journal: this.journal,
        operations: this.#operations,
        worked: hasWorker(run, this.#undo),
        extras: (operation) => ({
          badges: [this.#undoBadge(run, undone, operation)],
          button: canBeSteered(run) && operation.position !== undefined && retryFromButton(run, operation),
        }),
      },
    );
    return [this.#drawUndos(run), journal];
  }
}
