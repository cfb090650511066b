// The list of promises, and the settlements as they happen. Both follow the filters.

/** @import {Api, Snapshot, Status} from "./api.js" */
/** @import {Place} from "./place.js" */

import { find, h, show, soon } from "./dom.js";
import { here, link } from "./place.js";
import { outline, relative } from "./words.js";

const PAGE_SIZE = 100;
const FEED_SIZE = 30;
// A page may be short, or empty, when the filters select little.
const MOST_PAGES_AT_ONCE = 5;

/**
 * @param {Snapshot} promise
 * @param {string} aside
 */
function row(promise, aside) {
  return link(
    promise.id,
    `row ${promise.state}${promise.id === here().id ? " chosen" : ""}`,
    h("span", { class: "mark", role: "img", "aria-label": promise.state }),
    h("span", { class: "id" }, promise.id),
    h("span", { class: "muted" }, aside),
  );
}

export class Sidebar {
  /** @type {Map<string, Snapshot>} */
  #listed = new Map();
  /** @type {Snapshot[]} */
  #feed = [];
  #nextPage = "";
  #loaded = false;
  #extended = false;
  #watching = false;

  /**
   * @param {Api} api
   * @param {Place} place
   */
  constructor(api, { prefix, state, tag }) {
    this.api = api;
    this.selection = { prefix, tag };
    this.state = state;
    this.draw = soon(api.signal, () => this.#draw());
    this.draw();
  }

  /**
   * Nothing announces a new promise, so the first page is read again and again.
   * @param {Status} status
   */
  async refresh(status) {
    if (!this.#extended) await this.#load("");
    this.draw();
    if (this.#watching) return;
    this.#watching = true;
    const after = Math.max(status.revision - FEED_SIZE, status.oldest_revision - 1);
    const liveness = find("#liveness", HTMLElement);
    this.api.watch(
      { ...this.selection, after_revision: after },
      (promise) => this.#hear(promise),
      (live) => {
        liveness.textContent = live ? "live" : "reconnecting";
        liveness.className = live ? "fulfilled" : "rejected";
      },
    );
  }

  async more() {
    this.#extended = true;
    await this.#load(this.#nextPage);
    this.draw();
  }

  /** @param {string} start A page token. */
  async #load(start) {
    /** @type {Snapshot[]} */
    const found = [];
    let page_token = start;
    for (let pages = 0; pages < MOST_PAGES_AT_ONCE && found.length < PAGE_SIZE; pages++) {
      const asked = { ...this.selection, state: this.state, page_size: PAGE_SIZE, page_token };
      const page = await this.api.call("list", asked);
      found.push(...page.promises);
      page_token = page.next_page_token ?? "";
      if (!page_token) break;
    }
    if (!start && this.#extended) return;
    if (!start) this.#listed.clear();
    for (const promise of found) this.#listed.set(promise.id, promise);
    this.#nextPage = page_token;
    this.#loaded = true;
  }

  /** @param {Snapshot} promise */
  #hear(promise) {
    if (this.#listed.has(promise.id)) this.#listed.set(promise.id, promise);
    this.#feed = [promise, ...this.#feed.slice(0, FEED_SIZE - 1)];
    this.draw();
  }

  #draw() {
    const listed = [...this.#listed.values()];
    const empty = this.#loaded && listed.length === 0 && !this.#nextPage;
    show(
      find("#list", HTMLElement),
      ...listed.map((promise) => row(promise, promise.kind)),
      empty && h("p", { class: "muted" }, "No promise matches."),
      this.#nextPage && h("button", { "data-more": "" }, "Show more"),
    );
    const aside = (/** @type {Snapshot} */ promise) =>
      [relative(promise.settle_time ?? ""), outline(promise)].filter(Boolean).join(" · ");
    show(
      find("#feed", HTMLElement),
      ...this.#feed.map((promise) => row(promise, aside(promise))),
      this.#feed.length === 0 && h("p", { class: "muted" }, "None yet."),
    );
  }
}
