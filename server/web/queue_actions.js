// The buttons that pause, resume and limit a queue.

/** @import {Queue} from "./api.js" */

import { Api } from "./api.js";
import { confirmWrite, lead, writeButton } from "./dialogs.js";
import { h } from "./dom.js";
import { idText } from "./parts.js";
import { here } from "./place.js";
import { counted, grouped } from "./words.js";

/** @param {Queue} shown */
export function pauseButton(shown) {
  const { name } = shown;
  const paused = !shown.paused;
  const verb = paused ? "Pause" : "Resume";
  const api = new Api(here().namespace);
  const prepare = async () => {
    const queue = (await api.queues()).find((each) => each.name === name);
    const { queued = 0, leased = 0, backing_off = 0, delayed = 0, suspended = 0 } = queue ?? {};
    const later = `${grouped(backing_off + delayed + suspended)} backing off, delayed or suspended`;
    const note = paused
      ? `It also keeps back new tasks, and ${later}. It does not stop ${counted(leased, "leased task")}.`
      : "Workers can lease them at once, within the queue's limits.";
    return {
      effect: [
        lead(`This will ${paused ? "keep back" : "release"} ${counted(queued, "queued task")}.`),
        h("p", { class: "muted" }, note),
      ],
      confirm: `${verb} queue`,
      run: async () => {
        const answer = await api.call("queue", {}, { queue: name, paused });
        if (answer.result === "duplicate") return [lead(`It was ${paused ? "paused" : "resumed"} already.`)];
        return [lead(`${verb}d, with ${counted(answer.queue.queued, "task")} queued.`)];
      },
    };
  };
  return writeButton(verb, `${verb} ${name}`, () => confirmWrite([`${verb} queue `, idText(name)], prepare));
}

/** @param {Queue} queue */
export function limitsButton({ name, queued, leased, concurrency, rate }) {
  const api = new Api(here().namespace);
  const field = (/** @type {string} */ label, /** @type {Record<string, string>} */ attributes) =>
    h("label", {}, label, h("input", { placeholder: "No limit", autocomplete: "off", ...attributes }));
  const prepare = async () => ({
    effect: [
      h("p", { class: "muted" }, `It has ${counted(queued, "task")} queued and ${grouped(leased)} leased.`),
    ],
    fields: [
      field("Most leases at once", {
        name: "concurrency",
        type: "number",
        min: "1",
        value: `${concurrency ?? ""}`,
      }),
      field("Most leases in a period, such as 100/1m", { name: "rate", value: rate ?? "" }),
    ],
    confirm: "Set limits",
    run: async (/** @type {FormData} */ form) => {
      const limits = {
        concurrency: Number(form.get("concurrency")) || "none",
        rate: form.get("rate") || "none",
      };
      await api.call("queue", {}, { queue: name, ...limits });
      return undefined;
    },
  });
  return writeButton("Limits", `Limits of ${name}`, () =>
    confirmWrite(["Limits of queue ", idText(name)], prepare),
  );
}
