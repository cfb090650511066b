// What the page shows is in the URL's fragment, so it can be shared and gone back to.

import { h } from "./dom.js";

/** @typedef {{namespace: string, prefix: string, state: string, tag: string, id: string}} Place */

/** @returns {Place} */
export function here() {
  const given = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const { namespace = "", prefix = "", state = "", tag = "", id = "" } = given;
  return { namespace, prefix, state, tag, id };
}

/** @param {Partial<Place>} changes */
function fragment(changes) {
  const entries = Object.entries({ ...here(), ...changes }).filter(([, value]) => value);
  return `#${new URLSearchParams(entries)}`;
}

/** @param {Partial<Place>} changes */
export function go(changes) {
  location.hash = fragment(changes);
}

/**
 * A link to a promise, which shows its id unless it is given something else.
 * @param {string} id
 * @param {string} [style]
 * @param {import("./dom.js").Child[]} children
 */
export function link(id, style = "id", ...children) {
  const content = children.length > 0 ? children : [id];
  return h("a", { href: fragment({ id }), class: style, title: id, "data-id": id }, ...content);
}
