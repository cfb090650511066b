// The queues, with their counts and their settings.

/** @import {Queue} from "./api.js" */
/** @import {Context} from "./main.js" */

import { find, h, show } from "./dom.js";
import { badge, notice, spoken, table } from "./parts.js";
import { go, listLink } from "./place.js";
import { limitsButton, pauseButton } from "./queue_actions.js";
import { grouped, lacksWorker } from "./words.js";

const MOST_ROWS = 100;
const STAGES = /** @type {const} */ ([
  ["Queued", "queued"],
  ["Leased", "leased"],
  ["Backing off", "backing_off"],
  ["Held", "held"],
  ["Delayed", "delayed"],
  ["Suspended", "suspended"],
]);

const search = find("#queue-search", HTMLInputElement);
search.onchange = () => go({ search: search.value });

/** @param {Queue} queue */
function condition(queue) {
  if (queue.paused) return badge("unknown", "paused");
  if (lacksWorker(queue)) return badge("rejected", "no worker");
  return queue.leased + queue.idle_workers > 0 ? badge("fulfilled", "served") : badge("unknown", "none queued");
}

/** @param {Queue} queue */
function row(queue) {
  const { name, concurrency, rate, idle_workers } = queue;
  const counts = STAGES.map(([label, key]) => {
    const count = queue[key] ?? 0;
    const text = count > 0 ? listLink({ queue: name, stage: key.replace("_", "-") }, grouped(count)) : "0";
    return h("td", { "data-label": label }, text);
  });
  const limits = [concurrency && `${grouped(concurrency)} at once`, rate].filter(Boolean).join(", ");
  return h(
    "tr",
    { "data-id": name },
    h("th", { scope: "row" }, listLink({ queue: name }, name, "id")),
    h("td", {}, condition(queue)),
    ...counts,
    h("td", { "data-label": "Idle workers" }, grouped(idle_workers)),
    h("td", { "data-label": "Limits" }, limits || "none"),
    h("td", {}, h("div", { class: "actions small" }, limitsButton(queue), pauseButton(queue))),
  );
}

export class Queues {
  #root = find("#queue-list", HTMLElement);

  /** @param {Context} context */
  constructor({ api, place }) {
    this.api = api;
    this.search = search.value = place.search;
    show(this.#root, h("p", { class: "notice loading" }, "Loading…"));
  }

  async refresh() {
    const queues = (await this.api.queues()).filter(({ name }) => name.includes(this.search));
    this.api.signal.throwIfAborted();
    const headings = [
      "Queue",
      "Status",
      ...STAGES.map(([label]) => label),
      "Idle workers",
      "Limits",
      spoken("Actions"),
    ];
    const none = this.search ? "No queue matches." : "No queue has a task, a setting or an idle worker.";
    show(
      this.#root,
      queues.length > 0 ? table("queues", headings, queues.slice(0, MOST_ROWS).map(row)) : notice(none),
      queues.length > MOST_ROWS &&
        notice(`These are the first ${MOST_ROWS} of ${grouped(queues.length)}. Search to find the others.`),
    );
  }
}
