// Starts the views that the URL asks for, and keeps them fresh.

/** @import {Status} from "./api.js" */

import { Api, ApiError, sleep, token } from "./api.js";
import { Detail } from "./detail.js";
import { askForToken, askToSettle } from "./dialogs.js";
import { find, h, show } from "./dom.js";
import { drawOverview } from "./overview.js";
import { go, here } from "./place.js";
import { Sidebar } from "./sidebar.js";
import { grouped } from "./words.js";

// Settlements are pushed. Other changes, such as a lease or an adoption, are seen this often.
const REFRESH_MILLISECONDS = 2000;

/**
 * A view that runs until the part of the URL that it depends on changes.
 * @typedef {{key?: string, stop?: AbortController, problem: string}} Slot
 */
/** @type {Slot} */
const left = { problem: "" };
/** @type {Slot} */
const right = { problem: "" };
/** @type {Sidebar | undefined} */
let sidebar;

/**
 * @param {Slot} slot
 * @param {unknown} [error]
 */
function report(slot, error) {
  const known = error instanceof ApiError;
  if (known && error.code === "UNAUTHENTICATED") askForToken(restart);
  slot.problem = known ? error.message : error ? "The server cannot be reached. Trying again." : "";
  const banner = find("#problem", HTMLElement);
  banner.textContent = left.problem || right.problem;
  banner.hidden = !banner.textContent;
}

/**
 * @param {Slot} slot
 * @param {string[]} inputs What the view depends on, besides the namespace.
 * @param {(api: Api) => () => Promise<void>} start Gives the view's refresh.
 */
async function run(slot, inputs, start) {
  const key = JSON.stringify([here().namespace, ...inputs]);
  if (slot.key === key) return;
  slot.key = key;
  slot.stop?.abort();
  const { signal } = (slot.stop = new AbortController());
  const refresh = start(new Api(here().namespace, signal));
  for (; !signal.aborted; await sleep(REFRESH_MILLISECONDS)) {
    const error = await refresh().catch((thrown) => thrown);
    if (!signal.aborted) report(slot, error);
  }
}

/** @param {Status} status */
function drawHeader({ namespaces, pending, revision, version, store }) {
  show(find("#namespaces", HTMLElement), ...namespaces.map((value) => h("option", { value })));
  show(
    find("#counts", HTMLElement),
    h("span", {}, h("b", {}, grouped(pending)), " pending"),
    h("span", {}, h("b", {}, grouped(revision)), " settled"),
    h("span", {}, `${version} on ${store}`),
  );
}

function route() {
  const place = here();
  document.title = place.id ? `${place.id} · promised` : "promised";
  find("#forget-token", HTMLElement).hidden = !token.get();
  for (const [name, value] of Object.entries(place)) {
    const field = document.querySelector(`#filters [name=${name}], header [name=${name}]`);
    if (field && field !== document.activeElement) Object.assign(field, { value });
  }
  run(left, [place.prefix, place.state, place.tag], (api) => {
    const view = (sidebar = new Sidebar(api, place));
    return async () => {
      const status = await api.call("status");
      drawHeader(status);
      await view.refresh(status);
    };
  });
  sidebar?.draw();
  run(right, [place.id], (api) => {
    if (!place.id) return async () => drawOverview(await api.call("status"));
    const view = new Detail(api, place.id);
    return () => view.refresh();
  });
}

// A browser has only six connections to a server, so a hidden tab gives its own up.
function restart() {
  for (const slot of [left, right]) {
    slot.stop?.abort();
    slot.key = undefined;
  }
  if (!document.hidden) route();
}

for (const form of [find("#filters", HTMLFormElement), find("#namespace-form", HTMLFormElement)]) {
  form.onchange = form.onsubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    go({ ...Object.fromEntries(new FormData(form)), ...(form.id !== "filters" && { id: "" }) });
  };
}
find(".brand", HTMLElement).onclick = (event) => {
  event.preventDefault();
  go({ id: "" });
};
find("#forget-token", HTMLElement).onclick = () => {
  token.forget();
  location.reload();
};
document.addEventListener("click", ({ target }) => {
  if (!(target instanceof HTMLButtonElement)) return;
  const { settle, id, more } = target.dataset;
  if (settle && id) askToSettle(new Api(here().namespace, new AbortController().signal), settle, id);
  if (more !== undefined) sidebar?.more().catch((error) => report(left, error));
});
document.addEventListener("visibilitychange", restart);
addEventListener("hashchange", route);
route();
