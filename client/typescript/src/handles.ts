import { InvalidArgumentError, quote } from "./errors.js";
import type {
  AskOptions, CallbackOptions, CancelOptions, HeartbeatOptions, ReadOptions, SendOptions, WaitOptions,
} from "./handle-options.js";
import type { Stored } from "./stored.js";
import type { Item, Snapshot, WriteResult } from "./types.js";

/** A promise's id, or a handle of it. */
export type PromiseRef<T = unknown> = string | RemotePromise<T>;

/** The value of a handle. That of a bare id is unknown. */
export type ValueOf<Ref> = Ref extends RemotePromise<infer T> ? T : unknown;

export interface SettleOptions extends CancelOptions {
  /** Makes a deferred of each id that the call names, if that is unknown. */
  create?: boolean | undefined;
  /** The promise that this one belongs to. When that settles, this one is cancelled. */
  parent?: PromiseRef | undefined;
}

/** What a handle needs of its client. */
interface Owner {
  wait<T>(promise: PromiseRef<T>, options?: WaitOptions): Promise<T>;
  get<T>(promise: PromiseRef<T>): Promise<Snapshot<T>>;
  resolve(promise: string, value?: unknown, options?: SettleOptions): Promise<WriteResult>;
  reject(promise: PromiseRef, reason?: unknown, options?: SettleOptions): Promise<WriteResult>;
  cancel(promise: PromiseRef, reason?: unknown, options?: CancelOptions): Promise<WriteResult>;
  heartbeat(promise: PromiseRef, options?: HeartbeatOptions): Promise<void>;
  callbackUrl(promise: PromiseRef, options?: CallbackOptions): Promise<string>;
  send<Input>(promise: PromiseRef, topic: string, value?: unknown, options?: SendOptions<Input>): Promise<number>;
  ask<T, Input>(promise: PromiseRef, topic: string, value?: unknown, options?: AskOptions<Input>): Promise<Stored<T>>;
  read<T>(promise: PromiseRef, topic: string, options?: ReadOptions): AsyncGenerator<Item<Stored<T>>, void>;
  last<T>(promise: PromiseRef, topic: string): Promise<Stored<T> | undefined>;
  streamUrl(promise: PromiseRef, topic: string): Promise<string>;
}

/**
 * A handle of a promise on the server. `T` is what you expect its value to be, and is not checked.
 * A handle has no `then`, so it can be returned from an async function.
 */
export class RemotePromise<out T = unknown> {
  readonly #client: Owner;
  readonly id: string;
  /** Whether the call that gave this handle made the promise. Unset if that call was no write. */
  readonly written: WriteResult | undefined;

  /** @internal */
  constructor(client: Owner, id: string, written?: WriteResult) {
    this.#client = client;
    this.id = id;
    this.written = written;
  }

  /** @internal */
  protected get client(): Owner {
    return this.#client;
  }

  /** Waits for the value, through any outage. Throws `RejectedError` for a rejection. */
  result(options?: WaitOptions): Promise<T> {
    return this.#client.wait<T>(this, options);
  }

  /** Reads the promise as it is now. */
  get(): Promise<Snapshot<T>> {
    return this.#client.get<T>(this);
  }

  /** Rejects the promise, of whatever kind, and cancels its descendants. */
  cancel(reason?: unknown, options?: CancelOptions): Promise<WriteResult> {
    return this.#client.cancel(this, reason, options);
  }

  /** Adds an item to one of its topics, and gives the item's index. */
  send<Input>(topic: string, value?: unknown, options?: SendOptions<Input>): Promise<number> {
    return this.#client.send(this, topic, value, options);
  }

  /** Sends a message, and waits for the reply. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- Naming the reply's type leaves this one uninferred.
  ask<Reply = unknown, Input = any>(topic: string, value?: unknown, options?: AskOptions<Input>): Promise<Stored<Reply>> {
    return this.#client.ask<Reply, Input>(this, topic, value, options);
  }

  /** Gives a topic's items once each and in order, until the promise has settled. */
  read<Value = unknown>(topic: string, options?: ReadOptions): AsyncGenerator<Item<Stored<Value>>, void> {
    return this.#client.read<Value>(this, topic, options);
  }

  /** Gives the value of a topic's last item, if it has one. */
  last<Value = unknown>(topic: string): Promise<Stored<Value> | undefined> {
    return this.#client.last<Value>(this, topic);
  }

  /** An unguessable URL from which a browser's `EventSource` can read a topic. */
  streamUrl(topic: string): Promise<string> {
    return this.#client.streamUrl(this, topic);
  }

  /** An unguessable URL that a third party can POST to, to resolve a deferred or to send to a `topic`. */
  callbackUrl(options?: CallbackOptions): Promise<string> {
    return this.#client.callbackUrl(this, options);
  }

  /** A handle is no value. Put its `id` in one. */
  toJSON(): never {
    throw new InvalidArgumentError(`a handle cannot be part of a value; use its id, ${quote(this.id)}`);
  }
}

/** @internal */
export function idIfHandle(value: unknown): unknown {
  return value instanceof RemotePromise ? value.id : value;
}

/** A handle of a promise that callers settle. */
export class Deferred<T = unknown> extends RemotePromise<T> {
  /** Fulfils it, or given a handle makes it follow that promise. */
  resolve(...[value, options]: undefined extends T
    ? [value?: T | RemotePromise<T>, options?: SettleOptions]
    : [value: T | RemotePromise<T>, options?: SettleOptions]): Promise<WriteResult> {
    return this.client.resolve(this.id, value, options);
  }

  reject(reason?: unknown, options?: SettleOptions): Promise<WriteResult> {
    return this.client.reject(this, reason, options);
  }

  /** Shows that its resolver is alive. */
  heartbeat(options?: HeartbeatOptions): Promise<void> {
    return this.client.heartbeat(this, options);
  }
}
