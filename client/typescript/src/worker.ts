import { AsyncResource } from "node:async_hooks";
import { hostname } from "node:os";

import { onAbort } from "./abort.js";
import { hasCode, quote, RejectedError, RetryError, UnfitPast } from "./errors.js";
import { fetchOutcome } from "./fetch.js";
import { HeldLease } from "./held-lease.js";
import type { Connection } from "./rpc/connection.js";
import type { Call } from "./rpc/session.js";
import { Completion, Task } from "./task.js";
import { Roster } from "./roster.js";
import { clearInterval, clearTimeout, LONGEST_TIMER, now, setInterval, setTimeout, sleep } from "./timers.js";
import { inSpan } from "./tracing.js";
import { checkCount, checkName, checkOptions, checkSignal, checkText, ifGiven, refuse } from "./wire/checks.js";
import { isCodecFailure } from "./wire/coder.js";
import { v1 } from "./wire/messages.js";
import { randomId, resolution } from "./wire/requests.js";
import { toDuration } from "./wire/time.js";
import { encodeReason, encodeResult, kindOf, MAX_FAILURE_BYTES, messageOf } from "./wire/values.js";

/**
 * Runs at least once for each step, so it must be safe to repeat. What it returns fulfils the step,
 * and a handle that it returns is adopted. What it throws rejects the step, but for `RetryError`
 * and the client's own errors for an outage or an overload, which fail one attempt.
 */
export type Handler<Input = unknown> = (task: Task<Input>) => unknown;

export interface WorkerOptions {
  /** The most handlers that run at once; by default 1. No more tasks than that are leased. */
  concurrency?: number | undefined;
  /** What a step's history calls this worker; by default HOST:PID. */
  name?: string | undefined;
  /**
   * Is told of each error that a handler throws, other than a `RejectedError` or a `RetryError`,
   * since the step keeps only its message. It is also told of a message that a run passes over.
   * By default it goes to `console.error`.
   */
  onError?: ((error: unknown, task: Task) => void) | undefined;
  /** Stops the worker, as `stop` does. */
  signal?: AbortSignal | undefined;
}

/**
 * What the worker of a durable function has besides.
 * @internal
 */
export interface DurableWork {
  readonly version: number;
  /** How long its handlers may go on once it is stopped. */
  readonly grace: number;
  onDrain(): void;
}

type Answer = v1.CompleteRequest.$Properties;

// A task that ends sooner than this needs no guard. The shortest lease must be renewed after 33 ms.
const YOUNG_TASK_AGE = 30;
const OVERLOAD_PAUSE = 250;
const STOP_SIGNALS = ["SIGINT", "SIGTERM"] as const;

function failureOf(error: unknown): Answer {
  if (error instanceof RetryError) {
    const after = ifGiven("after", error.after, toDuration);
    return { retry: { failure: messageOf(error, MAX_FAILURE_BYTES), after }, diverged: error instanceof UnfitPast };
  }
  if (!hasCode(error, "unavailable", "resource-exhausted", "closed")) return { reason: encodeReason(error) };
  return { retry: { failure: messageOf(error, MAX_FAILURE_BYTES) } };
}

function retryOf(what: string, cause: unknown): Answer {
  return failureOf(new RetryError(what, { cause, after: cause instanceof RetryError ? cause.after : undefined }));
}

/** @internal */
export async function stoppingOnSignals(worker: Pick<Worker, "stop" | "done">): Promise<void> {
  const stop = () => void worker.stop();
  for (const name of STOP_SIGNALS) process.once(name, stop);
  try {
    await worker.done;
  } finally {
    for (const name of STOP_SIGNALS) process.off(name, stop);
  }
}

/** @internal */
export function workerName({ name }: WorkerOptions): string {
  return checkText("name", name ?? `${hostname()}:${process.pid}`);
}

/** @internal */
export function logError(error: unknown, task: Task): void {
  console.error("promised: the handler of %s failed:", quote(task.id), error);
}

/**
 * Leases tasks from a queue and runs their handlers. Once the client has reached a server, it
 * outlasts any outage. It keeps the process alive until it is drained or stopped.
 */
export class Worker {
  /**
   * Fulfils once the worker has drained or stopped, and its answers are durable. It rejects if the
   * worker cannot lease, as when there is no server at its start or its token is refused.
   */
  readonly done: Promise<void>;
  readonly #connection: Connection;
  readonly #queue: string;
  readonly #handler: Handler;
  readonly #concurrency: number;
  readonly #name: string;
  readonly #durable: DurableWork | undefined;
  readonly #onError: typeof logError;
  /** Handlers run in the asynchronous context in which the worker was made. */
  readonly #context = new AsyncResource("promised.Worker");
  /** The tasks whose handlers have not ended. */
  readonly #held = new Roster<HeldLease>();
  #leasesTaken = 0;
  /** Aborts when a worker that was stopped has waited long enough for the server. */
  readonly #givingUp = new AbortController();
  /** These limit how long a drain waits for the lease call, and a stop for everything. */
  #abandonLease: NodeJS.Timeout | undefined;
  #giveUp: NodeJS.Timeout | undefined;
  #leasing: { call?: Call; request: v1.LeaseRequest.$Properties } | undefined;
  #delivering = 0;
  #scheduled = false;
  #draining = false;
  #failure: { error: unknown } | undefined;
  #finish: (() => void) | undefined;

