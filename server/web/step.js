// What a step was given, and how its attempts went.

/** @import {Attempt, Snapshot} from "./api.js" */

import { h } from "./dom.js";
import { badge, idText, moment, notice, panel, valueBlock } from "./parts.js";
import { link } from "./place.js";
import { duration, outcomeOf } from "./words.js";

/**
 * @param {Snapshot} step
 * @param {Snapshot} [source] A submit has none.
 */
export function inputPanel(step, source) {
  const heading = { id: "input", title: "Input" };
  if (!source)
    return panel(
      { ...heading, hint: step.input_type },
      valueBlock(step.input) ?? notice("It was given no value."),
    );
  const hint = h("span", {}, "The outcome of ", link(source.id));
  const none =
    source.error ?? (source.state === "pending" ? "Its source has not settled yet." : outcomeWords(source));
  return panel(
    { ...heading, hint, tools: [badge(source.state)] },
    valueBlock(outcomeOf(source)) ?? notice(none),
  );
}

/** @param {Snapshot} source A settled promise that holds nothing. */
const outcomeWords = ({ cause }) =>
  cause ? `Its source was rejected with no reason, and the cause "${cause}".` : "Its source has no value.";

/**
 * @param {Attempt} attempt
 * @param {boolean} fulfilled Whether the step was.
 */
function attemptRow({ start_time, end_time, worker, failure }, fulfilled) {
  const length = duration((end_time ? Date.parse(end_time) : Date.now()) - Date.parse(start_time));
  const ended = fulfilled ? badge("fulfilled", "worked") : badge("unknown", "ended");
  const result = failure ? badge("rejected", "failed") : end_time ? ended : badge("pending", "running");
  const who = worker ? idText(worker) : "a worker with no name";
  return h(
    "li",
    {},
    result,
    h("p", {}, who, h("span", { class: "muted" }, ` for ${length}`)),
    moment(start_time),
    failure && h("p", { class: "id failure" }, failure),
  );
}

/** @param {Snapshot} step */
export function attemptsPanel({ history = [], attempts, max_attempts, state }) {
  const hint = `${attempts} of ${max_attempts} used${history.length > 1 ? ". The latest is first" : ""}`;
  const rows = history
    .map((attempt, i) => attemptRow(attempt, state === "fulfilled" && i === history.length - 1))
    .reverse();
  return panel(
    { id: "attempts", title: "Attempts", hint },
    rows.length > 0 ? h("ol", { class: "attempts" }, ...rows) : notice("No attempt is on record."),
  );
}
