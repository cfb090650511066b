// Passes values through the client's codec, if it has one, and holds them to their limit after that.

import { types } from "node:util";

import type { Codec, Payload } from "../content.js";
import { CodecError, InvalidArgumentError, quote, RetryError } from "../errors.js";
import { checkText, refuse } from "./checks.js";
import { v1 } from "./messages.js";
import { BYTES_TYPE, isError, JSON_TYPE, MAX_FAILURE_BYTES, MAX_VALUE_BYTES, messageOf, sizeOf, TEXT_TYPE } from "./values.js";

type Value = Pick<v1.Value.$Properties, "text" | "json" | "blob">;

/** Any request that can hold a value. */
export interface Carrier {
  value?: Value | null | undefined;
  reason?: Value | null | undefined;
  restart?: Value | null | undefined;
  queue?: string | null | undefined;
  /** The submit of a send. In the type of a submit, this names a choice of fields. */
  start?: Carrier | string | null | undefined;
  /** The submit of a schedule. */
  submit?: Carrier | null | undefined;
}

function forEachValue(request: Carrier, visit: (value: Value, what: string) => void): void {
  if (request.value) visit(request.value, request.queue ? "the input" : "the value");
  if (request.reason) visit(request.reason, "the reason");
  if (request.restart) visit(request.restart, "the input");
  if (request.start && typeof request.start === "object") forEachValue(request.start, visit);
  if (request.submit) forEachValue(request.submit, visit);
}

/** How much content a request holds. */
export function bytesIn(request: Carrier): number {
  let bytes = 0;
  forEachValue(request, (value) => (bytes += sizeOf(value)));
  return bytes;
}

function checkSize(value: Value, what: string): void {
  if ((value.text ?? value.json ?? value.blob?.data ?? "").length * 3 <= MAX_VALUE_BYTES) return;
  const size = sizeOf(value);
  if (size <= MAX_VALUE_BYTES) return;
  throw new InvalidArgumentError(`${what} is ${size} bytes long; the limit is ${MAX_VALUE_BYTES} ` +
    "(8 MiB). Store it elsewhere and pass its address");
}

/** The bytes are a copy, so neither the codec nor the caller sees what the other does to them. */
function payloadOf({ text, json, blob }: Value): Payload | undefined {
  if (typeof text === "string") return { type: TEXT_TYPE, data: Buffer.from(text) };
  if (typeof json === "string") return { type: "application/json", data: Buffer.from(json) };
  return blob ? { type: blob.contentType || BYTES_TYPE, data: Buffer.from(blob.data ?? []) } : undefined;
}

function blobOf(payload: Payload): v1.Blob {
  if (!types.isUint8Array(payload?.data)) refuse("what it gives", "{ data: Uint8Array, type: string }", payload);
  return new v1.Blob({ data: payload.data, contentType: checkText("the type that it gives", payload.type) });
}

function failureTo(task: string, cause: unknown): Error {
  if (cause instanceof RetryError) return cause;
  return new CodecError(`the codec cannot ${task}: ${isError(cause) ? messageOf(cause, MAX_FAILURE_BYTES) : String(cause)}`, cause);
}

/** Whether the error is one that `Coder` throws for its codec. */
export function isCodecFailure(error: unknown): error is Error {
  return error instanceof CodecError || error instanceof RetryError;
}

/** It changes values in place, and each only once. So a request that is sent again has the same bytes. */
export class Coder {
  readonly #codec: Codec | undefined;
  readonly #changed = new WeakSet<Value>();

  constructor(codec: Codec | undefined) {
    if (codec !== undefined && (typeof codec?.encode !== "function" || typeof codec.decode !== "function")) {
      refuse("codec", "an object with the functions encode and decode", codec);
    }
    this.#codec = codec;
  }

  get hasCodec(): boolean {
    return this.#codec !== undefined;
  }

  /** Throws for a value that is too large, unless a codec may yet make it smaller. */
  admit(request: Carrier): void {
    if (!this.#codec) forEachValue(request, checkSize);
  }

  /** Makes a request ready to be sent. It gives a promise only if the codec has something to do. */
  seal(request: Carrier): Promise<unknown> | undefined {
    const codec = this.#codec;
    if (!codec) return void this.admit(request);
    const work: Promise<void>[] = [];
    forEachValue(request, (value, what) => {
      const payload = this.#changed.has(value) ? undefined : payloadOf(value);
      if (payload) work.push(this.#encode(codec, value, payload, what));
    });
    return work.length > 0 ? Promise.all(work) : undefined;
  }

  /** Decodes the content in a value that has been read, but for that behind references. */
  async open(value: v1.Value | null, id: string): Promise<void> {
    if (!value || !this.#codec || this.#changed.has(value)) return;
    if (value.outcome) return this.open(value.outcome.reason ?? value.outcome.value, id);
    for (const item of value.list?.items ?? []) await this.open(item, id);
    const payload = payloadOf(value);
    if (!payload) return;
    try {
      const blob = blobOf(await this.#codec.decode(payload));
      if (JSON_TYPE.test(blob.contentType)) JSON.parse(new TextDecoder().decode(blob.data));
      this.#change(value, blob);
    } catch (error) {
      throw failureTo(`decode a value of ${quote(id)}`, error);
    }
  }

  async #encode(codec: Codec, value: Value, payload: Payload, what: string): Promise<void> {
    let blob: v1.Blob;
    try {
      blob = blobOf(await codec.encode(payload));
    } catch (error) {
      throw failureTo(`encode ${what}`, error);
    }
    checkSize({ blob }, `after the codec, ${what}`);
    this.#change(value, blob);
  }

  #change(value: Value, blob: v1.Blob): void {
    this.#changed.add(Object.assign(value, { text: null, json: null, blob }));
  }
}
