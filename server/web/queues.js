// The queues, with their counts, their settings and their largest groups.

/** @import {Queue, QueueGroup, Status} from "./api.js" */
/** @import {Context} from "./main.js" */

import { find, h, show } from "./dom.js";
import { limitLines, LIMITS, reachedLimit } from "./limits.js";
import { badge, caveat, idText, note, notice, spoken, table } from "./parts.js";
import { go, listLink } from "./place.js";
import { limitsButton, pauseButton } from "./queue_actions.js";
import { counted, grouped, lacksWorker, strandedVersions, versionText } from "./words.js";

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
  if (strandedVersions(queue).length > 0) return badge("rejected", "version with no worker");
  if (reachedLimit(queue)) return badge("pending", "at a limit");
  return queue.leased + queue.idle_workers > 0
    ? badge("fulfilled", "served")
    : badge("unknown", "none queued");
}

/** @param {Queue} queue */
function versionList(queue) {
  const stranded = strandedVersions(queue);
  const items = queue.versions?.map((each) =>
    h("li", { class: stranded.includes(each) ? "failure" : "muted" }, versionText(each)),
  );
  return items && h("ul", { class: "versions", "aria-label": "Pending runs by version" }, ...items);
}

/** @param {Queue} queue */
function row(queue) {
  const { name, idle_workers } = queue;
  const counts = STAGES.map(([label, key]) => {
    const count = queue[key] ?? 0;
    const text = count > 0 ? listLink({ queue: name, stage: key.replace("_", "-") }, grouped(count)) : "0";
    return h("td", { "data-label": label }, text);
  });
  return h(
    "tr",
    { "data-id": name },
    h("th", { scope: "row" }, listLink({ queue: name }, name, "id"), versionList(queue)),
    h("td", {}, condition(queue)),
    ...counts,
    h("td", { "data-label": "Idle workers" }, grouped(idle_workers)),
    h("td", { "data-label": "Limits" }, ...limitLines(queue).map((line) => h("p", {}, line))),
    h("td", {}, h("div", { class: "actions small" }, limitsButton(queue), pauseButton(queue))),
  );
}

/** @param {QueueGroup} group */
function groupItem({ name, tasks, queued, leased, runs, limit }) {
  const counts = [
    queued && `${grouped(queued)} queued`,
    leased && `${grouped(leased)} leased`,
    runs && `${grouped(runs)} begun`,
  ];
  return h(
    "li",
    {},
    h("p", { class: "size" }, idText(name), h("b", {}, counted(tasks, "task"))),
    note(counts.filter(Boolean).join(", ") || "none queued"),
    limit && badge("pending", `at its ${LIMITS[limit].name}`),
  );
}

/**
 * @param {Queue} queue
 * @param {number} columns Of the table.
 */
function groupsRow({ name, groups = [], group_count = 0 }, columns) {
  if (groups.length === 0) return undefined;
  const heading =
    group_count > groups.length
      ? `The ${groups.length} largest of ${counted(group_count, "group")}`
      : counted(groups.length, "group");
  const list = h("ul", { "aria-label": `Largest groups of ${name}` }, ...groups.map(groupItem));
  return h("tr", { class: "groups" }, h("td", { colspan: String(columns) }, note(heading), list));
}

export class Queues {
  #root = find("#queue-list", HTMLElement);

  /** @param {Context} context */
  constructor({ api, place }) {
    this.api = api;
    this.search = search.value = place.search;
    show(this.#root, h("p", { class: "notice loading" }, "Loading…"));
  }

  /** @param {Status} status */
  async refresh({ confined, store }) {
    const { queues: read, complete } = await this.api.queues();
    const queues = read.filter(({ name }) => name.includes(this.search));
    this.api.signal.throwIfAborted();
    const headings = [
      "Queue",
      "Status",
      ...STAGES.map(([label]) => label),
      "Idle workers",
      "Limits",
      spoken("Actions"),
    ];
    const rows = queues
      .slice(0, MOST_ROWS)
      .flatMap((queue) => [row(queue), groupsRow(queue, headings.length)]);
    const which = confined ? "No queue that your token covers" : "No queue";
    const none = this.search ? `${which} matches.` : `${which} has a task, a setting or an idle worker.`;
    show(
      this.#root,
      queues.length > 0 ? table("queues", headings, rows) : notice(none),
      queues.length > MOST_ROWS &&
        notice(`These are the first ${MOST_ROWS} of ${grouped(queues.length)}. Search to find the others.`),
      !complete && caveat(`Only the first ${grouped(read.length)} queues by name were read.`),
      confined && caveat("Your token covers only some queues, and may not read every task that these count."),
      store === "postgres" &&
        caveat("Idle workers are those of the server that answered, and not of any other."),
    );
  }
}
