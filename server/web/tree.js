// Draws a graph as a tree of cards, from a promise on the left to its sources on the right.

/** @import {Snapshot} from "./api.js" */
/** @import {Branch} from "./graph.js" */

import { h } from "./dom.js";
import { go, link } from "./place.js";
import { counted, grouped, outline } from "./words.js";

const STATES = ["pending", "fulfilled", "rejected", "unknown"];
const MOSAIC_WIDTH = 400;
const MOSAIC_AREA = MOSAIC_WIDTH * 230;

/** @param {Snapshot} promise */
function actions({ id, kind, state, adopted }) {
  if (state !== "pending") return undefined;
  const verbs = kind === "deferred" && !adopted ? ["Resolve", "Reject", "Cancel"] : ["Cancel"];
  const button = (/** @type {string} */ verb) =>
    h("button", { "data-settle": verb, "data-id": id, "aria-label": `${verb} ${id}` }, verb);
  return h("div", { class: "actions" }, ...verbs.map(button));
}

/**
 * @param {Branch} branch
 * @param {boolean} decided Whether it decided the promise on its left.
 */
function card({ promise, repeat, cut }, decided) {
  const notes = [promise.kind, promise.state, decided && "decided it", repeat && "drawn above too"];
  return h(
    "div",
    { class: `card ${promise.state}`, "data-id": promise.id },
    link(promise.id),
    h("p", { class: "standing" }, h("span", { class: "mark" }), notes.filter(Boolean).join(" · ")),
    h("p", { class: "muted outline" }, outline(promise)),
    !repeat && actions(promise),
    cut && link(promise.id, "more", "sources ›"),
  );
}

/**
 * @param {string} id
 * @param {Snapshot[]} inputs
 */
function mosaic(id, inputs) {
  const tally = STATES.map((state) => {
    const count = inputs.filter((input) => input.state === state).length;
    const mark = h("span", { class: "mark" });
    return count > 0 && h("span", { class: state }, mark, `${grouped(count)} ${state}`);
  });
  const label = counted(inputs.length, "input");
  return h(
    "div",
    { class: "card mosaic" },
    h("p", { class: "standing" }, ...tally),
    h("canvas", { "data-id": id, role: "img", "aria-label": label }),
    h("p", { class: "muted" }, `${label} in order. Click one to open it.`),
  );
}

/**
 * @param {Branch} branch
 * @param {boolean} [decided]
 * @returns {HTMLElement}
 */
export function tree(branch, decided = false) {
  const { promise, inputs } = branch;
  const sources = branch.branches.map((next) => tree(next, next.promise.id === promise.decided_by));
  if (inputs) sources.unshift(h("div", { class: "branch" }, mosaic(promise.id, inputs)));
  return h(
    "div",
    { class: "branch" },
    card(branch, decided),
    sources.length > 0 && h("div", { class: "sources" }, ...sources),
  );
}

/**
 * Paints a cell for each input of each wide join, once the tree is in the page.
 * @param {Branch} branch
 */
export function paintMosaics({ promise, inputs, branches }) {
  branches.forEach(paintMosaics);
  const canvas = [...document.querySelectorAll("canvas")].find((c) => c.dataset.id === promise.id);
  const pen = canvas?.getContext("2d");
  if (!inputs || !canvas || !pen) return;
  const cell = Math.min(20, Math.max(1, Math.floor(Math.sqrt(MOSAIC_AREA / inputs.length))));
  const columns = Math.floor(MOSAIC_WIDTH / cell);
  const side = cell > 3 ? cell - Math.ceil(cell / 10) : cell;
  canvas.width = MOSAIC_WIDTH;
  canvas.height = Math.ceil(inputs.length / columns) * cell;
  for (const state of STATES) {
    // What is done recedes, so that one straggler among thousands can be seen.
    pen.globalAlpha = state === "fulfilled" ? 0.4 : 1;
    pen.fillStyle = getComputedStyle(canvas).getPropertyValue(`--${state}`);
    inputs.forEach((input, i) => {
      if (input.state !== state) return;
      pen.fillRect((i % columns) * cell, Math.floor(i / columns) * cell, side, side);
    });
  }
  const under = (/** @type {MouseEvent} */ { offsetX, offsetY }) =>
    inputs[Math.floor(offsetY / cell) * columns + Math.min(Math.floor(offsetX / cell), columns - 1)];
  canvas.onmousemove = (event) => (canvas.title = under(event)?.id ?? "");
  canvas.onclick = (event) => go({ id: under(event)?.id ?? promise.id });
}
