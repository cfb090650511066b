import type { RejectedError } from "./errors.js";
import type { PromiseRef } from "./handles.js";
import type { Outlet } from "./outlet.js";
import { now } from "./timers.js";
import type { Duration, Tags } from "./types.js";
import { checkFlag, checkOptions } from "./wire/checks.js";
import type { v1 } from "./wire/messages.js";
import { idsOf } from "./wire/requests.js";
import { dateOf, toDuration } from "./wire/time.js";
import { contentTypeOf } from "./wire/values.js";

/** What a handler returns to give its task up for now. `Task.postpone` and `Task.suspend` make one. */
export class Completion {
  /** @internal */
  readonly answer: v1.CompleteRequest.$Properties;

  /** @internal */
  constructor(answer: v1.CompleteRequest.$Properties) {
    this.answer = answer;
  }
}

/** @internal */
export interface Held {
  readonly message: v1.Task;
  readonly signal: AbortSignal;
  /** By `now()`. */
  readonly timeoutAt: number;
  readonly withdrawn: Error | undefined;
  /** Costs less than listening to the signal. */
  onWithdrawn?: () => void;
  /** If this is set, a worker that is stopped calls it, and leaves it to the handler to hand the task back. */
  onStop?: () => void;
  /** The operations of a run that a retry is to repeat. */
  failed?: string[];
  /** What a run has still to record, which goes with its answer. */
  record?: v1.RecordRequest.$Properties | undefined;
  readonly outlet: Outlet;
  readonly period: number;
  renew(): Promise<unknown>;
  withdraw(why: string): void;
}

/** One run of a step's handler. */
export class Task<Input = unknown> {
  /** The step's id. It is the same in every attempt, so it serves as an idempotency key. */
  readonly id: string;
  /** From 1. A task that was postponed or suspended comes back with the same number. */
  readonly attempt: number;
  /** Names this lease. Tokens only grow in a namespace, so other systems can fence off a stale one. */
  readonly leaseToken: number;
  /** The id of the step's source. Unset for a submit. */
  readonly source: string | undefined;
  /** The id that decided the source, such as the winner of a race. */
  readonly decidedBy: string | undefined;
  /** The step's parent and tags. */
  readonly parent: string | undefined;
  readonly tags: Tags;
  /** The group that it was submitted with. */
  readonly group: string | undefined;
  /** For the run of a schedule: that schedule's id, and the time that the run is for, without any jitter. */
  readonly schedule: string | undefined;
  readonly scheduledTime: Date | undefined;
  /** The source's rejection, for the handler of a `catchQueue` or a `finallyQueue`. */
  readonly error: RejectedError | undefined;
  /** The media type of the input, unless that is a join's list or there is none. */
  readonly contentType: string | undefined;
  readonly #input: Input;
  readonly #held: Held;

  /** @internal */
  constructor(held: Held, outcome: PromiseSettledResult<unknown>) {
    const { message } = held;
    this.id = message.id;
    this.attempt = message.attempt;
    this.leaseToken = message.leaseToken;
    this.source = message.source || undefined;
    this.decidedBy = message.decidedBy || undefined;
    this.parent = message.parent || undefined;
    this.tags = message.tags;
    this.group = message.group || undefined;
    this.schedule = message.schedule || undefined;
    this.scheduledTime = dateOf(message.scheduledTime);
    this.error = outcome.status === "rejected" ? (outcome.reason as RejectedError) : undefined;
    this.contentType = contentTypeOf(message.input?.value ?? null);
    this.#input = (outcome.status === "fulfilled" ? outcome.value : undefined) as Input;
    this.#held = held;
  }

  /** @internal */
  get held(): Held {
    return this.#held;
  }

  /** The source's value, or what was submitted. Throws `error` if the source was rejected. */
  get input(): Input {
    if (this.error) throw this.error;
    return this.#input;
  }

  /**
   * Aborts once the answer is not wanted: the step has been cancelled or has timed out, the attempt
   * has timed out, another worker has the task, or this worker was stopped.
   */
  get signal(): AbortSignal {
    return this.#held.signal;
  }

  /** The milliseconds until the attempt times out, or Infinity. */
  get timeLeft(): number {
    return Math.max(this.#held.timeoutAt - now(), 0);
  }

  /**
   * Adds an item to a topic of the step, and gives its index. It needs no await: the handler's answer
   * waits for it, and if it is refused, the attempt fails. Readers get a reset if the attempt is given up.
   */
  send(topic: string, value?: unknown): Promise<number> {
    return this.#held.outlet.send(topic, value);
  }

  /** Return this to have the task queued again later. That uses no attempt. */
  postpone(after: Duration = 0): Completion {
    return new Completion({ postpone: toDuration("after", after) });
  }

  /** Return this to have the task queued again once any of these promises has settled. */
  suspend(promises: Iterable<PromiseRef>, options: { create?: boolean | undefined } = {}): Completion {
    checkOptions(options, ["create"]);
    const createMissing = checkFlag("create", options.create);
    return new Completion({ suspend: { ids: idsOf("promises", promises) }, createMissing });
  }
}
