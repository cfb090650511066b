// What the server reports. The names are those that `promisectl` prints.

/** Text such as "250ms", "30s", "1h30m" or "7d", or a number of milliseconds. */
export type Duration = string | number;

export type State = "pending" | "fulfilled" | "rejected";
export type Kind =
  | "deferred" | "timer" | "all" | "race" | "any" | "all-settled" | "some"
  | "then" | "catch" | "finally" | "submit" | "take";
export type Cause = "rejected" | "timeout" | "cancelled" | "cycle" | "aggregate" | "abandoned";
export type Stage =
  | "awaiting-source" | "queued" | "leased" | "backing-off" | "adopting" | "settled"
  | "held" | "delayed" | "suspended";
export type SkipReason = "pending" | "needed" | "child-of-pending-step" | "finally";

/** A write is a duplicate if one with the same content and key was applied before. */
export type WriteResult = "applied" | "duplicate";

export type Tags = Readonly<Record<string, string>>;

/** A promise at one moment. */
export interface Snapshot<T = unknown> {
  readonly id: string;
  readonly kind: Kind;
  readonly state: State;
  /** Its place among the namespace's settlements, from 1. Zero while it is pending. */
  readonly revision: number;
  /** Reading this or `reason` throws if it is above `maxResultBytes`, has since been dropped, or cannot be decoded. */
  readonly value: T | undefined;
  readonly reason: unknown;
  /** The media type of the value or the reason, unless that is a join's list or there is none. */
  readonly contentType: string | undefined;
  readonly cause: Cause | undefined;
  /** The id at which its rejection began. */
  readonly origin: string | undefined;
  readonly tags: Tags;
  readonly parent: string | undefined;
  /** A watch leaves this at zero. */
  readonly childCount: number;
  /** The id that it follows, once it is locked in. */
  readonly adopted: string | undefined;
  /** The id whose settlement settled it, such as the winner of a race. */
  readonly decidedBy: string | undefined;
  /** Unset only if the client's token may write the promise but not read it. */
  readonly createTime: Date | undefined;
  readonly settleTime: Date | undefined;
  readonly deadline: Date | undefined;
  /** When a timer fulfils, or a take gives up. */
  readonly fireTime: Date | undefined;
  readonly step: StepDetail | undefined;
  /** Those that have had an item, by name. */
  readonly topics: readonly Topic[];
}

export interface Topic {
  readonly name: string;
  /** How many items it has had, so also the index of the next. */
  readonly count: number;
  /** How many of them are messages that the run has not taken. */
  readonly unread: number;
}

interface ItemDetail {
  /** Its place in the topic, from 0. */
  readonly index: number;
  /** When it was sent. */
  readonly time: Date;
  /** The name of the step whose body sent it, if one did. */
  readonly step: string | undefined;
  /** The attempt that sent it, of that step or else of the promise's own handler. */
  readonly attempt: number | undefined;
  /** If its sender wants a reply: the id of the promise that is to get that. */
  readonly ask: string | undefined;
  /** Whether it was sent to a run or a step from outside, so that a run may take it. */
  readonly message: boolean;
}

/**
 * One item of a topic. Reading its `value` throws if that cannot be decoded.
 *
 * A reset has no value, and says that an attempt has been given up. The items from `resetFrom` on
 * that have an `attempt` and the same `step` are then void.
 */
export type Item<T = unknown> = ItemDetail & (
  | { readonly reset: false; readonly value: T; readonly resetFrom: undefined }
  | { readonly reset: true; readonly value: undefined; readonly resetFrom: number });

export interface StepDetail {
  readonly stage: Stage;
  readonly source: string | undefined;
  /** Where its task went, or else the queue that it names. */
  readonly queue: string;
  readonly attempts: number;
  readonly maxAttempts: number;
  readonly lastFailure: string | undefined;
  /** Its last 10 attempts, oldest first. */
  readonly history: readonly Attempt[];
  /** For a run of a durable function: its version, which is zero for none. */
  readonly version: number | undefined;
  /** For a run that is held because its code has diverged from its journal: how it has. */
  readonly divergence: string | undefined;
}

export interface Attempt {
  readonly startTime: Date | undefined;
  /** Unset while it runs. */
  readonly endTime: Date | undefined;
  readonly worker: string;
  readonly failure: string | undefined;
}

/** What an operation on a selection did, or in a dry run would do. */
export interface Affected {
  readonly count: number;
  readonly skippedCount: number;
  /** The first 10 of those that it left alone. */
  readonly skipped: readonly { readonly id: string; readonly reason: SkipReason }[];
}

/** A queue's settings, and how many of its tasks are in each stage. */
export interface QueueStatus {
  readonly name: string;
  readonly queued: number;
  readonly leased: number;
  readonly backingOff: number;
  readonly held: number;
  readonly delayed: number;
  readonly suspended: number;
  readonly idleWorkers: number;
  readonly paused: boolean;
  /** Zero for no limit. */
  readonly concurrency: number;
  /** The period is in milliseconds. */
  readonly rate: { readonly count: number; readonly period: number } | undefined;
  /** For a durable function: its pending runs by version, lowest first. Zero is no version. */
  readonly versions: readonly { readonly version: number; readonly runs: number; readonly hasWorker: boolean }[];
}
