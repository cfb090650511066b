// The view of one promise: why it stands as it does, its graph, and its fields.

/** @import {Explanation, Snapshot} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Branch} from "./graph.js" */

import { Api } from "./api.js";
import { find, h, show, soon } from "./dom.js";
import { Graph } from "./graph.js";
import { link } from "./place.js";
import { paintMosaics, tree } from "./tree.js";
import { counted, grouped, held, lacksWorker, relative } from "./words.js";

const MOST_EXPLAINED = 500;
const MOST_NAMED = 3;
const MOST_VALUE_CHARACTERS = 20_000;

/**
 * @param {Explanation} explanation Of a pending promise.
 * @returns {Child[]}
 */
function waiting({ nodes, truncated, leaves_scope }) {
  const [{ promise }, ...rest] = nodes;
  const ends = rest.filter((node) => node.sources.length === 0).map((node) => node.promise.id);
  if (ends.length > 0) {
    const named = ends.slice(0, MOST_NAMED).flatMap((id, i) => [i > 0 && ", ", link(id)]);
    const others = ends.length - MOST_NAMED;
    const more = truncated ? " and many more" : others > 0 && ` and ${grouped(others)} more`;
    return ["Waiting for ", ...named, more];
  }
  if (leaves_scope) return ["Waiting for promises outside the scope of your token."];
  if (nodes[0].sources.length > 0) return ["Waiting for a ring of promises that wait for each other."];
  if (promise.kind === "timer") return ["Waiting for its time."];
  if (promise.task_queue) return [`Waiting for a worker of queue ${promise.task_queue} to answer.`];
  return ["Waiting for someone to resolve or reject it."];
}

/**
 * @param {Snapshot} promise
 * @param {Explanation} [explanation]
 * @returns {Child[]}
 */
function summary({ state, id, cause, origin, decided_by, error }, explanation) {
  if (error) return [error];
  if (state === "pending") return explanation ? waiting(explanation) : [];
  if (state === "fulfilled") return decided_by ? ["Decided by ", link(decided_by)] : [];
  const why = cause === "rejected" ? "Rejected" : `Rejected (${cause})`;
  return origin && origin !== id ? [`${why} at `, link(origin)] : [why];
}

/** @param {Snapshot} promise */
function fields(promise) {
  const time = (/** @type {string | undefined} */ at) => at && `${at.slice(0, 19).replace("T", " ")} UTC (${relative(at)})`;
  const value = held(promise, MOST_VALUE_CHARACTERS, 2);
  const tags = Object.entries(promise.tags ?? {}).map(([key, text]) =>
    h("span", { class: "tag" }, `${key}=${text}`),
  );
  /** @type {[string, Child][]} */
  const rows = [
    [promise.state === "rejected" ? "Reason" : "Value", value && h("pre", {}, value)],
    ["Type", promise.type],
    ["Tags", tags.length > 0 && h("span", {}, ...tags)],
    ["Losers", promise.cancel_losers && "cancelled when it settles"],
    ["Last failure", promise.last_failure],
    ["Heartbeat", promise.heartbeat],
    ["Created", time(promise.create_time)],
    ["Deadline", time(promise.deadline)],
    ["Fires", time(promise.fire_time)],
    ["Settled", time(promise.settle_time)],
    ["Revision", promise.revision?.toString()],
  ];
  const given = rows.filter(([, content]) => content);
  return h("dl", {}, ...given.flatMap(([name, content]) => [h("dt", {}, name), h("dd", {}, content)]));
}

export class Detail {
  /** @type {Explanation | undefined} */
  #explanation;
  /** @type {{prefix: string, stop: AbortController} | undefined} */
  #watch;
  #updating = false;
  #outdated = false;

  /**
   * @param {Api} api
   * @param {string} id
   */
  constructor(api, id) {
    this.api = api;
    this.graph = new Graph(api, id);
    // A failure shows at the next regular refresh.
    this.refreshSoon = soon(api.signal, () => this.refresh().catch(() => {}));
    show(find("#detail", HTMLElement), h("p", { class: "muted" }, "Loading…"));
  }

  async refresh() {
    this.#outdated = this.#updating;
    if (this.#updating) return;
    this.#updating = true;
    try {
      const root = await this.graph.update();
      const asked = { id: this.graph.id, max_nodes: MOST_EXPLAINED };
      const pending = root.promise.state === "pending";
      this.#explanation = pending ? await this.api.call("explain", asked) : undefined;
      this.api.signal.throwIfAborted();
      this.#follow(this.graph.prefix());
      this.#draw(root);
    } finally {
      this.#updating = false;
      if (this.#outdated) this.refreshSoon();
    }
  }

  /** @param {string} prefix */
  #follow(prefix) {
    if (this.#watch?.prefix === prefix) return;
    this.#watch?.stop.abort();
    this.#watch = { prefix, stop: new AbortController() };
    const signal = AbortSignal.any([this.api.signal, this.#watch.stop.signal]);
    new Api(this.api.namespace, signal).watch({ prefix }, (promise) => {
      if (this.graph.hear(promise)) this.refreshSoon();
    });
  }

  /** @param {Branch} root */
  #draw(root) {
    const { promise } = root;
    const warnings = (this.#explanation?.queues ?? []).filter(lacksWorker).map(({ name, queued }) =>
      h("p", { class: "warning" }, `Queue ${name} has ${counted(queued, "task")} and no worker.`),
    );
    show(
      find("#detail", HTMLElement),
      h(
        "h1",
        {},
        h("span", { class: "id" }, promise.id),
        h("span", { class: `badge ${promise.state}` }, promise.state),
      ),
      h("div", { id: "summary" }, h("p", {}, ...summary(promise, this.#explanation)), ...warnings),
      !promise.error && h("div", { id: "graph" }, tree(root)),
      fields(promise),
    );
    paintMosaics(root);
  }
}
