// One page of a list at a time, so that what is read and drawn stays small however long the list is.

/** @import {Snapshot} from "./api.js" */

import { ApiError } from "./api.js";
import { h } from "./dom.js";
import { turnButton } from "./parts.js";

/**
 * `next` is the token of the page that follows, if one does. `note` goes after the page's number.
 * @typedef {{promises: Snapshot[], next: string, note?: string}} Page
 */

// From further back than this, Previous leads to the first page.
const MOST_TOKENS = 20;

/**
 * A position is "" on the first page. On any other it is the page's number, and the tokens of the
 * pages that lead up to it, with dots between them.
 * @param {number} number
 * @param {string[]} tokens
 */
const positionOf = (number, tokens) =>
  number > 1 && tokens.length > 0 ? [number, ...tokens.slice(-MOST_TOKENS)].join(".") : "";

/** @param {string} position */
function partsOf(position) {
  const [given, ...tokens] = position.split(".");
  const number = Number(given) || 1;
  return { number, tokens, previous: positionOf(number - 1, tokens.slice(0, -1)) };
}

export class Pager {
  /** The page as it was last read. @type {Page | undefined} */
  page;
  /** While this is set, the page and the way to the next stay as they are. */
  paused = false;
  /** The position of `page`, which lags behind a turn. */
  #shown = "";

  /**
   * @param {(token: string) => Promise<Page>} readPage
   * @param {string} position
   * @param {(turned: boolean) => void} onMove Hears of a new position, which is `turned` if the
   *   reader chose it. It should then call `read`.
   */
  constructor(readPage, position, onMove) {
    this.readPage = readPage;
    this.position = position;
    this.onMove = onMove;
  }

  /** @returns {Promise<void>} */
  async read() {
    if (this.paused) return;
    const position = this.position;
    const { tokens, previous } = partsOf(position);
    const page = await this.readPage(tokens.at(-1) ?? "").catch((error) => {
      // The token came from the URL, so it may be for another list.
      if (!position || !(error instanceof ApiError && error.code === "INVALID_ARGUMENT")) throw error;
    });
    if (this.paused) return;
    if (position !== this.position) return this.read();
    if (page && (!position || page.next || page.promises.length > 0)) {
      this.page = page;
      this.#shown = position;
      return;
    }
    // The list has shrunk, and ends before this page.
    this.position = page ? previous : "";
    this.onMove(false);
    return this.read();
  }

  /** @param {string} position */
  #turnTo(position) {
    this.position = position;
    this.onMove(true);
  }

  /**
   * The buttons that turn the page, unless there is only one.
   * @param {string} label What is listed.
   */
  controls(label) {
    const { number, tokens, previous } = partsOf(this.#shown);
    const { next = "", note = "" } = this.page ?? {};
    if (number === 1 && !next) return undefined;
    const turn = (/** @type {string} */ text, /** @type {string | false} */ position) =>
      turnButton(text, position !== false && (() => this.#turnTo(position)));
    return h(
      "nav",
      { class: "pager actions small", "aria-label": `Pages of ${label}` },
      turn(number > 2 && !previous ? "First" : "Previous", number > 1 && previous),
      h("span", { class: "muted" }, `Page ${number}${note}`),
      turn("Next", next !== "" && positionOf(number + 1, [...tokens, next])),
    );
  }
}
