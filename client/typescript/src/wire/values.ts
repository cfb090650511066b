// Converts between JavaScript's values and those of the API.

import { isUtf8 } from "node:buffer";
import { types } from "node:util";

import { Content } from "../content.js";
import { RejectedError } from "../errors.js";
import { checkText, refuse } from "./checks.js";
import { parseJson, writeJson } from "./json.js";
import { CAUSES, nameOf, v1 } from "./messages.js";

export const MAX_VALUE_BYTES = 8 << 20;
export const MAX_FAILURE_BYTES = 1_024;
const MAX_KIND_BYTES = 128;
const MOST_CAUSES = 16;
export const TEXT_TYPE = "text/plain";
export const BYTES_TYPE = "application/octet-stream";
export const JSON_TYPE = /^\s*(application\/|[^;]*\+)json\s*(;|$)/i;

/** The values that references stand for, by revision. */
export type Fetched = ReadonlyMap<number, unknown>;
export const NOTHING_FETCHED: Fetched = new Map();

/** Its size is checked later, by the `Coder`. */
export function encodeValue(what: string, value: unknown, mend?: (value: unknown) => unknown): v1.Value.$Properties {
  if (value === undefined) return {};
  if (typeof value === "string") return { text: checkText(what, value) };
  if (types.isUint8Array(value)) return { blob: { data: value } };
  if (types.isArrayBuffer(value)) return encodeValue(what, new Uint8Array(value));
  if (!(value instanceof Content)) return { json: writeJson(what, value, mend) };
  if (!types.isUint8Array(value.data)) refuse(`the data of ${what}`, "a Uint8Array", value.data);
  const contentType = checkText(`the type of ${what}`, value.type);
  return { blob: { data: value.data, contentType } };
}

function mendResult(value: unknown): unknown {
  if (typeof value === "string") return value.replace(/\p{Surrogate}/gu, "\ufffd");
  if (value instanceof RejectedError && value.reason !== undefined) return mendResult(value.reason);
  return isError(value) ? messageOf(value, MAX_VALUE_BYTES) : value;
}

/**
 * For what a durable function or a step gives. Its effects have happened by then, so half of a
 * character becomes U+FFFD and an error its reason, where any other call would refuse them.
 */
export function encodeResult(what: string, value: unknown): v1.Value.$Properties {
  return encodeValue(what, typeof value === "string" ? mendResult(value) : value, mendResult);
}

/** An error stands for its message, and a `RejectedError` for its reason. */
export function encodeReason(reason: unknown): v1.Value.$Properties {
  if (reason instanceof RejectedError && reason.reason !== undefined) {
    try {
      const encoded = encodeValue("the reason", reason.reason);
      if (sizeOf(encoded) <= MAX_VALUE_BYTES) return encoded;
    } catch {
      // An aggregate's reasons may be too large, or ones that JSON cannot hold, so its message must do.
    }
  }
  return encodeValue("the reason", isError(reason) ? messageOf(reason, MAX_VALUE_BYTES) : reason);
}

export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

/** The error, and then those that it was made from, nearest first. */
function chainOf(error: Error): Error[] {
  const chain = new Set([error]);
  for (const each of chain) {
    const inner: unknown[] = each instanceof AggregateError ? [...each.errors, each.cause] : [each.cause];
    for (const cause of inner) if (isError(cause) && chain.size < MOST_CAUSES) chain.add(cause);
  }
  return [...chain];
}

function cutToFit(text: string, limit: number): string {
  return new TextDecoder().decode(Buffer.from(text).subarray(0, limit), { stream: true });
}

/** The messages of the error and its causes as valid UTF-8, cut at a character to fit in `limit` bytes. */
export function messageOf(error: Error, limit: number): string {
  let text = String(error.message || error.name);
  for (const { message } of chainOf(error).slice(1)) if (!text.includes(message)) text += `: ${message}`;
  return cutToFit(text, limit);
}

/** The error's name, and the first code among it and its causes. */
export function kindOf(error: unknown): v1.ErrorKind.$Properties | undefined {
  if (error instanceof RejectedError) return { name: error.errorName, code: error.errorCode };
  if (!isError(error)) return undefined;
  const code = chainOf(error).map((each) => (each as { code?: unknown }).code)
    .find((each) => typeof each === "string" || typeof each === "number");
  // A subclass that sets no name of its own still has that of its class.
  const name = error.name === "Error" ? error.constructor.name : String(error.name);
  return { name: cutToFit(name, MAX_KIND_BYTES), code: cutToFit(String(code ?? ""), MAX_KIND_BYTES) };
}

export function sizeOf({ text, json, blob }: v1.Value.$Properties): number {
  return Buffer.byteLength(text ?? json ?? blob?.data ?? "");
}

/** What content is once it has been stored and read. */
export function asStored({ text, json, blob }: Pick<v1.Value.$Properties, "text" | "json" | "blob">): unknown {
  if (typeof json === "string") return parseJson(json);
  if (!blob) return text ?? undefined;
  // The copy lets go of the whole response that the bytes came in.
  const data = Buffer.from(blob.data ?? []);
  if (JSON_TYPE.test(blob.contentType ?? "")) return parseJson(new TextDecoder().decode(data));
  return blob.contentType === TEXT_TYPE && isUtf8(data) ? data.toString() : data;
}

export function decodeValue(value: v1.Value | null, fetched: Fetched): unknown {
  if (value === null) return undefined;
  if (value.list) return value.list.items.map((item) => decodeValue(item, fetched));
  if (value.reference) return fetched.get(value.reference.revision);
  if (value.outcome) return decodeOutcome(value.outcome, fetched);
  return asStored(value);
}

export type Ended = Pick<v1.Outcome, "state" | "value" | "reason" | "cause" | "origin">;

export function decodeOutcome(outcome: Ended, fetched: Fetched, error?: v1.ErrorKind | null): PromiseSettledResult<unknown> {
  if (outcome.state !== v1.State.STATE_REJECTED) {
    return { status: "fulfilled", value: decodeValue(outcome.value, fetched) };
  }
  const reason = decodeValue(outcome.reason, fetched);
  return {
    status: "rejected",
    reason: new RejectedError(
      reason, nameOf(CAUSES, outcome.cause), outcome.origin, error?.name || undefined, error?.code || undefined),
  };
}

export function contentTypeOf(value: v1.Value | null): string | undefined {
  if (value === null) return undefined;
  if (value.text !== null) return TEXT_TYPE;
  if (value.json !== null) return "application/json";
  return value.blob ? value.blob.contentType || BYTES_TYPE : undefined;
}

/** The references in a value, without those that they hold in turn. */
export function referencesIn(value: v1.Value | null, found: v1.Reference[] = []): v1.Reference[] {
  if (value?.reference) found.push(value.reference);
  if (value?.outcome) referencesIn(value.outcome.reason ?? value.outcome.value, found);
  if (value?.list) for (const item of value.list.items) referencesIn(item, found);
  return found;
}
