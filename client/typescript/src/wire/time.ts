// Durations and times, as callers give them and as messages hold them.

import { types } from "node:util";

import { refuse } from "./checks.js";
import type { protobuf } from "./messages.js";

const DAY = 86_400_000;
const UNITS: Record<string, number> = { d: DAY, h: 3_600_000, m: 60_000, s: 1e3, ms: 1, us: 1e-3, ns: 1e-6 };
const PART = /(\d+(?:\.\d*)?|\.\d+)(ms|us|ns|d|h|m|s)/gy;
const LONGEST = 365_000 * DAY;
const END_OF_YEAR_9999 = 253_402_300_799_999;

/** Returns the milliseconds of a `Duration`. */
export function checkDuration(what: string, duration: unknown): number {
  let millis = typeof duration === "number" ? duration : NaN;
  if (typeof duration === "string" && duration !== "") {
    let sum = 0;
    const rest = duration.replace(PART, (_, count: string, unit: string) => {
      sum += Number(count) * (UNITS[unit] ?? NaN);
      return "";
    });
    if (rest === "") millis = sum;
  }
  if (millis >= 0 && millis <= LONGEST) return millis;
  return refuse(what, 'a duration such as "250ms", "30s", "1h30m" or "7d", or a number of ' +
    "milliseconds, from zero to 365,000 days", duration);
}

function split(millis: number): protobuf.Duration.$Properties {
  const seconds = Math.floor(millis / 1e3);
  return { seconds, nanos: Math.min(Math.round((millis - seconds * 1e3) * 1e6), 999_999_999) };
}

export function toDuration(what: string, duration: unknown): protobuf.Duration.$Properties {
  return split(checkDuration(what, duration));
}

export function toTimestamp(what: string, time: unknown): protobuf.Timestamp.$Properties {
  const millis = types.isDate(time) ? time.getTime() : NaN;
  if (millis >= 0 && millis <= END_OF_YEAR_9999) return split(millis);
  return refuse(what, "a valid Date in the years 1970 to 9999", time);
}

/** A duration stands for that long before now. */
export function toTimeOrAge(what: string, time: unknown): protobuf.Timestamp.$Properties {
  if (types.isDate(time)) return toTimestamp(what, time);
  return split(Math.max(Date.now() - checkDuration(what, time), 0));
}

export function millisOf(span: protobuf.Duration | null): number {
  return span === null ? 0 : span.seconds * 1e3 + span.nanos / 1e6;
}

export function dateOf(time: protobuf.Timestamp | null): Date | undefined {
  return time === null ? undefined : new Date(time.seconds * 1e3 + Math.floor(time.nanos / 1e6));
}
