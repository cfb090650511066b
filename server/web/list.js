// The promises that the filters match, and the buttons that act on many at once.

/** @import {Snapshot, Status} from "./api.js" */
/** @import {Context} from "./main.js" */

import { chosenButtons, matchingButtons } from "./actions.js";
import { writes } from "./dialogs.js";
import { find, h, show } from "./dom.js";
import { Feed } from "./feed.js";
import { drawFilters, sortOf } from "./filters.js";
import { Pager } from "./pager.js";
import { badge, moment, notice, table } from "./parts.js";
import { filtersOf, link } from "./place.js";
import { counted, grouped, outline, standing, timeOf } from "./words.js";

const PAGE_SIZE = 50;

export class List {
  /** The ids whose boxes are ticked. @type {Set<string>} */
  #chosen = new Set();
  /** @type {Snapshot[]} */
  #rows = [];
  #root = find("#list", HTMLElement);

  /** @param {Context} context */
  constructor(context) {
    const { api, place } = context;
    this.context = context;
    this.filters = filtersOf(place);
    this.pager = new Pager(api, { ...this.filters, sort: sortOf(place) }, PAGE_SIZE);
    this.feed = new Feed(context);
    const onWrite = () => {
      this.#chosen.clear();
      this.feed.forget();
    };
    writes.addEventListener("write", onWrite, { signal: api.signal });
    drawFilters(place);
    show(this.#root, h("p", { class: "notice loading" }, "Loading…"));
  }

  /** @param {Status} status */
  async refresh(status) {
    await this.pager.read();
    this.context.api.signal.throwIfAborted();
    this.feed.refresh(status);
    // Rows must not move away while someone is choosing among them.
    if (this.#chosen.size === 0) this.#rows = this.pager.promises ?? [];
    this.#draw();
  }

  /**
   * @param {string} label
   * @param {Snapshot[]} promises
   */
  #box(label, promises) {
    const checked = promises.every(({ id }) => this.#chosen.has(id));
    const onclick = () => {
      for (const { id } of promises) this.#chosen[checked ? "delete" : "add"](id);
      this.#draw();
    };
    return h(
      "label",
      { class: "box" },
      h("input", { type: "checkbox", "aria-label": label, checked, onclick }),
    );
  }

  /** @param {Snapshot} promise */
  #row(promise) {
    const cells = [
      this.#box(`Select ${promise.id}`, [promise]),
      link(promise.id),
      badge(standing(promise)),
      promise.kind,
      h("p", { class: "outline" }, outline(promise)),
      moment(timeOf(promise)),
    ];
    const style = this.#chosen.has(promise.id) && "chosen";
    return h("tr", { "data-id": promise.id, class: style }, ...cells.map((cell) => h("td", {}, cell)));
  }

  #draw() {
    const rows = this.#rows;
    const chosen = rows.filter(({ id }) => this.#chosen.has(id));
    const pages = this.pager.controls("promises", () => {
      this.#chosen.clear();
      this.context.refreshSoon();
      this.#root.scrollIntoView();
    });
    const count =
      chosen.length > 0
        ? `${grouped(chosen.length)} selected. Updates are paused.`
        : `${counted(rows.length, "promise")}${pages ? " on this page" : ""}`;
    const buttons = chosen.length > 0 ? chosenButtons(chosen) : matchingButtons(this.filters);
    const headings = [this.#box("Select this page", rows), "Id", "State", "Kind", "Detail", "Time"];
    const none = this.pager.hasNext ? "None so far. The next page searches further." : "No promise matches.";
    show(
      this.#root,
      rows.length > 0 &&
        h("header", {}, h("p", { class: "muted" }, count), h("div", { class: "actions small" }, ...buttons)),
      rows.length > 0
        ? table(
            "promises",
            headings,
            rows.map((promise) => this.#row(promise)),
          )
        : notice(none),
      pages,
    );
  }
}
