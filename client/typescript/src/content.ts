/** Bytes with a media type, to write as a value. Plain bytes have application/octet-stream. */
export class Content {
  constructor(readonly data: Uint8Array, readonly type: string) {}
}
