// The latest settlements, as they happen.

/** @import {Snapshot, Status} from "./api.js" */
/** @import {Context} from "./main.js" */

import { parse } from "./api.js";
import { find, h, show, soon } from "./dom.js";
import { badge, mark, moment, notice } from "./parts.js";
import { link } from "./place.js";
import { outline, timeOf } from "./words.js";

const SIZE = 20;

/** @param {Snapshot} promise */
function row(promise) {
  const text = h(
    "div",
    {},
    link(promise.id),
    h("p", { class: "muted outline" }, outline(promise) || promise.state),
  );
  return h("li", { "data-id": String(promise.revision) }, mark(promise), text, moment(timeOf(promise)));
}

export class Feed {
  /** The JSON of those heard since the last drawing, oldest first. @type {string[]} */
  #heard = [];
  /** Newest first. @type {Snapshot[]} */
  #shown = [];

  /** @param {Context} context */
  constructor({ api, place: { prefix, tag, parent }, refreshSoon }) {
    this.api = api;
    this.selection = { prefix, tag, parent };
    this.refreshSoon = refreshSoon;
    this.drawSoon = soon(api.signal, () => this.#draw());
    show(find("#liveness", HTMLElement));
    this.#draw();
  }

  /** @param {Status} status */
  refresh({ revision, oldest_revision }) {
    const opened = this.api.follow("feed", this.selection, {
      after: Math.max(revision - SIZE, oldest_revision - 1),
      onSettled: (json) => {
        if (this.#heard.push(json) > SIZE) this.#heard.shift();
        this.drawSoon();
        this.refreshSoon();
      },
      onLive: (live) =>
        show(
          find("#liveness", HTMLElement),
          live ? badge("fulfilled", "live") : badge("rejected", "reconnecting"),
        ),
    });
    if (opened) this.#shown = [];
    this.drawSoon();
  }

  /** Starts again at the next refresh, since a watch does not tell of deletions. */
  forget() {
    this.api.closeWatches();
    this.#heard = [];
  }

  #draw() {
    this.#shown = [...this.#heard.splice(0).reverse().map(parse), ...this.#shown].slice(0, SIZE);
    const rows = this.#shown.map(row);
    show(
      find("#feed", HTMLElement),
      rows.length > 0 ? h("ul", { class: "rows" }, ...rows) : notice("None just now."),
    );
  }
}
