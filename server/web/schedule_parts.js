// The pieces that the list of schedules and the view of one have in common.

/** @import {Api, Snapshot} from "./api.js" */

import { h } from "./dom.js";
import { badge } from "./parts.js";
import { absolute, counted, standing } from "./words.js";

/** @param {Snapshot} schedule */
export function scheduleBadge(schedule) {
  if (schedule.state !== "pending") return badge(standing(schedule));
  if (schedule.problem) return badge("rejected", "makes no runs");
  return schedule.paused ? badge("unknown", "paused") : badge("fulfilled", "active");
}

/**
 * A time on the clocks of a schedule's zone, unless that is UTC or the browser does not know it.
 * @param {string} time
 * @param {Snapshot} schedule
 */
export function localTime(time, { zone = "UTC" }) {
  if (zone === "UTC") return undefined;
  try {
    /** @type {Intl.DateTimeFormatOptions} */
    const form = { timeZone: zone, weekday: "short", hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
    return `${new Date(time).toLocaleString("en", form)} in ${zone}`;
  } catch {
    return undefined;
  }
}

/** @param {string} time */
export const exactTime = (time) => h("span", { class: "exact" }, absolute(time));

/**
 * Such as "2 times wait for their runs", or nothing if none does.
 * @param {Snapshot} schedule
 */
export const waitingText = ({ waiting }) =>
  waiting
    ? `${counted(waiting, "time")} ${waiting === 1 ? "waits for its run" : "wait for their runs"}`
    : undefined;

/**
 * Reads the last run of each schedule, and gives those that are still kept by their schedules' ids.
 * @param {Api} api
 * @param {Snapshot[]} schedules
 * @returns {Promise<Map<string | undefined, Snapshot>>}
 */
export async function readLastRuns(api, schedules) {
  const runs = await api.getAll(schedules.flatMap(({ last_run }) => last_run ?? []));
  // The id of a run that was deleted may have gone to another promise.
  return new Map(runs.filter((run) => run.schedule).map((run) => [run.schedule, run]));
}
