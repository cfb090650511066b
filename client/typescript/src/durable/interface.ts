// What the code of a durable function works with.

import type { RejectedError } from "../errors.js";
import type { PromiseRef, RemotePromise } from "../handles.js";
import type { CallOptions, CreateOptions } from "../options.js";
import type { Stored } from "../stored.js";
import type { Duration, Tags } from "../types.js";
import type { StandardSchema } from "../wire/schema.js";
import type { Restart } from "./restart.js";

/** An async function that outlives its process. Its runs are the tasks of the queue `name`. */
export interface DurableFunction<in Input = never, out Output = unknown> {
  readonly name: string;
  /** A run stays on the version that began it, until it restarts. */
  readonly version?: number | undefined;
  /** The schema of its input. The body is given what this makes of the input. */
  readonly input?: StandardSchema | undefined;
  readonly body: (ctx: Context, input: Input) => Promise<Output>;
}

/** What a step gives whose body gives a `T`. A handle is stored as its id. */
export type StepResult<T> = T extends RemotePromise ? string : Stored<T>;

/** What a run gives whose function returns a `T`. A handle is adopted. */
export type ResultOf<T> = T extends Restart ? never : T extends RemotePromise<infer Value> ? Value : Stored<T>;

/** What a step's body is given. */
export interface StepInfo {
  /**
   * An idempotency key, usually `RUN/name`. It is the same in every replay and retry, until a retry
   * `from` an earlier operation sets this one aside. Each round has keys of its own.
   */
  readonly id: string;
  /** From 1. An attempt that a crash cuts short is made again under its number. */
  readonly attempt: number;
  /** Aborts when the attempt times out, or the run is cancelled, ends without it, or leaves this worker. */
  readonly signal: AbortSignal;
  /**
   * Adds an item to a topic of the run, and gives its index. It needs no await: the step's end waits
   * for it, and if it is refused, the attempt fails. Readers get a reset if the attempt is given up.
   */
  readonly send: (topic: string, value?: unknown) => Promise<number>;
}

export interface BodyOptions<T = unknown> {
  /** How often a body that throws is tried. By default once, or five times if it throws `RetryError`. */
  attempts?: number | undefined;
  /** The pause after the first failure, which doubles up to a minute; by default 250 ms. */
  backoff?: Duration | undefined;
  /** How long one attempt may take. Its signal then aborts, and it fails with a "TimeoutError". */
  timeout?: Duration | undefined;
  /**
   * Takes back the step's effect if the run is rejected. It is given the step's value, or nothing if
   * it is not known whether the body had its effect.
   */
  undo?: ((value: T | undefined, step: StepInfo) => unknown) | undefined;
  /** How often an undo that throws is tried before it waits for a person; by default 5. */
  undoAttempts?: number | undefined;
}

export type SignalOptions = Pick<CreateOptions, "timeout" | "deadline" | "tags" | "heartbeat">;

export interface StartOptions extends CallOptions {
  /** By default the server gives it one. The operation fails if a different promise has this id. */
  id?: string | undefined;
}

/** With neither, a take waits for as long as it must. */
export interface TakeOptions {
  /** Gives up after this long. */
  timeout?: Duration | undefined;
  /** Gives up at this time. A message that was sent after it is left for a later take. */
  until?: Date | undefined;
}

/** It may be answered once. An answer needs no await, and goes nowhere unless the sender has asked. */
export interface Message<out T = unknown> {
  readonly value: T;
  /** Its place in the topic, from 0. */
  readonly index: number;
  /** When it was sent. */
  readonly time: Date;
  reply(value?: unknown): Promise<void>;
  reject(reason?: unknown): Promise<void>;
}

/** The messages that others send to one topic of the run. The run takes each once, and in order. */
export interface Inbox<out T = unknown> extends AsyncIterable<Message<T>> {
  /** Takes the next message. Do not race this, since a take that has lost still takes its message. */
  take(): Promise<Message<T>>;
  /** The same, but it gives nothing, and takes nothing, once its time has passed. */
  take(options: TakeOptions): Promise<Message<T> | undefined>;
  /** Fulfils once there is a message. It takes nothing, so it can be raced. */
  ready(): Promise<void>;
}

/**
 * What a durable function makes its operations with. Each is a child of the run, and begins at the
 * call. A name must be used once in a round, and have no "#". An operation that fails throws a
 * `RejectedError`.
 */
export interface Context<Input = unknown> {
  /** The run's id. */
  readonly id: string;
  readonly tags: Tags;
  /** The run's group. Its calls and starts have none, unless you pass this on. */
  readonly group: string | undefined;
  /** If a schedule made the run: the time that it is for, which may be long past. It is the same in every replay. */
  readonly scheduledTime: Date | undefined;
  /** The source's rejection, if the function serves a `catch` or a `finally`. It then has no input. */
  readonly error: RejectedError | undefined;
  /** From 1. Each restart begins the next. */
  readonly round: number;
  /** The id that `promise(name)` has in this round, for others to settle. */
  idOf(name: string): string;
  /** Runs `body`, unless its outcome is stored, and gives that outcome as it was stored. */
  step<T>(
    name: string, body: (step: StepInfo) => T, options?: BodyOptions<StepResult<Awaited<T>>>): Promise<StepResult<Awaited<T>>>;
  /** Fulfils after a duration, or at a time. */
  sleep(name: string, when: Duration | Date): Promise<undefined>;
  /** Gives the value of a deferred that others settle, before or after this call. */
  promise<T = unknown>(name: string, options?: SignalOptions): Promise<T>;
  /** Gives the value of any other promise. An unknown id is made as a deferred, or with `mustExist` is a failure. */
  wait<T = unknown>(promise: PromiseRef<T>, options?: { mustExist?: boolean | undefined }): Promise<T>;
  /** Runs another durable function, and gives its value. */
  call<CalleeInput, Output>(
    name: string, callee: DurableFunction<CalleeInput, Output>, input: CalleeInput, options?: CallOptions): Promise<ResultOf<Output>>;
  /** The same for any worker of a queue, in any language. */
  call<T = unknown>(name: string, queue: string, input?: unknown, options?: CallOptions): Promise<T>;
  /** Starts a run that outlives this one, and gives its id. It needs no await. */
  start<CalleeInput>(name: string, callee: DurableFunction<CalleeInput>, input: CalleeInput, options?: StartOptions): Promise<string>;
  /** The same for any worker of a queue, in any language. */
  start(name: string, queue: string, input?: unknown, options?: StartOptions): Promise<string>;
  /** The run's messages of a topic. One that does not fit the schema is passed over, and its ask is rejected. */
  inbox<T>(topic: string, options: { schema: StandardSchema<unknown, T> }): Inbox<T>;
  /** `T` is what you expect the senders to send, and is not checked. */
  inbox<T = unknown>(topic: string): Inbox<Stored<T>>;
  /** Adds an item to a topic of the run, once, however often the run is replayed. It needs no await. */
  send(topic: string, value?: unknown): Promise<void>;
  /**
   * Return this to begin the function again under the same id, with an empty journal and on the
   * newest version. The run's topics and unread messages stay. Its undos do not.
   */
  restart(input: Input): Restart;
  /** Tells changed code which way to go. It is false for a run that had already passed this point. */
  patched(name: string): Promise<boolean>;
}
