// One attempt of a local step.

import { hasCode, PromisedError, RejectedError, RetryError } from "../errors.js";
import { idIfHandle } from "../handles.js";
import { Outlet, type Sender } from "../outlet.js";
import type { Connection } from "../rpc/connection.js";
import type { Task } from "../task.js";
import { clearTimeout, LONGEST_TIMER, now, setTimeout } from "../timers.js";
import { bytesIn, isCodecFailure } from "../wire/coder.js";
import type { v1 } from "../wire/messages.js";
import { checkDuration, toDuration } from "../wire/time.js";
import { encodeReason, encodeResult, isError, kindOf, MAX_FAILURE_BYTES, messageOf } from "../wire/values.js";
import type { StepInfo } from "./interface.js";
import type { Body, Operation } from "./operation.js";

const LONGEST_PAUSE = 60_000;
// A step that names no number of attempts gets this many if it asks for them with a RetryError.
const ATTEMPTS_ON_REQUEST = 5;

type Report = v1.StepReport.$Properties;

const SENDER = Symbol("sender");
// A getter in an object literal is a new function each time, which makes the object slow to build.
const SIGNAL = {
  enumerable: true,
  get(this: { [SENDER]: Sender }) {
    return this[SENDER].signal;
  },
};

function infoOf(id: string, attempt: number, sender: Sender, outlet: Outlet): StepInfo {
  const info = { id, attempt, send: (topic: string, value: unknown) => outlet.send(topic, value), [SENDER]: sender };
  return Object.defineProperty(info, "signal", SIGNAL) as unknown as StepInfo;
}

/** What the attempts under one lease share. */
export interface Host {
  readonly connection: Connection;
  readonly task: Task;
  onError(error: unknown): void;
}

export class Attempt implements Sender {
  /** How it has ended. It stays unset if the body only gave way to being aborted. */
  end: Report | undefined;
  /** Whether the server has been told of it. */
  isReported = false;
  readonly #host: Host;
  readonly #plan: Body;
  readonly #number: number;
  readonly #began = now();
  // Most bodies never ask for a signal, and one is costly to make.
  #controller: AbortController | undefined;
  #aborted: Error | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(host: Host, readonly operation: Operation, plan: Body, number: number) {
    this.#host = host;
    this.#plan = plan;
    this.#number = number;
  }

  get action(): v1.Action.$Properties {
    const elapsed = toDuration("elapsed", now() - this.#began);
    return this.operation.action({ step: { attempt: this.#number, undo: Boolean(this.#plan.undo), elapsed, ...this.end } });
  }

  /** About how much its report adds to a request. */
  get bytes(): number {
    return bytesIn(this.end ?? {});
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#aborted) this.#controller.abort(this.#aborted);
    return this.#controller.signal;
  }

  /** Runs the body until it ends or times out. It throws only if the codec is out of order. */
  async run(key: string): Promise<void> {
    const { connection, task: { id, leaseToken } } = this.#host;
    const outlet = new Outlet(connection, this, { id, leaseToken, step: this.operation.name, attempt: this.#number });
    const { body, timeout } = this.#plan;
    let outcome: PromiseSettledResult<unknown>;
    try {
      const running = body(infoOf(key, this.#number, this, outlet));
      outcome = { status: "fulfilled", value: await (timeout === undefined ? running : Promise.race([running, this.#timeOut(timeout)])) };
    } catch (reason) {
      outcome = { status: "rejected", reason };
    }
    clearTimeout(this.#timer);
    const sending = outlet.close();
    if (sending) await sending;
    if (isCodecFailure(outlet.refusal)) throw outlet.refusal;
    const report = this.#reportOf(outcome, this.#aborted ? undefined : outlet.refusal);
    return report && this.#store(report);
  }

  abort(why: Error): void {
    this.#aborted ??= why;
    this.#controller?.abort(this.#aborted);
  }

  onLeaseLost(): void {
    const { held } = this.#host.task;
    held.withdraw("its lease was lost");
    this.abort(held.withdrawn ?? new PromisedError("aborted", "the step was aborted, since its lease was lost"));
  }

  /** Gives nothing if the attempt has no end to report. */
  #reportOf(outcome: PromiseSettledResult<unknown>, refusal: Error | undefined): (() => Report) | undefined {
    if (outcome.status === "fulfilled" && !refusal) {
      // A body that was told to stop may have given half a result, which only its undo can use.
      if (this.#aborted && !this.#plan.undo) return undefined;
      return () => ({ value: encodeResult("the value", idIfHandle(outcome.value)) });
    }
    const error: unknown = outcome.status === "rejected" ? outcome.reason : refusal;
    const timedOut = this.#aborted?.name === "TimeoutError";
    if (!timedOut && this.#gaveWay(error)) return undefined;
    if (!(error instanceof RejectedError || error instanceof RetryError || this.#aborted)) this.#host.onError(error);
    // A body whose send was refused may have had its effect all the same.
    return () => ({ ...this.#failure(timedOut ? this.#aborted : error), timedOut: timedOut || refusal !== undefined });
  }

  #timeOut(millis: number): Promise<never> {
    return new Promise((_, reject) => {
      this.#timer = setTimeout(() => {
        const error = Object.assign(new Error(`the attempt timed out after ${millis} ms`), { name: "TimeoutError" });
        reject(error);
        this.abort(error);
      }, Math.min(millis, LONGEST_TIMER));
    });
  }

  /** Whether the error says nothing of the step, but only that its worker has given it up. */
  #gaveWay(error: unknown): boolean {
    if (this.#aborted && hasCode(error, "closed")) return true;
    for (let depth = 0; this.#aborted && isError(error) && depth < 8; error = error.cause, depth++) {
      if (error === this.#aborted || error.name === "AbortError") return true;
    }
    return false;
  }

  #failure(error: unknown): Report {
    const { attempts = error instanceof RetryError ? ATTEMPTS_ON_REQUEST : 1, backoff } = this.#plan;
    // The client's own outage is no failure of the step, so it has no limit.
    const isOutage = hasCode(error, "unavailable", "resource-exhausted", "closed");
    if (!isOutage && (this.#number >= attempts || error instanceof RejectedError)) {
      return { reason: encodeReason(error), error: kindOf(error) };
    }
    const usual = Math.min(backoff * 2 ** Math.min(this.#number - 1, 20), Math.max(backoff, LONGEST_PAUSE));
    const after = checkDuration("after", (error instanceof RetryError ? error.after : undefined) ?? usual);
    const failure = messageOf(isError(error) ? error : new Error(String(error)), MAX_FAILURE_BYTES);
    return { retry: { failure, after: toDuration("after", after) } };
  }

  /** Makes the report its end. That takes time only if there is a codec. */
  #store(reportOf: () => Report): Promise<void> | void {
    try {
      return this.#seal(reportOf())?.catch((cause: unknown) => this.#storeRefusal(cause));
    } catch (cause) {
      return this.#storeRefusal(cause);
    }
  }

  #storeRefusal(cause: unknown): Promise<void> | undefined {
    // A codec may only have lost its own store for a moment, which says nothing of the step.
    if (isCodecFailure(cause)) throw cause;
    // The body has run, so the step fails rather than runs again, and its undo must be run.
    const error = new Error(`the step's outcome cannot be stored: ${(cause as Error).message}`, { cause });
    this.#host.onError(error);
    return this.#seal({ reason: encodeReason(error), timedOut: true });
  }

  #seal(report: Report): Promise<void> | undefined {
    const sealing = this.#host.connection.settings.coder.seal(report);
    if (!sealing) this.end = report;
    return sealing?.then(() => void (this.end = report));
  }
}
