// The options of the calls that a handle has too. One that is undefined counts as left out.

import type { Given } from "./stored.js";
import type { Duration, Tags } from "./types.js";

/** A step and its lease. A worker's `Task` is one. */
export interface Fence {
  readonly id: string;
  readonly leaseToken: number;
}

export interface CancelOptions {
  /** An idempotency key. Rivals who write the same content with different keys learn who won. */
  key?: string | undefined;
  /**
   * Makes the task's step the parent, and makes the write a conflict once the task's lease is not
   * the latest.
   */
  fence?: Fence | undefined;
}

export interface HeartbeatOptions {
  /** Becomes the heartbeat interval of a deferred that has none. */
  interval?: Duration | undefined;
  create?: boolean | undefined;
}

export interface WaitOptions {
  /** Ends the wait with the signal's reason. The promise itself is not touched. */
  signal?: AbortSignal | undefined;
  /** Waits for an unknown id to appear, instead of throwing `NotFoundError`. */
  allowMissing?: boolean | undefined;
}

type FieldValue = string | number | boolean | null;

/**
 * Every field must have its value, or one of its values. A field of a JSON or form body may be a
 * path with dots, as in `{ "data.status": ["paid", "settled"] }`.
 */
export type FieldConditions = Readonly<Record<string, FieldValue | readonly FieldValue[]>>;

/** These are signed into the URL. With `when` or `rejectWhen`, a body that meets neither is ignored. */
export interface CallbackOptions {
  when?: FieldConditions | undefined;
  /** A body that meets these rejects the promise, even if it also meets `when`. */
  rejectWhen?: FieldConditions | undefined;
  /** A POST after the promise has settled or gone gets 200, so that its sender stops retrying. */
  acceptLate?: boolean | undefined;
  /** The value holds the request's `headers`, `query` and exact `body`, to check a signature by. */
  envelope?: boolean | undefined;
  /** The URL is a page with this title, on which a person approves or rejects. */
  confirm?: string | undefined;
  /** Each POST is an item of this topic, and settles nothing. The promise may then be of any kind. */
  topic?: string | undefined;
}

export interface LifeOptions {
  /** The promise is rejected if it is still pending after this long. */
  timeout?: Duration | undefined;
  /** The same for a fixed time. */
  deadline?: Date | undefined;
  tags?: Tags | undefined;
}

export interface AttemptOptions {
  /** How many attempts the step may use; by default 5. */
  attempts?: number | undefined;
  /** How long a silent worker keeps the task; by default 30 s. */
  lease?: Duration | undefined;
  /** How long one attempt may run. */
  attemptTimeout?: Duration | undefined;
  /** The pause after the first failed attempt, which then doubles; by default 250 ms. */
  backoff?: Duration | undefined;
  maxBackoff?: Duration | undefined;
  /** Where the step would be rejected, it stays pending until `retry` is called. */
  hold?: boolean | undefined;
  /** The lowest version of a durable function that may begin the task. */
  minVersion?: number | undefined;
  /** Whom the task is for, such as a tenant. A queue serves its groups in turn. A run's calls do not inherit it. */
  group?: string | undefined;
  /** A task is leased before any with a lower priority. It is 0 by default, and may be negative. */
  priority?: number | undefined;
}

/** The options of a submit whose id and parent follow from the call that makes it. */
export interface CallOptions extends LifeOptions, AttemptOptions {
  /** Delays the task by this long. */
  after?: Duration | undefined;
  /** Delays the task until this time. */
  at?: Date | undefined;
}

export interface SendOptions<Input = unknown> {
  /** An idempotency key; by default a random one. A repeat with the same key adds no second item. */
  key?: string | undefined;
  /** Makes a deferred of the id if it is unknown. */
  create?: boolean | undefined;
  /** A durable function or a queue, to submit a task under the id if that is unknown. */
  start?: string | { readonly name: string; readonly body: (ctx: never, input: Input) => unknown } | undefined;
  /** The input of that task. */
  input?: Given<Input> | undefined;
  startOptions?: CallOptions | undefined;
}

export interface AskOptions<Input = unknown> extends SendOptions<Input> {
  /** The ask is rejected if it has no reply after this long. Its message stays. */
  timeout?: Duration | undefined;
  /** Ends the wait for the reply with the signal's reason. The ask itself is not touched. */
  signal?: AbortSignal | undefined;
}

export interface ReadOptions extends WaitOptions {
  /** Starts after the item with this index. By default the first item comes first. */
  after?: number | undefined;
  /** Passes over the items that retention has dropped, instead of failing with "out-of-range". */
  skipLost?: boolean | undefined;
}
