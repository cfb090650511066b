// The requests about a schedule, and what the server reports of one.

import { InvalidArgumentError } from "../errors.js";
import type { BackfillOptions, ScheduleOptions } from "../options.js";
import type { ScheduleDetail } from "../types.js";
import { checkAtMostOne, checkChoice, checkId, checkOptions, checkText, ifGiven } from "./checks.js";
import { CATCH_UPS, nameOf, OVERLAPS, SKIP_CAUSES, type v1 } from "./messages.js";
import { ATTEMPT, idOf, randomId } from "./requests.js";
import { dateOf, millisOf, toDuration, toTimestamp } from "./time.js";

const SCHEDULE = ["cron", "every", "zone", "overlap", "catchUp", "jitter", "input", "timeout", "tags", ...ATTEMPT] as const;

/** Gives the request without its submit, and the input and options from which the caller makes that. */
export function setSchedule(id: unknown, options: ScheduleOptions & { input?: unknown }) {
  checkOptions(options, SCHEDULE);
  checkAtMostOne(options, "cron", "every");
  checkAtMostOne(options, "zone", "every");
  const { cron, every, zone, overlap, catchUp, jitter, input, ...submitOptions } = options;
  if (cron === undefined && every === undefined) throw new InvalidArgumentError("a schedule needs cron or every");
  if (zone === "") throw new InvalidArgumentError("zone is empty; leave it out for UTC");
  if (typeof every === "number" && every > 0 && every % 1000 > 0) {
    throw new InvalidArgumentError(
      `every must be a whole number of seconds, but a number is milliseconds; for ${every} seconds, write "${every}s"`);
  }
  const request = {
    id: checkId("id", id),
    cron: ifGiven("cron", cron, checkText),
    every: ifGiven("every", every, toDuration),
    zone: ifGiven("zone", zone, checkText),
    overlap: ifGiven("overlap", overlap, (what, name) => checkChoice(what, OVERLAPS, name)),
    catchUp: ifGiven("catchUp", catchUp, (what, name) => checkChoice(what, CATCH_UPS, name)),
    jitter: ifGiven("jitter", jitter, toDuration),
  };
  return { request, input, submitOptions };
}

// With a key, a write that is sent again cannot make a second run, lose its count, or clear later times.
export function runNow(schedule: unknown) {
  return { id: idOf("id", schedule), key: randomId(), run: {} };
}

export function clear(schedule: unknown) {
  return { id: idOf("id", schedule), key: randomId(), clear: {} };
}

export function backfill(schedule: unknown, options: BackfillOptions) {
  checkOptions(options, ["from", "until"]);
  const stretch = { from: toTimestamp("from", options.from), until: toTimestamp("until", options.until) };
  return { id: idOf("id", schedule), key: randomId(), backfill: stretch };
}

export function scheduleOf(schedule: v1.ScheduleDetail): ScheduleDetail {
  const { submit, paused, runs, waiting, skipped, backfilled } = schedule;
  return {
    cron: schedule.cron || undefined,
    every: millisOf(schedule.every) || undefined,
    zone: schedule.cron ? schedule.zone : undefined,
    overlap: nameOf(OVERLAPS, schedule.overlap),
    catchUp: nameOf(CATCH_UPS, schedule.catchUp),
    jitter: millisOf(schedule.jitter),
    submit: {
      queue: submit?.queue ?? "",
      maxAttempts: submit?.maxAttempts ?? 0,
      group: submit?.group || undefined,
      priority: submit?.priority ?? 0,
    },
    runTimeout: millisOf(schedule.runTimeout) || undefined,
    paused, runs, waiting, skipped, backfilled,
    nextTimes: schedule.nextTimes.map((time) => dateOf(time) ?? new Date(0)),
    lastRun: schedule.lastRun || undefined,
    skips: schedule.skips.map(({ first, last, count, cause }) => ({
      first: dateOf(first) ?? new Date(0),
      last: dateOf(last) ?? new Date(0),
      count,
      cause: nameOf(SKIP_CAUSES, cause),
    })),
    manualRun: schedule.manualRun || undefined,
    problem: schedule.problem || undefined,
  };
}
