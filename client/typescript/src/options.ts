// The options of the client's calls. One that is undefined counts as left out.

import type { AttemptOptions, CallOptions, CancelOptions, LifeOptions, WaitOptions } from "./handle-options.js";
import type { PromiseRef, SettleOptions } from "./handles.js";
import type { CatchUp, Cause, Duration, Kind, Overlap, Stage, State, Tags } from "./types.js";

export type * from "./handle-options.js";
export type { SettleOptions };

interface MakeOptions extends SettleOptions, LifeOptions {}

export interface CreateOptions extends MakeOptions {
  /** The deferred is rejected once it has gone this long without a call of `heartbeat`. */
  heartbeat?: Duration | undefined;
}

export interface TimerOptions extends MakeOptions {
  /** By default the id is random. Give one so that the call can be repeated after a crash. */
  id?: string | undefined;
}

export interface JoinOptions extends TimerOptions {
  /** Cancels the inputs that are still pending when the join settles. */
  cancelLosers?: boolean | undefined;
}

export interface RetryOptions extends Pick<CancelOptions, "key"> {
  /** Takes a pending run back to this operation. It and all that began after it run afresh. */
  from?: string | undefined;
}

/** Give `queue`, `catchQueue` or both; or else `finallyQueue`. */
export interface StepOptions extends TimerOptions, AttemptOptions {
  /** The queue whose handler gets the source's value. */
  queue?: string | undefined;
  /** The queue whose handler gets the source's rejection. */
  catchQueue?: string | undefined;
  /** The queue whose handler runs on either. The step then settles as the source did. */
  finallyQueue?: string | undefined;
}

export interface SubmitOptions extends TimerOptions, CallOptions {}

/** Give `cron` or `every`. The options of a submit apply to each run. */
export interface ScheduleOptions extends AttemptOptions {
  /** Five fields, such as "30 2 * * *", or a word such as "@daily". */
  cron?: string | undefined;
  /** The time zone of `cron`, such as "Europe/Berlin"; by default UTC. */
  zone?: string | undefined;
  /** A whole number of seconds. The times are its multiples since 1970, in UTC. */
  every?: Duration | undefined;
  /** What to do at a time when the last run is still pending; by default "skip". */
  overlap?: Overlap | undefined;
  /** Which of the times that an outage has missed get a run; by default "latest". */
  catchUp?: CatchUp | undefined;
  /** Each run is put off at random by up to this, but never to the next time. */
  jitter?: Duration | undefined;
  /** Each run is rejected if it is still pending after this long. */
  timeout?: Duration | undefined;
  /** The tags of the schedule, and of each run. */
  tags?: Tags | undefined;
}

/** A stretch of the past. `from` is a part of it, and `until` is not. */
export interface BackfillOptions {
  from: Date;
  until: Date;
}

export interface AdvanceOptions {
  /** The call fails if the workers stay busy for this long at one time; by default 30 s. */
  patience?: Duration | undefined;
}

/** Select by `ids`, or by `prefix`, `tags` and `parent`. With none, the whole namespace is. */
export interface WatchOptions extends WaitOptions {
  /** Those that have settled come first, and the watch ends once all have. */
  ids?: Iterable<PromiseRef> | undefined;
  prefix?: string | undefined;
  tags?: Tags | undefined;
  parent?: PromiseRef | undefined;
  /** Resumes after this revision; 0 gives the whole history. By default the watch starts now. */
  afterRevision?: number | undefined;
}

/** Every filter that is given must hold. */
export interface ListOptions {
  prefix?: string | undefined;
  state?: State | undefined;
  tags?: Tags | undefined;
  cause?: Cause | undefined;
  kind?: Kind | undefined;
  stage?: Stage | undefined;
  queue?: string | undefined;
  parent?: PromiseRef | undefined;
  /** Selects the runs of this schedule. */
  schedule?: PromiseRef | undefined;
  /** A promise's time is when it settled, or else when it was made. A duration means so long ago, by this machine's clock. */
  since?: Date | Duration | undefined;
  until?: Date | Duration | undefined;
  sort?: "id" | "newest" | "oldest" | undefined;
  limit?: number | undefined;
  signal?: AbortSignal | undefined;
}

/** Give `ids`, or `all`, or any of `prefix`, `tags` and `queue`. */
export interface Selection {
  ids?: Iterable<PromiseRef> | undefined;
  prefix?: string | undefined;
  tags?: Tags | undefined;
  queue?: string | undefined;
  all?: boolean | undefined;
  /** Only counts. */
  dryRun?: boolean | undefined;
}

export interface DeleteSelection extends Selection {
  state?: "fulfilled" | "rejected" | undefined;
}

/** What is left out stays as it is. A number or a count of zero lifts that limit. */
export interface QueueSettings {
  paused?: boolean | undefined;
  concurrency?: number | undefined;
  rate?: { count: number; period: Duration } | undefined;
  /** The most leases at once for each group. */
  groupConcurrency?: number | undefined;
  /** The most leases in a period for each group. */
  groupRate?: QueueSettings["rate"];
  /** The most tasks of each group that have begun and not settled, so also those that are suspended. */
  groupRuns?: number | undefined;
}
