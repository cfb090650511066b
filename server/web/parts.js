// The small pieces that the views are made of.

/** @import {Snapshot} from "./api.js" */
/** @import {Child} from "./dom.js" */

import { h } from "./dom.js";
import { absolute, relative, standing } from "./words.js";

/**
 * @param {string} style A state, or "held".
 * @param {string} [text]
 */
export const badge = (style, text = style) =>
  h("span", { class: `badge ${style}` }, h("span", { class: "mark" }), text);

/** @param {Snapshot} promise */
export const mark = (promise) =>
  h("span", { class: `mark ${standing(promise)}`, role: "img", "aria-label": standing(promise) });

/** @param {string} id */
export const idText = (id) => h("span", { class: "id" }, id);

/** @param {string} time */
export const moment = (time) => h("time", { datetime: time, title: absolute(time) }, relative(time));

/**
 * A line of small print below the main one of a row.
 * @param {Child[]} children
 */
export const note = (...children) => h("p", { class: "muted outline" }, ...children);

/** @param {Child[]} children */
export const notice = (...children) => h("p", { class: "notice" }, ...children);

/**
 * Says what the page does not know, so that its silence is not taken for an all-clear.
 * @param {string} text
 */
export const caveat = (text) => h("p", { class: "caveat" }, text);

/**
 * @param {{id: string, title: string, hint?: Child, tools?: Child[]}} heading
 * @param {Child[]} children
 */
export function panel({ id, title, hint, tools = [] }, ...children) {
  const heading = h(
    "div",
    {},
    h("h2", { id: `${id}-title` }, title),
    hint && h("p", { class: "muted" }, hint),
  );
  return h(
    "section",
    { id, class: "panel", "aria-labelledby": `${id}-title` },
    h("header", {}, heading, h("div", { class: "actions small" }, ...tools)),
    ...children,
  );
}

/**
 * @param {string} style
 * @param {Child[]} headings
 * @param {Child[]} rows
 */
export function table(style, headings, rows) {
  const head = h("tr", {}, ...headings.map((heading) => h("th", { scope: "col" }, heading)));
  return h("table", { class: style }, h("thead", {}, head), h("tbody", {}, ...rows));
}

/**
 * A button of a pager. One that is really disabled would lose the focus.
 * @param {string} text
 * @param {(() => void) | false} turn False if it leads nowhere.
 */
export const turnButton = (text, turn) => h("button", { "aria-disabled": String(!turn), onclick: turn }, text);

/**
 * Text that only a screen reader gives.
 * @param {string} text
 */
export const spoken = (text) => h("span", { class: "spoken" }, text);
