// Starts the view that the URL asks for, and keeps it fresh.

/** @import {Status} from "./api.js" */
/** @import {Place} from "./place.js" */

import { Api, ApiError, messageOf, sleep, token } from "./api.js";
import { Detail } from "./detail.js";
import { askForToken, closeWriteDialog, writes } from "./dialogs.js";
import { find, h, show } from "./dom.js";
import { List } from "./list.js";
import { Overview } from "./overview.js";
import { filtersOf, go, here, href, viewOf } from "./place.js";
import { Queues } from "./queues.js";
import { grouped } from "./words.js";

/**
 * What a view is given. It draws in `root`, and lasts until the signal of `api` is aborted.
 * @typedef {{api: Api, place: Place, root: HTMLElement, refreshSoon: () => void}} Context
 */

// Settlements are pushed. Other changes, such as a lease or a deletion, are seen this often.
const REFRESH_MILLISECONDS = 2000;
const LEAST_REST_MILLISECONDS = 100;

const VIEWS = {
  overview: { title: "Needs attention", View: Overview },
  promises: { title: "Promises", View: List },
  queues: { title: "Queues", View: Queues },
  detail: { title: "", View: Detail },
};

const main = find("main", HTMLElement);
const namespaceField = find("#namespace", HTMLInputElement);
/** @type {{context: Context, stop: AbortController} | undefined} */
let current;

/** @param {unknown} [error] */
function report(error) {
  if (error instanceof ApiError && error.code === "UNAUTHENTICATED") askForToken(route);
  const banner = find("#problem", HTMLElement);
  show(banner, Boolean(error) && messageOf(error));
  banner.hidden = !error;
}

/** @param {Status} status */
function drawStatus({ namespaces, pending, revision, version, store }) {
  show(find("#namespaces", HTMLElement), ...namespaces.map((value) => h("option", { value })));
  show(
    find("#counts", HTMLElement),
    h("span", {}, h("b", {}, grouped(pending)), " pending"),
    h("span", {}, h("b", {}, grouped(revision)), " settled"),
  );
  show(find("#version", HTMLElement), `promised ${version} on ${store}`);
}

/** @param {Place} place */
function drawFrame(place) {
  const name = viewOf(place);
  document.title = `${place.id || VIEWS[name].title} · promised`;
  namespaceField.value = place.namespace;
  find("#forget-token", HTMLElement).hidden = !token.get();
  find(".brand", HTMLAnchorElement).href = href({});
  const tabs = {
    overview: {},
    promises: { view: "promises", ...filtersOf(place), sort: place.sort },
    queues: { view: "queues" },
  };
  for (const [tab, target] of Object.entries(tabs)) {
    const anchor = find(`#${tab}-tab`, HTMLAnchorElement);
    anchor.href = href(target);
    anchor.ariaCurrent = tab === name ? "page" : null;
  }
  for (const view of Object.keys(VIEWS)) find(`#${view}`, HTMLElement).hidden = view !== name;
  for (const drawn of ["#overview", "#detail"])
    show(find(drawn, HTMLElement), h("p", { class: "notice loading" }, "Loading…"));
  for (const drawn of ["#list", "#feed", "#queue-list"]) show(find(drawn, HTMLElement));
}

async function route() {
  const place = here();
  const name = viewOf(place);
  const before = current?.context.place;
  current?.stop.abort();
  closeWriteDialog();
  report();
  drawFrame(place);
  if (before && (viewOf(before) !== name || before.id !== place.id)) {
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  }

  const stop = new AbortController();
  const api = new Api(place.namespace, stop.signal);
  let wake = () => {};
  const context = { api, place, root: find(`#${name}`, HTMLElement), refreshSoon: () => wake() };
  current = { context, stop };
  const view = new VIEWS[name].View(context);
  while (!stop.signal.aborted) {
    const woken = new Promise((resolve) => (wake = () => resolve(undefined)));
    const started = performance.now();
    if (!document.hidden) await refresh(api, view);
    // A view that is slow to read rests for longer, so that it never keeps the server busy.
    const took = Math.min(performance.now() - started, REFRESH_MILLISECONDS);
    const due = sleep(Math.max(REFRESH_MILLISECONDS, 5 * took));
    await Promise.all([sleep(Math.max(LEAST_REST_MILLISECONDS, took)), Promise.race([woken, due])]);
  }
}

/**
 * @param {Api} api
 * @param {{refresh: (status: Status) => Promise<void>}} view
 */
async function refresh(api, view) {
  try {
    const status = await api.call("status");
    drawStatus(status);
    await view.refresh(status);
    report();
  } catch (error) {
    if (!api.signal.aborted) report(error);
  }
}

namespaceField.onchange = () => go({ namespace: namespaceField.value, id: "" });
find("#forget-token", HTMLElement).onclick = () => {
  token.forget();
  location.reload();
};
writes.addEventListener("write", () => current?.context.refreshSoon());
// A browser has only six connections to a server, so a hidden tab gives its own up.
document.addEventListener("visibilitychange", () => {
  if (document.hidden) current?.context.api.closeWatches();
  else current?.context.refreshSoon();
});
addEventListener("hashchange", route);
route();
