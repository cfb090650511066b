import { hasCode, PromisedError } from "./errors.js";
import { Outlet, type Sender } from "./outlet.js";
import type { Connection } from "./rpc/connection.js";
import type { Held, Task } from "./task.js";
import { clearTimeout, LONGEST_TIMER, now, setTimeout } from "./timers.js";
import { v1 } from "./wire/messages.js";
import { millisOf } from "./wire/time.js";

/** A task that a worker holds. Once guarded, it renews its lease and notices when that is lost. */
export class HeldLease implements Held, Sender {
  readonly timeoutAt: number;
  /** Why the task's answer is no longer wanted, once that is so. */
  withdrawn: PromisedError | undefined;
  /** What its handler is given, once the input has been read. */
  task: Task | undefined;
  onWithdrawn?: () => void;
  onStop?: () => void;
  failed?: string[];
  record?: v1.RecordRequest.$Properties | undefined;
  readonly outlet: Outlet;
  // Most handlers never ask for a signal, and one is costly to make.
  #handler: AbortController | undefined;
  #guard: AbortController | undefined;
  #beat: NodeJS.Timeout | undefined;
  #timeout: NodeJS.Timeout | undefined;
  #released = false;

  constructor(private readonly connection: Connection, readonly message: v1.Task) {
    this.timeoutAt = message.timeLeft ? now() + millisOf(message.timeLeft) : Infinity;
    this.outlet = new Outlet(connection, this, { id: message.id, leaseToken: message.leaseToken });
  }

  get signal(): AbortSignal {
    this.#handler ??= new AbortController();
    if (this.withdrawn) this.#handler.abort(this.withdrawn);
    return this.#handler.signal;
  }

  /** The time between two renewals, which leaves room for one to be late. */
  get period(): number {
    return Math.min(millisOf(this.message.lease) / 3, LONGEST_TIMER);
  }

  /** @param age How long ago the task came. */
  guard(age: number): void {
    if (this.#released) return;
    const { signal } = (this.#guard = new AbortController());
    // If this wait is refused, the next renewal's conflict still tells of the loss.
    this.connection.call({ wait: { id: this.message.id } }, "endless", signal)
      .then(() => this.withdraw("its step has settled"), () => {});
    this.#renewAfter(this.period - age, signal);
    if (this.timeoutAt !== Infinity) this.#awaitTimeout();
  }

  renew(signal?: AbortSignal): Promise<v1.Reply> {
    const { id, leaseToken } = this.message;
    return this.connection.call({ operation: { heartbeat: { id, leaseToken } } }, "endless", signal);
  }

  /** Stops renewing. */
  release(): void {
    this.#released = true;
    this.#guard?.abort(null);
    clearTimeout(this.#beat);
    clearTimeout(this.#timeout);
  }

  withdraw(why: string): void {
    if (this.#released) return;
    this.release();
    this.withdrawn = new PromisedError("aborted", `the task was withdrawn, since ${why}`);
    this.#handler?.abort(this.withdrawn);
    this.onWithdrawn?.();
  }

  onLeaseLost(): void {
    this.withdraw("its lease was lost");
  }

  #awaitTimeout(): void {
    const left = this.timeoutAt - now();
    if (left <= 0) return this.withdraw("its attempt has timed out");
    this.#timeout = setTimeout(() => this.#awaitTimeout(), Math.min(left, LONGEST_TIMER));
  }

  #renewAfter(delay: number, signal: AbortSignal): void {
    if (this.#released) return;
    this.#beat = setTimeout(() => {
      this.renew(signal).then(({ answer }) => {
        if (answer?.result === v1.WriteResult.WRITE_RESULT_CONFLICT) this.onLeaseLost();
        else this.#renewAfter(this.period, signal);
      }, (error: unknown) => {
        if (hasCode(error, "resource-exhausted", "unavailable")) this.#renewAfter(this.period / 4, signal);
        else this.withdraw("its lease cannot be renewed");
      });
    }, Math.max(delay, 0));
  }
}
