// The items that one attempt sends to its own promise, fenced by its lease.

import { PromisedError } from "./errors.js";
import type { Connection } from "./rpc/connection.js";
import { tooOldError } from "./rpc/session.js";
import { checkName } from "./wire/checks.js";
import { v1 } from "./wire/messages.js";
import { randomId } from "./wire/requests.js";
import { encodeValue } from "./wire/values.js";

const ignore = () => {};

/** The attempt of a handler or of a step's body. */
export interface Sender {
  readonly signal: AbortSignal;
  /** It must abort the signal. */
  onLeaseLost(): void;
}

type Origin = Pick<v1.SendRequest.$Properties, "id" | "leaseToken" | "step" | "attempt">;

export class Outlet {
  /** Why a send has failed, once one has. Later ones fail too, so that the attempt's items have no gap. */
  refusal: Error | undefined;
  #unanswered = 0;
  #isClosed = false;
  #onAnswered: (() => void) | undefined;

  constructor(private readonly connection: Connection, private readonly sender: Sender, private readonly origin: Origin) {}

  /** Throws at once for bad arguments. Any other failure fails the attempt, so nobody need await it. */
  send(topic: string, value: unknown): Promise<number> {
    const send = { ...this.origin, topic: checkName("topic", topic), value: encodeValue("the value", value), key: randomId() };
    this.connection.settings.coder.admit(send);
    const sent = this.#deliver(send);
    sent.catch(ignore);
    return sent;
  }

  /** Takes no more items. If some are unanswered, it gives a promise of their answers. */
  close(): Promise<void> | undefined {
    this.#isClosed = true;
    return this.#unanswered === 0 ? undefined : new Promise((resolve) => (this.#onAnswered = resolve));
  }

  async #deliver(send: v1.SendRequest.$Properties): Promise<number> {
    if (this.refusal) throw this.refusal;
    if (this.#isClosed) throw new PromisedError("aborted", "the attempt has ended, so it can send no more items");
    const { signal } = this.sender;
    this.#unanswered++;
    try {
      const { answer } = await this.connection.callInOrder({ operation: { send } }, "endless", signal);
      if (answer?.result === v1.WriteResult.WRITE_RESULT_CONFLICT) this.sender.onLeaseLost();
      if (answer?.item) return answer.item.index;
      throw signal.reason ?? tooOldError();
    } catch (error) {
      this.refusal ??= error as Error;
      throw error;
    } finally {
      if (--this.#unanswered === 0) this.#onAnswered?.();
    }
  }
}
