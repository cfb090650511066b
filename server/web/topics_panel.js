// Draws a promise's topics, and a page of the items of one.

/** @import {Snapshot, Topic, TopicPage} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Context} from "./main.js" */
/** @import {ShownItem} from "./topic_window.js" */

import { messageOf } from "./api.js";
import { h } from "./dom.js";
import { download } from "./downloads.js";
import { badge, caveat, idText, moment, notice, panel, turnButton } from "./parts.js";
import { link, remember } from "./place.js";
import { topicButtons } from "./topic_actions.js";
import { PAGE_SIZE, TopicWindow } from "./topic_window.js";
import { contentIn, counted, description, grouped } from "./words.js";

/**
 * @param {number} first
 * @param {number} end The index after the last.
 */
const itemsText = (first, end) =>
  end - first === 1 ? `Item ${grouped(first)}` : `Items ${grouped(first)} to ${grouped(end - 1)}`;

/**
 * The row for the indexes from `first` up to `end`, if there are any.
 * @param {number} first
 * @param {number} end
 */
const lostRow = (first, end) =>
  end > first &&
  h(
    "li",
    { "data-id": "lost", class: "lost" },
    caveat(`${itemsText(first, end)} ${end - first === 1 ? "is" : "are"} no longer kept.`),
  );

/**
 * @param {ShownItem} item
 * @returns {Child[]}
 */
const senderOf = ({ step, attempt = 0 }) => [`attempt ${grouped(attempt)}`, step && " of ", step && idText(step)];

/** @param {ShownItem} item */
const resetLine = (item) =>
  h(
    "p",
    { class: "named" },
    badge("rejected", "reset"),
    h(
      "span",
      { class: "outline" },
      "The items of ",
      ...senderOf(item),
      ` are void, from item ${grouped(item.reset_from ?? 0)} on. That attempt was given up.`,
    ),
  );

/**
 * @param {Snapshot} answer
 * @returns {[string, string]}
 */
function standingOfAsk({ state, cause }) {
  if (state === "pending") return [state, "awaits a reply"];
  if (state === "fulfilled") return [state, "answered"];
  if (state === "unknown") return [state, "not known"];
  return [state, cause === "timeout" ? "timed out" : (cause ?? state)];
}

/** @param {ShownItem} item */
function askLine({ answer, outcome }) {
  if (!answer) return undefined;
  const tells = answer.error || answer.form;
  return h(
    "p",
    { class: "named outline ask" },
    link(answer.id, "", "Its ask"),
    badge(...standingOfAsk(answer)),
    tells && h("span", { class: "muted outline" }, outcome),
  );
}

export class TopicsPanel {
  /** The topic that the reader has chosen, and where its page begins. With no `first`, the page follows. */
  #choice;
  /** @type {TopicWindow | undefined} */
  #window;
  /** A plain step may have messages too, but it takes none. */
  #isRun = false;
  #problem = "";

  /** @param {Context} context */
  constructor({ api, place, refreshSoon }) {
    this.api = api;
    this.refreshSoon = refreshSoon;
    this.#choice = { name: place.topic, first: /^\d{1,15}$/.test(place.first) ? Number(place.first) : undefined };
  }

  /** The name of the topic that is shown, if one is. */
  get openTopic() {
    return this.#window?.topic.name;
  }

  /** Drops what was read, since it is of an earlier promise with the same id. */
  forget() {
    this.#window = undefined;
  }

  /** @param {Snapshot} promise */
  async read({ id, run, topics = [] }) {
    this.#isRun = Boolean(run);
    // A topic that begins later must not take the place of the one that is being read.
    this.#choice.name ||= topics[0]?.name ?? "";
    const { name, first } = this.#choice;
    if (!name) return;
    const topic = topics.find((each) => each.name === name) ?? { name, count: 0 };
    if (this.#window?.topic.name !== name || this.#window.first !== first)
      this.#window = new TopicWindow(this.api, id, topic, first);
    await this.#window.read(topic);
    if (this.#window.lags) this.refreshSoon();
  }

  /**
   * @param {string} name
   * @param {number} [first]
   */
  #choose(name, first) {
    this.#choice = { name, first };
    this.#problem = "";
    remember({ topic: name, first: first?.toString() ?? "" }, true);
    this.refreshSoon();
  }

  /**
   * @param {TopicWindow} shown
   * @param {number} index
   */
  async #download({ id, topic }, index) {
    this.#problem = "";
    try {
      /** @type {TopicPage} */
      const { items } = await this.api.read("read", {
        id,
        topic: topic.name,
        first: index,
        max_items: 1,
        max_wait: "0s",
        forms: true,
      });
      const content = items[0] && contentIn(items[0]);
      if (!content) throw new Error(`Item ${grouped(index)} is no longer there.`);
      await download(this.api, `${topic.name}-${index}`, content);
    } catch (error) {
      this.#problem = messageOf(error);
    }
    this.refreshSoon();
  }

