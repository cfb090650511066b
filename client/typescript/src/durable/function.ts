import type { PromiseRef } from "../handles.js";
import type { CreateOptions, Duration, SubmitOptions, WorkerOptions } from "../options.js";
import type { Tags } from "../types.js";
import { checkName, refuse } from "../wire/checks.js";

/** What a step's body is given. */
export interface StepInfo {
  /** `RUN/name`. It is the same in every replay and retry, so it serves as an idempotency key. */
  readonly id: string;
  /** From 1. It starts again after a crash. */
  readonly attempt: number;
  /** Aborts when the run is cancelled, ends without this step, or is no longer this worker's. */
  readonly signal: AbortSignal;
}

export interface BodyOptions {
  /** How often a body that throws is tried; by default once. The tries hold the worker. */
  attempts?: number | undefined;
  /** The pause after the first failure, which doubles up to a minute; by default 250 ms. */
  backoff?: Duration | undefined;
}

export type SignalOptions = Pick<CreateOptions, "timeout" | "deadline" | "tags" | "heartbeat">;
export type CallOptions = Omit<SubmitOptions, "id" | "parent" | "fence" | "key" | "create">;

export interface ServeOptions extends WorkerOptions {
  /** The most runs of each function in memory at once; by default 100. Suspended ones do not count. */
  concurrency?: number | undefined;
  /** How long a run that only waits stays in memory before it is suspended; by default 250 ms. */
  linger?: Duration | undefined;
}

/**
 * What a durable function makes its operations with. Each is the child `RUN/name`, and begins at the
 * call. A name must be used once in a run, and have no "#". An operation that fails throws a
 * `RejectedError`.
 */
export interface Context {
  /** The run's id. */
  readonly id: string;
  readonly tags: Tags;
  /** Runs `body`, unless its outcome is stored, and gives that outcome as it was stored. */
  step<T>(name: string, body: (step: StepInfo) => T, options?: BodyOptions): Promise<Awaited<T>>;
  /** Fulfils after a duration, or at a time. */
  sleep(name: string, when: Duration | Date): Promise<undefined>;
  /** Gives the value of a deferred that others settle, before or after this call. */
  promise<T = unknown>(name: string, options?: SignalOptions): Promise<T>;
  /** Gives the value of any other promise. An id that is unknown is made as a deferred. */
  wait<T = unknown>(promise: PromiseRef<T>): Promise<T>;
  /** Runs another durable function, and gives its value. */
  call<Input, Output>(
    name: string, callee: DurableFunction<Input, Output>, input: Input, options?: CallOptions): Promise<Output>;
  /** The same for any worker of a queue, in any language. */
  call<T = unknown>(name: string, queue: string, input?: unknown, options?: CallOptions): Promise<T>;
}

/** An async function that outlives its process. Its runs are the tasks of the queue `name`. */
export interface DurableFunction<in Input = never, out Output = unknown> {
  readonly name: string;
  readonly body: (ctx: Context, input: Input) => Promise<Output>;
}

/**
 * Defines a durable function, for `serve` and `start`.
 *
 * After a crash or a suspension it runs from the top, and what is stored is not done again. So all
 * else that it does must be the same each time: put clocks, random numbers and I/O in steps.
 * `Promise.all`, `race` and `any` are safe, since operations settle in the same order in every replay.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- A function need not declare its input.
export function durable<Input = any, Output = unknown>(
  name: string, body: (ctx: Context, input: Input) => Promise<Output>,
): DurableFunction<Input, Output> {
  if (typeof body !== "function") refuse("a durable function's body", "an async function", body);
  return { name: checkName("a durable function's name", name), body };
}

/** @internal */
export function queueOf(callee: unknown): unknown {
  return typeof callee === "object" && callee !== null && "body" in callee && "name" in callee ? callee.name : callee;
}
