// Converts between JavaScript's values and those of the API.

import { types } from "node:util";

import { Content } from "../content.js";
import { InvalidArgumentError, RejectedError } from "../errors.js";
import { checkText, refuse } from "./checks.js";
import { parseJson, writeJson } from "./json.js";
import { CAUSES, nameOf, v1 } from "./messages.js";

const MAX_VALUE_BYTES = 2 << 20;
const JSON_TYPE = /^\s*(application\/|[^;]*\+)json\s*(;|$)/i;

/** The values that references stand for, by revision. */
export type Fetched = ReadonlyMap<number, unknown>;
export const NOTHING_FETCHED: Fetched = new Map();

export function encodeValue(what: string, value: unknown): v1.Value.$Properties {
  if (value === undefined) return {};
  if (typeof value === "string") return { text: checkSize(what, checkText(what, value)) };
  if (types.isUint8Array(value)) return { blob: { data: checkSize(what, value) } };
  if (types.isArrayBuffer(value)) return encodeValue(what, new Uint8Array(value));
  if (!(value instanceof Content)) return { json: checkSize(what, writeJson(what, value)) };
  if (!types.isUint8Array(value.data)) refuse(`the data of ${what}`, "a Uint8Array", value.data);
  const contentType = checkText(`the type of ${what}`, value.type);
  return { blob: { data: checkSize(what, value.data), contentType } };
}

/** An error stands for its message, and a `RejectedError` for its reason. */
export function encodeReason(reason: unknown): v1.Value.$Properties {
  if (reason instanceof RejectedError && reason.reason !== undefined) {
    try {
      return encodeValue("the reason", reason.reason);
    } catch {
      // An aggregate's reasons may be ones that JSON cannot hold, so its message must do.
    }
  }
  return encodeValue("the reason", isError(reason) ? messageOf(reason, MAX_VALUE_BYTES) : reason);
}

export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

/** The error's message as valid UTF-8, cut at a character to fit in `limit` bytes. */
export function messageOf(error: Error, limit: number): string {
  const bytes = Buffer.from(String(error.message || error.name));
  return new TextDecoder().decode(bytes.subarray(0, limit), { stream: true });
}

function checkSize<T extends string | Uint8Array>(what: string, data: T): T {
  if (data.length * 3 <= MAX_VALUE_BYTES) return data;
  const size = Buffer.byteLength(data);
  if (size <= MAX_VALUE_BYTES) return data;
  throw new InvalidArgumentError(`${what} is ${size} bytes long; the limit is ${MAX_VALUE_BYTES} ` +
    "(2 MiB). Store it elsewhere and pass its address");
}

export function decodeValue(value: v1.Value | null, fetched: Fetched): unknown {
  if (value === null) return undefined;
  if (value.text !== null) return value.text;
  if (value.json !== null) return parseJson(value.json);
  if (value.list) return value.list.items.map((item) => decodeValue(item, fetched));
  if (value.reference) return fetched.get(value.reference.revision);
  if (value.outcome) return decodeOutcome(value.outcome, fetched);
  if (!value.blob) return undefined;
  // The copy lets go of the whole response that the bytes came in.
  const data = Buffer.from(value.blob.data);
  return JSON_TYPE.test(value.blob.contentType) ? parseJson(new TextDecoder().decode(data)) : data;
}

type Ended = Pick<v1.Outcome, "state" | "value" | "reason" | "cause" | "origin">;

export function decodeOutcome(outcome: Ended, fetched: Fetched): PromiseSettledResult<unknown> {
  if (outcome.state !== v1.State.STATE_REJECTED) {
    return { status: "fulfilled", value: decodeValue(outcome.value, fetched) };
  }
  const reason = decodeValue(outcome.reason, fetched);
  return {
    status: "rejected",
    reason: new RejectedError(reason, nameOf(CAUSES, outcome.cause), outcome.origin),
  };
}

export function contentTypeOf(value: v1.Value | null): string | undefined {
  if (value === null) return undefined;
  if (value.text !== null) return "text/plain";
  if (value.json !== null) return "application/json";
  return value.blob ? value.blob.contentType || "application/octet-stream" : undefined;
}

/** The references in a value, without those that they hold in turn. */
export function referencesIn(value: v1.Value | null, found: v1.Reference[] = []): v1.Reference[] {
  if (value?.reference) found.push(value.reference);
  if (value?.outcome) referencesIn(value.outcome.reason ?? value.outcome.value, found);
  if (value?.list) for (const item of value.list.items) referencesIn(item, found);
  return found;
}
