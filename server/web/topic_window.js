// Reads one page of a topic, and keeps it up to date. What it holds is small however long the topic is.

/** @import {Api, Item, Snapshot, Topic, TopicPage} from "./api.js" */

import { LARGEST_PAGE } from "./api.js";
import { contentIn, notationOf, outline, startOf, valueText } from "./words.js";

/**
 * An item less its value. `text` is the start of that, and is `cut` if there is more. An ask's
 * `answer` is its deferred, less the value that `outcome` outlines.
 * @typedef {Item & {text?: string, cut?: boolean, isVoid?: boolean, answer?: Snapshot,
 *   outcome?: string}} ShownItem
 */

export const PAGE_SIZE = 50;
const MOST_CHARACTERS = 500;
const MOST_PAGES_AT_ONCE = 3;

/**
 * @param {Item} item
 * @returns {ShownItem}
 */
function abridged(item) {
  const content = contentIn(item);
  if (!content) return item;
  if (content.form === "reference" || notationOf(content) === "base64")
    return { ...item, value: undefined, cut: true };
  const whole = valueText(content);
  const cut = whole.length > MOST_CHARACTERS;
  // A slice of a string would keep the whole of it alive.
  const text = cut ? structuredClone(startOf(whole, MOST_CHARACTERS)) : whole;
  return { ...item, value: undefined, text, cut };
}

export class TopicWindow {
  /** In order. An index that is missing among them is no longer kept. @type {ShownItem[]} */
  items = [];
  /** As of the last reading. @type {Topic} */
  topic;
  /** The index at which the page begins. */
  start = 0;
  /** The index of the next item to read. Those past the page are read for what they say of it. */
  #next = 0;
  #cursor = "";
  /** How many messages have been seen past the page. */
  #laterMessages = 0;

  /**
   * @param {Api} api
   * @param {string} id
   * @param {Topic} topic
   * @param {number} [first] Where the page begins. With none, it has the latest items.
   */
  constructor(api, id, topic, first) {
    this.api = api;
    this.id = id;
    this.topic = topic;
    this.first = first;
  }

  get #isFull() {
    return this.first !== undefined && this.items.length === PAGE_SIZE;
  }

  /** The index after the last that the page accounts for. */
  get end() {
    return this.#isFull ? this.items[PAGE_SIZE - 1].index + 1 : this.#next;
  }

  /** Whether items that have not been read may belong on the page, or change what it says. */
  get lags() {
    const isInDoubt = (/** @type {ShownItem} */ item) =>
      item.message ? this.isUnread(item) === undefined : item.attempt && !item.reset && !item.isVoid;
    return this.#next < this.topic.count && (!this.#isFull || this.items.some(isInDoubt));
  }

  /**
   * A run takes its messages in order, so the unread ones are the last.
   * @param {ShownItem} message
   * @returns {boolean | undefined} Nothing if that depends on items that have not been read.
   */
  isUnread({ index }) {
    const { count, unread = 0 } = this.topic;
    const later = this.#laterMessages + this.items.filter((item) => item.message && item.index > index).length;
    if (later >= unread) return false;
    return later + count - this.#next < unread ? true : undefined;
  }

  /** @param {Topic} topic */
  async read(topic) {
    this.topic = topic;
    this.start = this.first ?? Math.max(0, topic.count - PAGE_SIZE);
    this.items = this.items.filter(({ index }) => index >= this.start);
    if (this.#next < this.start) this.#goTo(this.start);
    for (let pages = 0; this.lags && pages < MOST_PAGES_AT_ONCE; pages++) await this.#readPage();
    await this.#readAnswers();
  }

  /** @param {number} index */
  #goTo(index, cursor = "") {
    this.#next = index;
    this.#cursor = cursor;
  }

  // It goes no further than the topic's count, since the number of unread messages is as of then.
  async #readPage() {
    const { name, count } = this.topic;
    /** @type {TopicPage} */
    const { items, next, cursor } = await this.api.read("read", {
      id: this.id,
      topic: name,
      first: this.#next,
      cursor: this.#cursor,
      max_items: Math.min(count - this.#next, this.#isFull ? LARGEST_PAGE : PAGE_SIZE),
      max_wait: "0s",
      skip_lost: true,
      forms: true,
    });
    for (const item of items) if (item.index < count) this.#learn(item);
    this.#goTo(Math.min(next, count), next > count ? "" : cursor);
  }

  /** @param {Item} item */
  #learn(item) {
    const { reset, reset_from = 0, step } = item;
    for (const earlier of reset ? this.items : []) {
      if (earlier.attempt && !earlier.reset && earlier.step === step && earlier.index >= reset_from)
        earlier.isVoid = true;
    }
    if (!this.#isFull) this.items.push(abridged(item));
    else if (item.message) this.#laterMessages++;
  }

  async #readAnswers() {
    const open = this.items.filter(({ ask, answer }) => ask && (!answer || answer.state === "pending"));
    const answers = await this.api.getAll(open.map(({ ask = "" }) => ask));
    open.forEach((item, i) => {
      item.outcome = structuredClone(outline(answers[i]));
      item.answer = { ...answers[i], value: undefined, reason: undefined };
    });
  }
}
