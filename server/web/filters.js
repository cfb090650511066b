// The form of the list's filters, which only mirrors the URL.

/** @import {Place} from "./place.js" */

import { find, h, show } from "./dom.js";
import { activeFilters, FILTERS, go, here, href } from "./place.js";

const form = find("#filters", HTMLFormElement);
const toggle = find("#more-filters", HTMLButtonElement);

/**
 * Unless the URL says, it is the order that costs the server least.
 * @param {Place} place
 */
export const sortOf = (place) => place.sort || (place.prefix ? "id" : "newest");

/** @param {Place} place */
export function drawFilters(place) {
  const values = { ...place, sort: sortOf(place), tag: "" };
  for (const name of /** @type {const} */ ([...FILTERS, "sort", "tag"])) {
    Object.assign(form.elements.namedItem(name) ?? {}, { value: values[name] });
  }
  const chips = activeFilters(place).map(([name, value]) => {
    const onclick = () => {
      go({ view: "promises", [name]: name === "tag" ? place.tag.filter((tag) => tag !== value) : "" });
      find("main", HTMLElement).focus({ preventScroll: true });
    };
    const text = `${name}: ${value}`;
    return h(
      "button",
      { type: "button", class: "tag", "aria-label": `Remove ${text}`, onclick },
      h("span", {}, text),
      "×",
    );
  });
  const clear = h("a", { href: href({ view: "promises", sort: place.sort }) }, "Clear filters");
  show(find("#chips", HTMLElement), ...chips, chips.length > 0 && clear);
}

/** @param {EventTarget | null} field */
function apply(field) {
  if (!(field instanceof HTMLInputElement || field instanceof HTMLSelectElement)) return;
  const { name, value } = field;
  go({ view: "promises", [name]: name === "tag" ? [...here().tag, value] : value });
}

form.addEventListener("change", ({ target }) => apply(target));
form.addEventListener("submit", (event) => event.preventDefault());
toggle.onclick = () => (toggle.ariaExpanded = String(form.classList.toggle("open")));
