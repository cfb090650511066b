// What the server reports. The names are those that `promisectl` prints.

/** Text such as "250ms", "30s", "1h30m" or "7d", or a number of milliseconds. */
export type Duration = string | number;

export type State = "pending" | "fulfilled" | "rejected";
export type Kind =
  | "deferred" | "timer" | "all" | "race" | "any" | "all-settled" | "some"
  | "then" | "catch" | "finally" | "submit" | "take" | "schedule";
export type Cause = "rejected" | "timeout" | "cancelled" | "cycle" | "aggregate" | "abandoned";
export type Stage =
  | "awaiting-source" | "queued" | "leased" | "backing-off" | "adopting" | "settled"
  | "held" | "delayed" | "suspended";
export type SkipReason = "pending" | "needed" | "child-of-pending-step" | "finally";
export type Overlap = "skip" | "wait" | "allow" | "replace";
export type CatchUp = "latest" | "all" | "none";
export type SkipCause = "overlap" | "missed" | "paused" | "taken" | "cleared";
export type Limit = "paused" | "concurrency" | "rate" | "group-concurrency" | "group-rate" | "group-runs";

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
  readonly schedule: ScheduleDetail | undefined;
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
  readonly group: string | undefined;
  readonly priority: number;
  /** For the run of a schedule: that schedule's id, and the time that the run is for. */
  readonly schedule: string | undefined;
  readonly scheduledTime: Date | undefined;
}

/** A schedule's settings, and what it has done. Durations are in milliseconds. */
export interface ScheduleDetail {
  /** It has either `cron` and `zone`, or `every`. */
  readonly cron: string | undefined;
  readonly zone: string | undefined;
  readonly every: number | undefined;
  readonly overlap: Overlap;
  readonly catchUp: CatchUp;
  readonly jitter: number;
  /** The settings of each run. */
  readonly submit: Pick<StepDetail, "queue" | "maxAttempts" | "group" | "priority">;
  readonly runTimeout: number | undefined;
  readonly paused: boolean;
  /** Its next three times, without jitter. Empty once it has been cancelled. */
  readonly nextTimes: readonly Date[];
  /** How many runs it has made, and the id of the latest. */
  readonly runs: number;
  readonly lastRun: string | undefined;
  /** How many times wait for their runs. */
  readonly waiting: number;
  /** How many times it has skipped, and the latest 10 stretches of those, oldest first. */
  readonly skipped: number;
  readonly skips: readonly Skip[];
  /** The id of the run that the latest `runSchedule` asked for. */
  readonly manualRun: string | undefined;
  /** How many times the latest backfill added. */
  readonly backfilled: number;
  /** Why the server makes no runs for it, if it does not know the zone. */
  readonly problem: string | undefined;
}

/** Times in a row that a schedule skipped for one reason. */
export interface Skip {
  readonly first: Date;
  readonly last: Date;
  readonly count: number;
  readonly cause: SkipCause;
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
  /** The limits of each group, as in `configureQueue`. Zero or unset for no limit. */
  readonly groupConcurrency: number;
  readonly groupRate: QueueStatus["rate"];
  readonly groupRuns: number;
  /** How many groups have a pending task. */
  readonly groupCount: number;
  /** The 10 of those that have the most, largest first. Only `queues` gives them. */
  readonly groups: readonly QueueGroup[];
  /** The setting that keeps all of its queued tasks from being leased, if one does. */
  readonly limit: Limit | undefined;
}

/** The pending tasks of a queue that have one group. */
export interface QueueGroup {
  readonly name: string;
  /** How many they are, in any stage. */
  readonly tasks: number;
  readonly queued: number;
  readonly leased: number;
  /** Those that have begun, which count against `groupRuns`. */
  readonly runs: number;
  /** The group's limit that keeps all of its queued tasks from being leased. */
  readonly limit: Limit | undefined;
}
