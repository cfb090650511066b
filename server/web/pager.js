// One page of a list at a time, so that what is read and drawn stays small however long the list is.

/** @import {Api, Parameters, Snapshot} from "./api.js" */

import { h } from "./dom.js";

export class Pager {
  /** The page as it was last read. @type {Snapshot[] | undefined} */
  promises;
  /** The token of each page up to the one to show. */
  #starts = [""];
  #next = "";

  /**
   * @param {Api} api
   * @param {Parameters} filters
   * @param {number} size
   */
  constructor(api, filters, size) {
    this.api = api;
    this.filters = filters;
    this.size = size;
  }

  /** Whether the list goes on after this page. */
  get hasNext() {
    return this.#next !== "";
  }

  /** @returns {Promise<void>} */
  async read() {
    const starts = this.#starts;
    const { promises, next } = await this.api.list(this.filters, this.size, starts.at(-1));
    if (starts !== this.#starts) return this.read();
    this.promises = promises;
    this.#next = next;
  }

  /**
   * The buttons that turn the page, unless there is only one.
   * @param {string} label What is listed.
   * @param {() => void} onTurn It should call `read`.
   */
  controls(label, onTurn) {
    const page = this.#starts.length;
    if (page === 1 && !this.hasNext) return undefined;
    // A button that is really disabled would lose the focus.
    const turn = (/** @type {string} */ text, /** @type {string[] | false} */ starts) => {
      const onclick = () => {
        if (!starts) return;
        this.#starts = starts;
        onTurn();
      };
      return h("button", { "aria-disabled": String(!starts), onclick }, text);
    };
    return h(
      "nav",
      { class: "pager actions small", "aria-label": `Pages of ${label}` },
      turn("Previous", page > 1 && this.#starts.slice(0, -1)),
      h("span", { class: "muted" }, `Page ${page}`),
      turn("Next", this.hasNext && [...this.#starts, this.#next]),
    );
  }
}
