// The buttons that pause, resume and limit a queue.

/** @import {Api, Queue} from "./api.js" */
/** @import {Prepare} from "./dialogs.js" */

import { aside, confirmWrite, lead, writeButton } from "./dialogs.js";
import { h } from "./dom.js";
import { limitLines } from "./limits.js";
import { idText } from "./parts.js";
import { counted, grouped } from "./words.js";

const LIMIT_FIELDS = /** @type {const} */ ([
  { name: "concurrency", type: "number", label: "Most leases at once" },
  { name: "rate", type: "text", label: "Most leases in a period, such as 100/1m" },
  { name: "group_concurrency", type: "number", label: "Most leases for each group" },
  { name: "group_rate", type: "text", label: "Rate for each group, such as 10/1m" },
  {
    name: "group_runs",
    type: "number",
    label: "Most runs for each group: tasks that have begun and not settled",
  },
]);

/**
 * Reads a queue as it is now. The server does not list one that has no task and no setting.
 * @param {Api} api
 * @param {string} name
 * @returns {Promise<Queue>}
 */
async function readQueue(api, name) {
  const { queues } = await api.queues();
  return (
    queues.find((each) => each.name === name) ?? {
      name,
      queued: 0,
      leased: 0,
      backing_off: 0,
      idle_workers: 0,
    }
  );
}

/** @param {Queue} shown */
export function pauseButton(shown) {
  const { name } = shown;
  const paused = !shown.paused;
  const verb = paused ? "Pause" : "Resume";
  /** @type {Prepare} */
  const prepare = async (api) => {
    const queue = await readQueue(api, name);
    if (Boolean(queue.paused) === paused)
      return { effect: [lead(`It is ${paused ? "paused" : "running"} already.`)] };
    const { queued, leased, backing_off, delayed = 0, suspended = 0 } = queue;
    const later = `${grouped(backing_off + delayed + suspended)} backing off, delayed or suspended`;
    const note = paused
      ? `It also keeps back new tasks, and ${later}. It does not stop ${counted(leased, "leased task")}.`
      : "Workers can lease them at once, within the queue's limits.";
    return {
      effect: [
        lead(`This will ${paused ? "keep back" : "release"} ${counted(queued, "queued task")}.`),
        aside(note),
      ],
      confirm: `${verb} queue`,
      run: async () => {
        const answer = await api.write("queue", { queue: name, paused });
        return [lead(`${verb}d, with ${counted(answer.queue.queued, "task")} queued.`)];
      },
    };
  };
  return writeButton(verb, `${verb} ${name}`, () => confirmWrite([`${verb} queue `, idText(name)], prepare));
}

/**
 * What a field was changed to, if it was. One that was not touched must not be sent, since someone
 * else may have set it meanwhile.
 * @param {HTMLFormElement} form
 * @param {string} name
 */
function changed(form, name) {
  const { value, defaultValue } = /** @type {HTMLInputElement} */ (form.elements.namedItem(name));
  return value === defaultValue ? undefined : value.trim();
}

/**
 * @param {typeof LIMIT_FIELDS[number]} field
 * @param {Queue} queue
 */
function limitField({ name, type, label }, queue) {
  const habits = { placeholder: "No limit", autocomplete: "off", min: type === "number" && "1" };
  return h("label", {}, label, h("input", { name, type, value: `${queue[name] ?? ""}`, ...habits }));
}

/** @param {Queue} shown */
export function limitsButton({ name }) {
  /** @type {Prepare} */
  const prepare = async (api) => {
    const queue = await readQueue(api, name);
    return {
      effect: [
        aside(`It has ${counted(queue.queued, "task")} queued and ${grouped(queue.leased)} leased.`),
        aside(`Its limits: ${limitLines(queue).join("; ")}.`),
      ],
      fields: LIMIT_FIELDS.map((field) => limitField(field, queue)),
      confirm: "Set limits",
      run: async (form) => {
        const changes = LIMIT_FIELDS.flatMap((field) => {
          const text = changed(form, field.name);
          return text === undefined
            ? []
            : [[field.name, (field.type === "number" ? Number(text) : text) || "none"]];
        });
        if (changes.length > 0) await api.write("queue", { queue: name, ...Object.fromEntries(changes) });
        return undefined;
      },
    };
  };
  return writeButton("Limits", `Limits of ${name}`, () =>
    confirmWrite(["Limits of queue ", idText(name)], prepare),
  );
}
