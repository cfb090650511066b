// The API's messages, and their encoding.

import { BufferReader, type Long, type Reader } from "protobufjs/minimal.js";

import { google, promised } from "../../generated/messages.js";
import type { Cause, Kind, SkipReason, Stage, State } from "../types.js";

export import v1 = promised.v1;
export import protobuf = google.protobuf;

// Revisions and tokens stay far below 2^53, so they are read as numbers. The library's own setting
// for that would also change it for every other user in the process.
class NumberReader extends BufferReader {
  override uint64(): Long {
    return asNumber(super.uint64());
  }

  override int64(): Long {
    return asNumber(super.int64());
  }
}

function asNumber({ high, low, unsigned }: Long): Long {
  return ((unsigned ? high >>> 0 : high) * 2 ** 32 + (low >>> 0)) as unknown as Long;
}

export interface Decoder<T> {
  decode(reader: Reader): T;
}

export function decode<T>(type: Decoder<T>, bytes: Buffer): T {
  return type.decode(new NumberReader(bytes));
}

// The names of each enum's values, which count from 1.
export const STATES: readonly State[] = ["pending", "fulfilled", "rejected"];
export const KINDS: readonly Kind[] = [
  "deferred", "timer", "all", "race", "any", "all-settled", "some", "then", "catch", "finally",
  "submit",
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
export const SORTS = ["id", "newest", "oldest"] as const;

/** A value that a later server has added is named "unknown". */
export function nameOf<Name extends string>(names: readonly Name[], value: number): Name {
  return names[value - 1] ?? ("unknown" as Name);
}