  /**
   * @param {TopicWindow} shown
   * @param {ShownItem} item
   * @returns {Child[]}
   */
  #valueLines(shown, item) {
    const { index, text, cut, isVoid, message, attempt } = item;
    const content = contentIn(item);
    const isUnread = message ? shown.isUnread(item) : undefined;
    const onclick = () => this.#download(shown, index);
    return [
      text && h("p", { class: "id value" }, h("span", {}, text), cut && "…"),
      h(
        "p",
        { class: "named actions small" },
        isVoid && badge("unknown", "void"),
        isUnread && badge("pending", "unread"),
        isUnread === false && this.#isRun && badge("fulfilled", "taken"),
        h(
          "span",
          { class: "muted outline" },
          content ? description(content) : "No value",
          ...(attempt ? [" · ", ...senderOf(item)] : []),
        ),
        cut && h("button", { "aria-label": `Download item ${index}`, onclick }, "Download"),
      ),
      askLine(item),
    ];
  }

  /** @param {TopicWindow} shown */
  #list(shown) {
    const { items, start, end, first, topic } = shown;
    if (end === start) {
      if (shown.lags) return undefined;
      return notice(idText(topic.name), ` has had no item${start > 0 ? ` from ${grouped(start)} on` : ""}.`);
    }
    const after = (/** @type {number} */ i) => (i < 0 ? start : items[i].index + 1);
    const rows = items.flatMap((item, i) => [
      lostRow(after(i - 1), item.index),
      h(
        "li",
        { "data-id": String(item.index), class: item.isVoid && "void" },
        h("span", { class: "muted index" }, grouped(item.index)),
        h("div", {}, ...(item.reset ? [resetLine(item)] : this.#valueLines(shown, item))),
        moment(item.time),
      ),
    ]);
    // Another page gets another element, and so is not scrolled.
    return h(
      "div",
      {
        class: first === undefined ? "items following" : "items",
        "data-id": `${topic.name} ${first}`,
        role: "group",
        "aria-label": `Items of ${topic.name}`,
        tabindex: "0",
      },
      h("ol", {}, ...rows, lostRow(after(items.length - 1), end)),
    );
  }

  /** @param {TopicWindow} shown */
  #controls({ start, end, first, topic: { name, count } }) {
    if (first === undefined && start === 0) return undefined;
    const to = (/** @type {number | undefined} */ index) => () => this.#choose(name, index);
    return h(
      "nav",
      { class: "pager actions small", "aria-label": `Pages of ${name}` },
      turnButton("First", start > 0 && to(0)),
      turnButton("Earlier", start > 0 && to(Math.max(0, Math.min(start, count) - PAGE_SIZE))),
      end > start && h("span", { class: "muted" }, `${itemsText(start, end)} of ${grouped(count)}`),
      turnButton("Later", end < count && to(end)),
      first === undefined ? turnButton("Stop following", to(start)) : turnButton("Follow", to(undefined)),
    );
  }

  /**
   * @param {Topic} topic
   * @param {boolean} isOpen
   */
  #tab({ name, count, unread = 0 }, isOpen) {
    return h(
      "button",
      { "data-id": name, "aria-pressed": String(isOpen), onclick: () => this.#choose(name) },
      idText(name),
      h("span", { class: "muted" }, counted(count, "item")),
      unread > 0 && badge("pending", `${grouped(unread)} unread`),
    );
  }

  /** @param {Snapshot} promise */
  draw(promise) {
    const shown = this.#window;
    if (!shown) return undefined;
    const { name } = shown.topic;
    const tabs = (promise.topics ?? []).map((topic) => this.#tab(topic, topic.name === name));
    return panel(
      { id: "topics", title: "Topics", tools: topicButtons(promise, name) },
      tabs.length > 0 && h("div", { class: "tabs" }, ...tabs),
      shown.lags && caveat("Later items are still being read, so more of these may be void or unread."),
      this.#list(shown),
      this.#problem && h("p", { class: "notice failure", role: "alert" }, this.#problem),
      this.#controls(shown),
    );
  }
}