  /** @internal */
  constructor(
    connection: Connection, queue: string, handler: Handler, options: WorkerOptions, onDone: () => void, durable?: DurableWork,
  ) {
    this.#durable = durable;
    checkOptions(options, ["concurrency", "name", "onError", "signal"]);
    this.#onError = options.onError ?? logError;
    if (typeof this.#onError !== "function") refuse("onError", "a function", this.#onError);
    if (typeof handler !== "function") refuse("the handler", "a function", handler);
    this.#connection = connection;
    this.#queue = checkName("queue", queue);
    this.#handler = handler;
    this.#concurrency = checkCount("concurrency", options.concurrency ?? 1, 1);
    this.#name = workerName(options);
    const signal = checkSignal(options.signal);
    signal?.throwIfAborted();
    const forget = signal && onAbort(signal, () => void this.stop());
    const keepAlive = setInterval(() => {}, LONGEST_TIMER);
    this.done = new Promise<void>((resolve) => (this.#finish = resolve)).then(() => {
      clearInterval(keepAlive);
      forget?.();
      onDone();
      if (this.#failure) throw this.#failure.error;
    });
    this.#advance();
  }

  /** Takes no more tasks, and finishes those that it has. Returns `done`. */
  drain(): Promise<void> {
    if (!this.#draining && this.#leasing?.call) {
      const { session } = this.#connection;
      const { call, request } = this.#leasing;
      session.hurry(call, request);
      this.#abandonLease = setTimeout(() => session.abandon(call, null), this.#grace);
    }
    this.#draining = true;
    this.#durable?.onDrain();
    this.#advanceSoon();
    return this.done;
  }

  /**
   * Takes no more tasks, aborts the handlers, and hands their tasks back for other workers, which
   * uses no attempt. It waits up to `retryFor` for the server and the handlers. Returns `done`.
   */
  stop(): Promise<void> {
    if (this.#giveUp || !this.#finish) return this.done;
    this.#giveUp = setTimeout(() => {
      this.#givingUp.abort(null);
      this.#held.clear();
      this.#advanceSoon();
    }, Math.min(this.#grace + (this.#durable?.grace ?? 0), LONGEST_TIMER));
    void this.drain();
    for (const lease of this.#held.values()) {
      if (lease.onStop) lease.onStop();
      else this.#handBack(lease);
    }
    return this.done;
  }

  /** Waits until the worker is done. Meanwhile, SIGINT and SIGTERM stop it and not the process. */
  run(): Promise<void> {
    return stoppingOnSignals(this);
  }

  get #grace(): number {
    return Math.min(Math.max(this.#connection.settings.retryFor, 1_000), LONGEST_TIMER);
  }

  // The tasks that end together are then replaced by one lease call, which goes with their answers.
  #advanceSoon(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    process.nextTick(() => {
      this.#scheduled = false;
      this.#advance();
    });
  }

  #advance(): void {
    if (this.#leasing) return;
    if (!this.#draining) {
      if (this.#held.size < this.#concurrency && this.#delivering <= this.#concurrency) void this.#lease();
    } else if (this.#held.size === 0 && this.#delivering === 0) {
      clearTimeout(this.#giveUp);
      clearTimeout(this.#abandonLease);
      this.#finish?.();
      this.#finish = undefined;
    }
  }

  #fail(error: unknown): void {
    if (!this.#givingUp.signal.aborted) this.#failure ??= { error };
    void this.drain();
  }

  async #lease(): Promise<void> {
    // With the key, a call that is sent again is given the tasks of a reply that was lost.
    const request = {
      queue: this.#queue, worker: this.#name, key: randomId(), maxTasks: this.#concurrency - this.#held.size,
      journal: this.#durable && true, version: this.#durable?.version,
    };
    const leasing = (this.#leasing = { request, call: undefined as Call | undefined });
    do {
      try {
        const { tasks } = await new Promise<v1.Reply>((resolve, reject) => {
          leasing.call = this.#connection.session.send({ lease: request }, "endless", resolve, reject);
        });
        this.#take(tasks);
        break;
      } catch (error) {
        if (hasCode(error, "resource-exhausted")) await sleep(OVERLOAD_PAUSE);
        else if (!this.#draining) this.#fail(error);
      }
    } while (!this.#draining);
    this.#leasing = undefined;
    this.#advanceSoon();
  }

  #take(tasks: v1.Task[]): void {
    const leases = tasks.map((task) => new HeldLease(this.#connection, task));
    const came = now();
    // A task that has ended leaves this set at once, or its memory would outlast the young generation.
    const young = new Set(leases);
    setTimeout(() => {
      for (const lease of young) lease.guard(now() - came);
    }, YOUNG_TASK_AGE).unref();
    for (const lease of leases) {
      if (this.#giveUp) this.#handBack(lease);
      else void this.#context.runInAsyncScope(() => this.#run(lease, young));
    }
  }

  async #run(lease: HeldLease, young: Set<HeldLease>): Promise<void> {
    const number = this.#leasesTaken++;
    this.#held.set(number, lease);
    const answer = await this.#answerTo(lease).catch((error: unknown) => this.#refusal(lease, error));
    young.delete(lease);
    if (!this.#held.delete(number)) return;
    lease.release();
    if (!lease.withdrawn) void this.#deliver(lease, answer);
    this.#advanceSoon();
  }

  /** Gives an answer that is ready to be sent. */
  async #answerTo(lease: HeldLease): Promise<Answer> {
    const { message } = lease;
    const fetching = { connection: this.#connection, policy: "endless", signal: this.#givingUp.signal } as const;
    try {
      lease.task = new Task(lease, await fetchOutcome(fetching, message.source || message.id, message.input ?? new v1.Outcome()));
    } catch (error) {
      return retryOf("cannot read the input", error);
    }
    if (lease.withdrawn) return {};
    const { task, outlet } = lease;
    let outcome: PromiseSettledResult<unknown>;
    try {
      const value = await inSpan(this.#queue, this.#name, message, () => this.#handler.call(undefined, task));
      outcome = { status: "fulfilled", value };
    } catch (reason) {
      outcome = { status: "rejected", reason };
    }
    const sending = outlet.close();
    if (sending) await sending;
    if (lease.withdrawn) return {};
    if (outlet.refusal && (outcome.status === "fulfilled" || outcome.reason === outlet.refusal)) {
      this.#report(lease, outlet.refusal);
      return retryOf("a send was refused", outlet.refusal);
    }
    const answer = this.#answerOf(lease, outcome);
    try {
      const sealing = this.#connection.settings.coder.seal(answer);
      if (sealing) await sealing;
    } catch (error) {
      if (isCodecFailure(error)) return retryOf("the handler's answer cannot be encoded", error);
      throw error;
    }
    return answer;
  }

  #answerOf(lease: HeldLease, outcome: PromiseSettledResult<unknown>): Answer {
    if (outcome.status === "fulfilled") {
      const { value } = outcome;
      return value instanceof Completion ? value.answer : resolution(value, this.#durable && encodeResult);
    }
    const error: unknown = outcome.reason;
    if (!(error instanceof RetryError || error instanceof RejectedError)) this.#report(lease, error);
    const failure = failureOf(error);
    return this.#durable && failure.reason ? { ...failure, failed: lease.failed, error: kindOf(error) } : failure;
  }

  #report({ task, withdrawn }: HeldLease, error: unknown): void {
    if (task && !withdrawn) queueMicrotask(() => this.#onError(error, task));
  }

  /** Rejects the step, since another attempt would only give the same answer. */
  async #refusal(lease: HeldLease, cause: unknown): Promise<Answer> {
    const error = new Error(`the handler's answer was refused: ${(cause as Error).message}`, { cause });
    this.#report(lease, error);
    const answer = { reason: encodeReason(error) };
    try {
      await this.#connection.settings.coder.seal(answer);
      return answer;
    } catch {
      // A codec that cannot encode even this is at fault, and not the answer.
      return { retry: { failure: messageOf(error, MAX_FAILURE_BYTES) } };
    }
  }

  #handBack(lease: HeldLease): void {
    if (lease.withdrawn) return;
    lease.withdraw("its worker was stopped");
    void this.#deliver(lease, { postpone: {} });
  }

  // A conflict needs nothing more: the step has settled, or is another worker's.
  async #deliver(lease: HeldLease, first: Answer): Promise<void> {
    const { id, leaseToken } = lease.message;
    const { signal } = this.#givingUp;
    this.#delivering++;
    for (let answer = first, { record } = lease; ;) {
      try {
        await this.#connection.call({ operation: { complete: { id, leaseToken, record, ...answer } }, brief: true }, "endless", signal);
        break;
      } catch (error) {
        if (hasCode(error, "resource-exhausted")) {
          // The server may have room for a small heartbeat, which keeps the lease until the answer fits.
          await lease.renew(signal).catch(() => {});
          await sleep(Math.min(OVERLOAD_PAUSE, lease.period));
          continue;
        }
        const refused = hasCode(error, "invalid-argument", "not-found", "permission-denied");
        if (!refused) this.#fail(error);
        if (!refused || (answer !== first && !record)) break;
        // Either the answer or the record may be at fault.
        if (answer === first) answer = await this.#refusal(lease, error);
        else record = undefined;
      }
    }
    this.#delivering--;
    this.#advanceSoon();
  }
}
