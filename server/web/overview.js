// What is shown while no promise is chosen.

/** @import {Queue, Status} from "./api.js" */

import { find, h, show } from "./dom.js";
import { grouped, lacksWorker } from "./words.js";

/** @param {Queue} queue */
function queueRow(queue) {
  const numbers = [queue.queued, queue.leased, queue.backing_off, queue.idle_workers];
  const flag = lacksWorker(queue) && h("span", { class: "badge rejected" }, "no worker");
  return h(
    "tr",
    {},
    h("td", {}, h("span", { class: "id" }, queue.name), flag),
    ...numbers.map((number) => h("td", {}, grouped(number))),
  );
}

/** @param {Status} status */
export function drawOverview({ queues, pending, revision }) {
  const headings = ["Queue", "Queued", "Leased", "Backing off", "Idle workers"];
  const heading = h("tr", {}, ...headings.map((text) => h("th", {}, text)));
  const hint =
    pending + revision > 0
      ? "Choose a promise to see what it waits for."
      : "Nothing has been made in this namespace yet. Try: promisectl create hello";
  show(
    find("#detail", HTMLElement),
    h("p", { class: "muted" }, hint),
    queues.length > 0 && h("table", {}, heading, ...queues.map(queueRow)),
  );
}
