// What a step was given, and how its attempts went.

/** @import {Attempt, Snapshot} from "./api.js" */
/** @import {ValuePanel} from "./values.js" */

import { now } from "./clock.js";
import { h } from "./dom.js";
import { badge, idText, moment, notice, panel } from "./parts.js";
import { link } from "./place.js";
import { bytesIn, duration, grouped, inputOf, outcomeOf } from "./words.js";

// What the server keeps of a step's history.
export const KEPT_ATTEMPTS = 10;
const KEPT_FAILURE_BYTES = 1024;
const LONGEST_CHARACTER_BYTES = 4;

/**
 * @param {ValuePanel} input
 * @param {Snapshot} step
 * @param {Snapshot} [source] A submit has none.
 */
export function inputPanel(input, step, source) {
  if (!source) return input.draw({ title: "Input" }, inputOf(step), "It was given no value.");
  const hint = h("span", {}, "The outcome of ", link(source.id));
  const none =
    source.error ?? (source.state === "pending" ? "Its source has not settled yet." : outcomeWords(source));
  return input.draw({ title: "Input", hint, tools: [badge(source.state)] }, outcomeOf(source), none);
}

/** @param {Snapshot} source A settled promise that holds nothing. */
const outcomeWords = ({ cause }) =>
  cause ? `Its source was rejected with no reason, and the cause "${cause}".` : "Its source has no value.";

/**
 * @param {Attempt} attempt
 * @param {boolean} fulfilled Whether the step was.
 * @param {{cutShort?: boolean, sequel?: string}} [more] Whether its end is unknown, and what came next.
 */
export function attemptRow({ start_time, end_time, worker, failure }, fulfilled, { cutShort, sequel } = {}) {
  const length = duration((end_time ? Date.parse(end_time) : now()) - Date.parse(start_time));
  const ended = fulfilled ? badge("fulfilled", "worked") : badge("unknown", "ended");
  const result = failure ? badge("rejected", "failed") : end_time ? ended : badge("pending", "running");
  const who = worker ? idText(worker) : "a worker with no name";
  return h(
    "li",
    {},
    cutShort ? badge("unknown", "cut short") : result,
    h("p", {}, who, !cutShort && h("span", { class: "muted" }, ` for ${length}`)),
    moment(start_time),
    failure && h("p", { class: "id failure" }, failure),
    failure &&
      bytesIn(failure) > KEPT_FAILURE_BYTES - LONGEST_CHARACTER_BYTES &&
      h(
        "p",
        { class: "muted cut" },
        `The server keeps the first ${grouped(KEPT_FAILURE_BYTES)} bytes of a failure. ` +
          "Any more is in the step's reason if this rejected it, or else only with the worker.",
      ),
    sequel && h("p", { class: "muted cut" }, sequel),
  );
}

/** @param {Snapshot} step */
export function attemptsPanel({ history = [], attempts, max_attempts, state }) {
  const hint = [
    `${attempts} of ${max_attempts} used`,
    history.length > 1 && "The latest is first",
    history.length === KEPT_ATTEMPTS && `Only the last ${KEPT_ATTEMPTS} are kept`,
  ]
    .filter(Boolean)
    .join(". ");
  const rows = history
    .map((attempt, i) => attemptRow(attempt, state === "fulfilled" && i === history.length - 1))
    .reverse();
  return panel(
    { id: "attempts", title: "Attempts", hint },
    rows.length > 0 ? h("ol", { class: "attempts" }, ...rows) : notice("No attempt is on record."),
  );
}
