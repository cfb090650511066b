// Starts the view that the URL asks for, and keeps it fresh.

/** @import {Status} from "./api.js" */
/** @import {Place} from "./place.js" */

import { Api, ApiError, messageOf, sleep, token } from "./api.js";
import { followTestClock } from "./clock.js";
import { Detail } from "./detail.js";
import { askForToken, closeWriteDialog, writes } from "./dialogs.js";
import { find, h, show } from "./dom.js";
import { List } from "./list.js";
import { Liveness } from "./live.js";
import { Overview } from "./overview.js";
import { filtersOf, go, here, href, viewOf } from "./place.js";
import { Queues } from "./queues.js";
import { Schedules } from "./schedules.js";
import { absolute, grouped } from "./words.js";

/**
 * What a view is given. It draws in `root`, and lasts until the signal of `api` is aborted.
 * @typedef {{api: Api, place: Place, root: HTMLElement, refreshSoon: () => void}} Context
 */

// The rest between two readings of a view. The longest must leave time for a reading to end before
// Liveness gives up on it.
const USUAL_REST_MILLISECONDS = 1000;
const LEAST_REST_MILLISECONDS = 100;
const MOST_REST_MILLISECONDS = 3000;

const VIEWS = {
  overview: { title: "Needs attention", View: Overview },
  promises: { title: "Promises", View: List },
  queues: { title: "Queues", View: Queues },
  schedules: { title: "Schedules", View: Schedules },
  detail: { title: "", View: Detail },
};

const main = find("main", HTMLElement);
const namespaceField = find("#namespace", HTMLInputElement);
/** @type {{context: Context, stop: AbortController} | undefined} */
let current;

/** @param {Status} status */
function drawStatus({ namespaces, pending, confined, version, store }) {
  show(find("#namespaces", HTMLElement), ...namespaces.map((value) => h("option", { value })));
  // The server counts the whole namespace, whatever the token may read.
  const count = confined ? ["Your token sees a part"] : [h("b", {}, grouped(pending)), " pending"];
  show(find("#counts", HTMLElement), ...count);
  show(find("#version", HTMLElement), `promised ${version} on ${store}`);
}

/** @param {string} [time] The namespace's, if the server has a test clock. */
function drawTestClock(time) {
  const banner = find("#test-clock", HTMLElement);
  banner.hidden = !time;
  show(
    banner,
    time &&
      `This server has a test clock. In this namespace it is ${absolute(time)}, and ages are reckoned from that.`,
  );
}

/** @param {Place} place */
function drawFrame(place) {
  const name = viewOf(place);
  namespaceField.value = place.namespace;
  find("#forget-token", HTMLElement).hidden = !token.get();
  find(".brand", HTMLAnchorElement).href = href({});
  // The view of a promise keeps the way back to the list from which it was opened.
  const back = place.id && place.page;
  const fromSchedules = place.view === "schedules";
  const tabs = {
    overview: {},
    promises: { view: "promises", ...filtersOf(place), sort: place.sort, page: fromSchedules ? "" : back },
    queues: { view: "queues" },
    schedules: { view: "schedules", ...(fromSchedules && place.id && { search: place.search, page: back }) },
  };
  for (const [tab, target] of Object.entries(tabs)) {
    const anchor = find(`#${tab}-tab`, HTMLAnchorElement);
    anchor.href = href(target);
    anchor.ariaCurrent = tab === name ? "page" : null;
  }
  for (const view of Object.keys(VIEWS)) find(`#${view}`, HTMLElement).hidden = view !== name;
  for (const drawn of ["#overview", "#detail"])
    show(find(drawn, HTMLElement), h("p", { class: "notice loading" }, "Loading…"));
  for (const drawn of ["#list", "#feed", "#queue-list", "#schedule-list"]) show(find(drawn, HTMLElement));
}

async function route() {
  const place = here();
  const name = viewOf(place);
  const before = current?.context.place;
  current?.stop.abort();
  closeWriteDialog();
  drawFrame(place);
  if (before?.namespace !== place.namespace) {
    show(find("#counts", HTMLElement));
    drawTestClock();
  }
  if (before && (viewOf(before) !== name || before.id !== place.id)) {
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  }

  const stop = new AbortController();
  const api = new Api(place.namespace, stop.signal);
  let wake = () => {};
  const context = { api, place, root: find(`#${name}`, HTMLElement), refreshSoon: () => wake() };
  current = { context, stop };
  const liveness = new Liveness(`${place.id || VIEWS[name].title} · promised`, stop.signal);
  const view = new VIEWS[name].View(context);
  while (!stop.signal.aborted) {
    const woken = new Promise((resolve) => (wake = () => resolve(undefined)));
    const started = performance.now();
    if (!document.hidden) await refresh(api, view, liveness);
    // A view that is slow to read rests for longer, so that it does not keep the server busy.
    const took = performance.now() - started;
    const due = sleep(Math.min(Math.max(USUAL_REST_MILLISECONDS, 5 * took), MOST_REST_MILLISECONDS));
    await Promise.all([sleep(LEAST_REST_MILLISECONDS), Promise.race([woken, due])]);
  }
}

/**
 * @param {Api} api
 * @param {{refresh: (status: Status) => Promise<void>}} view
 * @param {Liveness} liveness
 */
async function refresh(api, view, liveness) {
  try {
    /** @type {Status} */
    const status = await api.read("status");
    followTestClock(status.test_time);
    drawTestClock(status.test_time);
    drawStatus(status);
    await view.refresh(status);
    api.signal.throwIfAborted();
    liveness.confirm(status.not_ready);
  } catch (error) {
    if (api.signal.aborted) return;
    if (error instanceof ApiError && error.code === "UNAUTHENTICATED") askForToken(route);
    liveness.deny(messageOf(error));
  }
}

namespaceField.onchange = () => go({ namespace: namespaceField.value, id: "" });
find("#forget-token", HTMLElement).onclick = () => {
  token.forget();
  location.reload();
};
writes.addEventListener("write", () => current?.context.refreshSoon());
document.addEventListener("visibilitychange", () => current?.context.refreshSoon());
addEventListener("hashchange", route);
route();
