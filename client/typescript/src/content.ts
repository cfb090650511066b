/** Bytes with a media type, to write as a value. Plain bytes have application/octet-stream. */
export class Content {
  constructor(readonly data: Uint8Array, readonly type: string) {}
}

/** A value as it is stored. Text has the type text/plain, and JSON application/json. */
export interface Payload {
  readonly data: Uint8Array;
  readonly type: string;
}

/**
 * Changes every value on its way to the server and back, to encrypt it, compress it or keep it in
 * a store of your own. If that store is down, throw `RetryError`. A codec must not use its own client.
 */
export interface Codec {
  encode(payload: Payload): Payload | PromiseLike<Payload>;
  /** It is also given content that no codec wrote, which it should return as it is. */
  decode(payload: Payload): Payload | PromiseLike<Payload>;
}
