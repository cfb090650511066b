// The buttons that pause, resume, run, backfill and clear a schedule.

/** @import {Api, Skip, Snapshot} from "./api.js" */
/** @import {Plan} from "./dialogs.js" */
/** @import {Child} from "./dom.js" */

import { randomKey } from "./api.js";
import { now } from "./clock.js";
import { aside, confirmWrite, lead, warning, writeButton } from "./dialogs.js";
import { h } from "./dom.js";
import { idText } from "./parts.js";
import { asTime, link } from "./place.js";
import { readLastRuns, waitingText } from "./schedule_parts.js";
import { absolute, counted, relative } from "./words.js";

const ENDED = "The schedule has been cancelled, so it makes no more runs.";
const LONGEST_TIME_TEXT = "100";

/**
 * Asks about a schedule as it is now, unless it has ended.
 * @param {string} verb
 * @param {string} id
 * @param {(api: Api, schedule: Snapshot) => Plan | Promise<Plan>} plan
 */
function confirmControl(verb, id, plan) {
  confirmWrite([`${verb} schedule `, idText(id)], async (api) => {
    const schedule = await api.get(id);
    if (schedule.error) throw new Error(schedule.error);
    return schedule.state === "pending" ? plan(api, schedule) : { effect: [lead(ENDED)] };
  });
}

/**
 * Makes a write, and fails if the schedule has ended meanwhile.
 * @param {Api} api
 * @param {string} operation
 * @param {object} body
 */
async function control(api, operation, body) {
  /** @type {{result: string, promise: Snapshot}} */
  const answer = await api.write(operation, body);
  if (answer.result === "conflict" && answer.promise.state !== "pending") throw new Error(ENDED);
  return answer;
}

/** @param {Snapshot} schedule */
const nextTime = ({ next_times: [next] = [] }) =>
  next && aside(`Its next time is ${absolute(next)} (${relative(next)}).`);

/** @param {Snapshot} shown */
function pauseButton({ id, paused }) {
  const verb = paused ? "Resume" : "Pause";
  /** @type {(api: Api, schedule: Snapshot) => Plan} */
  const plan = (api, schedule) => {
    if (schedule.paused !== paused)
      return { effect: [lead(`It is ${paused ? "active" : "paused"} already.`)] };
    const waiting = waitingText(schedule);
    return {
      effect: [
        lead(
          paused
            ? "It will make a run at each of its times again."
            : "It will skip its times until it is resumed.",
        ),
        aside(paused ? "The times that it skipped get no run, unless you backfill them." : "Its runs go on."),
        waiting && aside(`${waiting}, and will ${paused ? "now be run" : "go on waiting"}.`),
        nextTime(schedule),
      ],
      confirm: `${verb} schedule`,
      run: async () => {
        const { promise } = await control(api, verb.toLowerCase(), { id });
        return [lead(`${verb}d.`), paused && nextTime(promise)];
      },
    };
  };
  return writeButton(verb, `${verb} ${id}`, () => confirmControl(verb, id, plan));
}

/**
 * What the schedule's overlap would do about a new run.
 * @param {Snapshot} schedule
 * @param {Snapshot} [last] Its last run.
 * @returns {Child}
 */
function overlapEffect({ overlap, waiting }, last) {
  if (last?.state !== "pending") {
    return (
      Boolean(waiting) && overlap === "skip" && warning("Earlier times wait, so this one would be skipped.")
    );
  }
  const sequel = {
    skip: "so this one would be skipped",
    wait: "so this one will wait its turn",
    allow: "and this one will run beside it",
    replace: "and will be cancelled",
  }[overlap ?? "skip"];
  const style = overlap === "skip" || overlap === "replace" ? "warning" : "muted";
  return h("p", { class: style }, "Its run ", idText(last.id), ` is pending, ${sequel}.`);
}

