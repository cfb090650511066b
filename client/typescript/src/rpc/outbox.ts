// Keeps a client's calls in the order in which they were made, while a codec or a schema takes its
// time over some of them.

import { untilAborted } from "../abort.js";
import type { Settings } from "../settings.js";
import { bytesIn, type Carrier } from "../wire/coder.js";
import type { v1 } from "../wire/messages.js";
import { CALL_OVERHEAD_BYTES, queueFullError } from "./session.js";

function carrierIn({ operation }: v1.Call.$Properties): Carrier {
  for (const name in operation) return operation[name as keyof typeof operation] as Carrier;
  return {};
}

export class Outbox {
  /** Fulfils once each call that waits here has been sent or has failed. Unset if none waits. */
  emptied: Promise<unknown> | undefined;
  #bytes = 0;

  constructor(private readonly settings: Settings) {}

  /**
   * Calls `send` once the request's values are encoded, and all earlier requests have gone.
   * @param approval If this rejects, so does the call, and nothing is encoded or sent.
   */
  pass<T>(request: v1.Call.$Properties, send: () => Promise<T>, signal?: AbortSignal, approval?: Promise<unknown>): Promise<T> {
    const { coder, maxQueuedBytes } = this.settings;
    const carrier = carrierIn(request);
    coder.admit(carrier);
    if (!coder.hasCodec && !approval && !this.emptied) return send();
    const bytes = bytesIn(carrier) + CALL_OVERHEAD_BYTES;
    if (this.emptied && this.#bytes + bytes > maxQueuedBytes) throw queueFullError(maxQueuedBytes);
    const sealing = approval ? approval.then(() => coder.seal(carrier)) : coder.seal(carrier);
    if (!sealing && !this.emptied) return send();

    this.#bytes += bytes;
    return untilAborted(signal, new Promise((resolve, reject) => {
      const turn = Promise.allSettled([sealing && untilAborted(signal, sealing), this.emptied]).then(([sealed]) => {
        this.#bytes -= bytes;
        if (this.emptied === turn) this.emptied = undefined;
        if (sealed.status === "rejected") reject(sealed.reason);
        else resolve(send());
      });
      this.emptied = turn;
    }));
  }
}
