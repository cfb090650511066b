// What the console shows is in the URL's fragment, so it can be shared and gone back to.

/** @import {Child} from "./dom.js" */

import { h } from "./dom.js";

/** The list's filters, less its tags, by the names that they have in the API. */
export const FILTERS = /** @type {const} */ ([
  "prefix",
  "state",
  "kind",
  "stage",
  "cause",
  "queue",
  "parent",
  "schedule",
  "since",
  "until",
]);
const KEYS = /** @type {const} */ ([
  "namespace",
  "view",
  ...FILTERS,
  "sort",
  "page",
  "search",
  "id",
  "topic",
  "first",
]);

// What belongs to the view of one promise, and does not go on to another's.
const UNOPENED = { open: [], topic: "", first: "" };

/**
 * @typedef {Record<typeof FILTERS[number], string> & {tag: string[]}} Filters
 * @typedef {Record<typeof KEYS[number], string> & {tag: string[], open: string[]}} Place
 *   `page` is the position of the list's pager, and `open` has the branches of a workflow's tree.
 *   `topic` is the open one of a promise, and `first` the index at which its page begins.
 */

/**
 * Spells a time as the API takes it. A date stands for its first moment in UTC, and a time may be as
 * the console shows it. Anything else is left for the server to judge.
 * @param {string} given
 */
export function asTime(given) {
  const text = given.trim();
  if (/^\d{4}-\d\d-\d\d$/.test(text)) return `${text}T00:00:00Z`;
  // In a URL, the plus sign of an offset reads as a space.
  const parts = /^([\d-]{10})[T ](\d\d:\d\d)(:[\d.]+)? *(?:UTC|Z|([-+ ])(\d\d):?(\d\d))(?:\s+\(.*\))?$/i.exec(
    text,
  );
  if (!parts) return text;
  const [, date, minute, second = ":00", sign, hours, minutes] = parts;
  return `${date}T${minute}${second}${sign ? `${sign.trim() || "+"}${hours}:${minutes}` : "Z"}`;
}

/** @returns {Place} */
export function here() {
  const given = new URLSearchParams(location.hash.slice(1));
  const texts = Object.fromEntries(KEYS.map((key) => [key, given.get(key) ?? ""]));
  // A promise has one value for a key, so the last tag with a key replaces the others.
  const tags = new Map(
    given
      .getAll("tag")
      .filter(Boolean)
      .map((tag) => [tag.split("=")[0], tag]),
  );
  const times = { since: asTime(texts.since), until: asTime(texts.until) };
  return /** @type {Place} */ ({ ...texts, ...times, tag: [...tags.values()], open: given.getAll("open") });
}

/**
 * @param {Partial<Place>} place
 * @returns {Filters}
 */
export function filtersOf(place) {
  const texts = Object.fromEntries(FILTERS.map((key) => [key, place[key] ?? ""]));
  return /** @type {Filters} */ ({ ...texts, tag: place.tag ?? [] });
}

/**
 * The filters that are set, each as `[name, value]`.
 * @param {Partial<Place>} place
 */
export const activeFilters = (place) => entriesOf(filtersOf(place));

/** @param {Partial<Place>} place */
function entriesOf(place) {
  return Object.entries(place).flatMap(([key, value]) =>
    [value]
      .flat()
      .filter(Boolean)
      .map((each) => [key, each]),
  );
}

/**
 * An id opens its promise, and a filter is enough to open the list.
 * @param {Place} place
 */
export function viewOf(place) {
  if (place.id) return "detail";
  if (place.view === "queues" || place.view === "schedules") return place.view;
  return place.view === "promises" || place.sort || activeFilters(place).length > 0 ? "promises" : "overview";
}

/**
 * The URL of a place in the namespace that is open.
 * @param {Partial<Place>} place
 */
export const href = (place) =>
  `#${new URLSearchParams(entriesOf({ namespace: here().namespace, ...place }))}`;

/**
 * Changes part of the place, and draws it before it returns. Another list starts on its first page.
 * @param {Partial<Place>} changes
 */
export function go(changes) {
  const next = href({ ...here(), ...UNOPENED, ...(!changes.id && { page: "" }), ...changes });
  if (next === href(here())) return;
  history.pushState(null, "", next);
  dispatchEvent(new HashChangeEvent("hashchange"));
}

/**
 * Notes in the URL a change that the view has made itself, so that a reload keeps it.
 * @param {Partial<Place>} changes
 * @param {boolean} undoable Whether Back should undo it.
 */
export function remember(changes, undoable) {
  const next = href({ ...here(), ...changes });
  if (next !== href(here())) history[undoable ? "pushState" : "replaceState"](null, "", next);
}

/**
 * A link to a promise, which shows its id unless it is given something else. It keeps the filters
 * and the page, for the way back to the list.
 * @param {string} id
 * @param {string} [style]
 * @param {Child[]} children
 */
export function link(id, style = "id", ...children) {
  const content = children.length > 0 ? children : [id];
  const target = href({ ...here(), ...UNOPENED, id });
  return h("a", { href: target, class: style, title: id, "data-id": id }, ...content);
}

/**
 * A link to a topic of a promise: to its latest items, or to those from `first` on.
 * @param {string} id
 * @param {string} topic
 * @param {string} text
 * @param {number} [first]
 */
export function topicLink(id, topic, text, first) {
  const place = here();
  const open = place.id === id ? place.open : [];
  return h("a", { href: href({ ...place, id, open, topic, first: first?.toString() ?? "" }) }, text);
}

/**
 * A link to the list with these filters and no others.
 * @param {Partial<Place>} filters
 * @param {string} text
 * @param {string} [style]
 */
export const listLink = (filters, text, style) =>
  h("a", { href: href({ view: "promises", ...filters }), class: style }, text);
