// Turns the server's messages into what callers are given.

import type { Affected, Item, Limit, QueueStatus, Snapshot, StepDetail } from "../types.js";
import { CAUSES, KINDS, LIMITS, nameOf, SKIP_REASONS, STAGES, STATES, type v1 } from "./messages.js";
import { scheduleOf } from "./schedules.js";
import { dateOf, millisOf } from "./time.js";
import { contentTypeOf, decodeValue, type Fetched } from "./values.js";

/** Given an error in place of `fetched`, the snapshot throws that when its value is read. */
export function snapshotOf(promise: v1.Promise, fetched: Fetched | Error): Snapshot {
  const failed = fetched instanceof Error;
  const snapshot: Snapshot = {
    id: promise.id,
    kind: nameOf(KINDS, promise.kind),
    state: nameOf(STATES, promise.state),
    revision: promise.revision,
    value: failed ? undefined : decodeValue(promise.value, fetched),
    reason: failed ? undefined : decodeValue(promise.reason, fetched),
    contentType: contentTypeOf(promise.reason ?? promise.value),
    cause: promise.cause ? nameOf(CAUSES, promise.cause) : undefined,
    origin: promise.origin || undefined,
    tags: promise.tags,
    parent: promise.parent || undefined,
    childCount: promise.childCount,
    adopted: promise.adopted || undefined,
    decidedBy: promise.decidedBy || undefined,
    createTime: dateOf(promise.createTime),
    settleTime: dateOf(promise.settleTime),
    deadline: dateOf(promise.deadline),
    fireTime: dateOf(promise.fireTime),
    step: promise.step ? stepOf(promise.step) : undefined,
    schedule: promise.schedule ? scheduleOf(promise.schedule) : undefined,
    topics: promise.topics.map(({ name, count, unread }) => ({ name, count, unread })),
  };
  return failed ? withFailing(snapshot, promise.reason ? "reason" : "value", fetched) : snapshot;
}

/** Makes one field throw when it is read. */
export function withFailing<T extends object>(report: T, field: keyof T, error: Error): T {
  return Object.defineProperty(report, field, {
    enumerable: false,
    get() {
      throw error;
    },
  });
}

export function itemOf(item: v1.Item, value: unknown): Item {
  const detail = {
    index: item.index,
    time: dateOf(item.time) ?? new Date(0),
    step: item.step || undefined,
    attempt: item.attempt || undefined,
    ask: item.ask || undefined,
    message: item.message,
  };
  return item.reset ? { ...detail, value: undefined, reset: true, resetFrom: item.resetFrom }
    : { ...detail, value, reset: false, resetFrom: undefined };
}

function stepOf(step: v1.StepDetail): StepDetail {
  return {
    stage: nameOf(STAGES, step.stage),
    source: step.source || undefined,
    queue: step.taskQueue || step.queue || step.catchQueue,
    attempts: step.attempts,
    maxAttempts: step.maxAttempts,
    lastFailure: step.lastFailure || undefined,
    version: step.run?.version,
    divergence: step.run?.divergence || undefined,
    group: step.group || undefined,
    priority: step.priority,
    schedule: step.schedule || undefined,
    scheduledTime: dateOf(step.scheduledTime),
    history: step.history.map((attempt) => ({
      startTime: dateOf(attempt.startTime),
      endTime: dateOf(attempt.endTime),
      worker: attempt.worker,
      failure: attempt.failure || undefined,
    })),
  };
}

export function affectedOf({ count, skippedCount, skipped }: v1.Affected): Affected {
  return {
    count,
    skippedCount,
    skipped: skipped.map(({ id, reason }) => ({ id, reason: nameOf(SKIP_REASONS, reason) })),
  };
}

function rateOf(rate: v1.Rate | null): QueueStatus["rate"] {
  return rate ? { count: rate.count, period: millisOf(rate.period) } : undefined;
}

function limitOf({ limit }: v1.Queue | v1.QueueGroup): Limit | undefined {
  return limit ? nameOf(LIMITS, limit) : undefined;
}

export function queueOf(queue: v1.Queue): QueueStatus {
  const { name, queued, leased, backingOff, held, delayed, suspended, idleWorkers } = queue;
  return {
    name, queued, leased, backingOff, held, delayed, suspended, idleWorkers,
    paused: queue.paused,
    concurrency: queue.concurrency,
    rate: rateOf(queue.rate),
    versions: queue.versions.map(({ version, runs, hasWorker }) => ({ version, runs, hasWorker })),
    groupConcurrency: queue.groupConcurrency,
    groupRate: rateOf(queue.groupRate),
    groupRuns: queue.groupRuns,
    groupCount: queue.groupCount,
    groups: queue.groups.map((group) => ({
      name: group.name, tasks: group.tasks, queued: group.queued, leased: group.leased, runs: group.runs,
      limit: limitOf(group),
    })),
    limit: limitOf(queue),
  };
}