/** @param {string} id */
function confirmRun(id) {
  // With a key, a request that is sent again makes no second run.
  const key = randomKey();
  let wasSent = false;
  confirmControl("Run", id, async (api, schedule) => ({
    effect: [
      lead(`This will make one run now, in queue ${schedule.submit?.queue}.`),
      overlapEffect(schedule, (await readLastRuns(api, [schedule])).get(id)),
      aside(schedule.paused ? "The schedule stays paused." : "The schedule's times stay as they are."),
      wasSent && aside("If the last attempt did arrive, repeating it makes no second run."),
    ],
    confirm: "Run now",
    destroys: schedule.overlap === "replace",
    run: async () => {
      wasSent = true;
      const { result, promise } = await control(api, "run", { id, key });
      const { manual_run = "", last_run, overlap, waiting } = promise;
      if (result === "conflict")
        return [
          lead("No run was made."),
          warning("An earlier run is pending or waits, so the schedule skipped this one."),
        ];
      return overlap === "wait" && waiting && manual_run !== last_run
        ? [h("p", { class: "lead" }, "The run ", idText(manual_run), " waits its turn.")]
        : [h("p", { class: "lead" }, "Made the run ", link(manual_run))];
    },
  }));
}

/**
 * @param {string} id
 * @param {string} from What the fields hold at first.
 * @param {number} until In milliseconds since 1970.
 */
function confirmBackfill(id, from, until) {
  const key = randomKey();
  const habits = { placeholder: "2026-12-25 09:30 UTC", maxlength: LONGEST_TIME_TEXT, autocomplete: "off" };
  const field = (/** @type {string} */ label, /** @type {string} */ name, /** @type {string} */ value) =>
    h("label", {}, label, h("input", { name, value, required: true, ...habits }));
  confirmControl("Backfill", id, (api, { overlap }) => ({
    effect: [
      lead("This will make a run for each past time of the stretch that has had none."),
      aside(overlap === "allow" ? "They all start at once." : "They run one after another."),
      aside("A date with no time means its first moment in UTC."),
    ],
    fields: [
      field("From this time on", "from", from && absolute(from)),
      field("Until just before this time", "until", absolute(new Date(until).toISOString())),
    ],
    confirm: "Backfill",
    run: async (form) => {
      const data = new FormData(form);
      const [first, end] = ["from", "until"].map((name) => asTime(String(data.get(name))));
      // Only a repeat of the same stretch is the same request.
      const body = { id, from: first, until: end, key: `${key} ${first} ${end}` };
      const { promise } = await control(api, "backfill", body);
      const waiting = waitingText(promise);
      return promise.backfilled
        ? [lead(`Added ${counted(promise.backfilled, "time")}.`), waiting && aside(`${waiting}.`)]
        : [lead("No time was added."), aside("The stretch has no past time that still needs a run.")];
    },
  }));
}

/** @param {string} id */
function confirmClear(id) {
  // With a key, a request that is sent again leaves the times that have come since.
  const key = randomKey();
  confirmControl("Clear", id, (api, schedule) => {
    const waiting = waitingText(schedule);
    if (!waiting) return { effect: [lead("No time waits for its run.")] };
    return {
      effect: [
        lead(`${waiting}. This will skip every time that waits.`),
        aside("A run that has been submitted goes on, and the schedule's later times stay as they are."),
      ],
      confirm: "Clear waiting times",
      destroys: true,
      run: async () => {
        await control(api, "clear", { id, key });
        return [lead("Cleared.")];
      },
    };
  });
}

/**
 * The buttons of a schedule that is pending.
 * @param {Snapshot} schedule
 */
export function scheduleButtons(schedule) {
  const { id, waiting } = schedule;
  return [
    writeButton("Run now", `Run ${id} now`, () => confirmRun(id)),
    writeButton("Backfill", `Backfill ${id}`, () => confirmBackfill(id, "", now())),
    ...(waiting ? [writeButton("Clear", `Clear ${id}`, () => confirmClear(id))] : []),
    pauseButton(schedule),
  ];
}

/**
 * A Backfill button for the times of one skip. Times are whole seconds.
 * @param {string} id
 * @param {Skip} skip
 */
export const backfillSkipButton = (id, { first, last }) =>
  writeButton("Backfill", `Backfill from ${absolute(first)}`, () =>
    confirmBackfill(id, first, Date.parse(last) + 1000),
  );
