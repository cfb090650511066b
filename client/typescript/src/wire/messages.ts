// The API's messages, and their encoding.

import { google, promised } from "../../generated/messages.js";
import type { CatchUp, Cause, Kind, Limit, Overlap, SkipCause, SkipReason, Stage, State } from "../types.js";

export import v1 = promised.v1;
export import protobuf = google.protobuf;

export interface Decoder<T> {
  decode(bytes: Uint8Array): T;
}

// The names of each enum's values, which count from 1.
export const STATES: readonly State[] = ["pending", "fulfilled", "rejected"];
export const KINDS: readonly Kind[] = [
  "deferred", "timer", "all", "race", "any", "all-settled", "some", "then", "catch", "finally",
  "submit", "take", "schedule",
];
export const CAUSES: readonly Cause[] = [
  "rejected", "timeout", "cancelled", "cycle", "aggregate", "abandoned",
];
export const STAGES: readonly Stage[] = [
  "awaiting-source", "queued", "leased", "backing-off", "adopting", "settled", "held", "delayed",
  "suspended",
];
export const SKIP_REASONS: readonly SkipReason[] = [
  "pending", "needed", "child-of-pending-step", "finally",
];
export const OVERLAPS: readonly Overlap[] = ["skip", "wait", "allow", "replace"];
export const CATCH_UPS: readonly CatchUp[] = ["latest", "all", "none"];
export const SKIP_CAUSES: readonly SkipCause[] = ["overlap", "missed", "paused", "taken", "cleared"];
export const LIMITS: readonly Limit[] = [
  "paused", "concurrency", "rate", "group-concurrency", "group-rate", "group-runs",
];
export const OPERATION_TYPES = [
  "step", "sleep", "promise", "wait", "call", "patch", "take", "ready", "send", "reply", "start",
] as const;
export const VERDICTS = ["same", "changed", "diverged"] as const;
export const SORTS = ["id", "newest", "oldest"] as const;

/** A value that a later server has added is named "unknown". */
export function nameOf<Name extends string>(names: readonly Name[], value: number): Name {
  return names[value - 1] ?? ("unknown" as Name);
}
