// Makes the API's requests from callers' arguments, which it checks.

import { randomUUID } from "node:crypto";
import { types } from "node:util";

import { InvalidArgumentError } from "../errors.js";
import { RemotePromise } from "../handles.js";
import type * as given from "../options.js";
import { currentTrace } from "../tracing.js";
import {
  checkAtMostOne, checkChoice, checkCount, checkFlag, checkGroup, checkId, checkName, checkOptions,
  checkTags, checkText, ifGiven, isRecord, refuse,
} from "./checks.js";
import { CAUSES, KINDS, SORTS, STAGES, STATES, v1 } from "./messages.js";
import { toDuration, toTimeOrAge, toTimestamp } from "./time.js";
import { encodeReason, encodeValue } from "./values.js";

const CANCEL = ["key", "fence"] as const;
const SETTLE = [...CANCEL, "create", "parent"] as const;
const MAKE = [...SETTLE, "timeout", "deadline", "tags"] as const;
const CREATE = [...MAKE, "heartbeat"] as const;
const TIMER = [...MAKE, "id"] as const;
const JOIN = [...TIMER, "cancelLosers"] as const;
export const ATTEMPT = [
  "attempts", "lease", "attemptTimeout", "backoff", "maxBackoff", "hold", "minVersion", "group", "priority",
] as const;
const STEP = [...TIMER, ...ATTEMPT, "queue", "catchQueue", "finallyQueue"] as const;
const SUBMIT = [...TIMER, ...ATTEMPT, "after", "at"] as const;
export const CALL = ["timeout", "deadline", "tags", ...ATTEMPT, "after", "at"] as const;
const SEND = ["key", "create", "start", "input", "startOptions"] as const;
const SELECTION = ["ids", "prefix", "tags", "queue", "all", "dryRun"] as const;

export function randomId(): string {
  return randomUUID().replaceAll("-", "");
}

export function idOf(what: string, promise: unknown): string {
  if (promise instanceof RemotePromise) return promise.id;
  if (types.isPromise(promise)) refuse(what, "an id or a handle (await the call that makes it)", promise);
  return checkId(what, promise);
}

export function idsOf(what: string, promises: unknown): string[] {
  if (typeof promises !== "object" || promises === null || !(Symbol.iterator in promises)) {
    refuse(what, "an array of ids or handles", promises);
  }
  return Array.from(promises as Iterable<unknown>, (each, at) => idOf(`${what}[${at}]`, each));
}

// The server would take an empty list of ids for no filter, and so for the whole namespace.
function someIdsOf(what: string, promises: unknown): string[] {
  const ids = idsOf(what, promises);
  if (ids.length === 0) throw new InvalidArgumentError(`${what} is empty; give at least one id`);
  return ids;
}

function checkRevision(what: string, revision: unknown): number {
  return checkCount(what, revision, 0, Number.MAX_SAFE_INTEGER);
}

function write(id: string, options: given.SettleOptions) {
  const { fence } = options;
  checkAtMostOne(options, "parent", "fence");
  if (fence !== undefined && !fence?.leaseToken) refuse("fence", "a worker's task", fence);
  return {
    id,
    key: ifGiven("key", options.key, checkText),
    parent: fence ? checkId("fence.id", fence.id) : ifGiven("parent", options.parent, idOf),
    leaseToken: fence && checkRevision("fence.leaseToken", fence.leaseToken),
    createMissing: checkFlag("create", options.create),
  };
}

function creation(id: unknown, options: given.TimerOptions) {
  checkAtMostOne(options, "timeout", "deadline");
  // An id that the server chose would make a second promise when the write is sent again.
  return Object.assign(write(ifGiven("id", id, checkId) ?? randomId(), options), {
    timeout: ifGiven("timeout", options.timeout, toDuration),
    deadline: ifGiven("deadline", options.deadline, toTimestamp),
    tags: checkTags(options.tags),
  });
}

export function create(id: unknown, options: given.CreateOptions) {
  checkOptions(options, CREATE);
  const heartbeat = ifGiven("heartbeat", options.heartbeat, toDuration);
  return Object.assign(creation(id, options), { heartbeat });
}

export function timer(when: unknown, options: given.TimerOptions) {
  checkOptions(options, TIMER);
  const what = "a timer's time";
  return Object.assign(creation(options.id, options),
    types.isDate(when) ? { at: toTimestamp(what, when) } : { after: toDuration(what, when) });
}

export function join(kind: v1.Kind, inputs: unknown, options: given.JoinOptions, count?: unknown) {
  checkOptions(options, JOIN);
  return Object.assign(creation(options.id, options), {
    kind,
    inputs: idsOf("inputs", inputs),
    count: kind === v1.Kind.KIND_SOME ? checkCount("count", count) : undefined,
    cancelLosers: checkFlag("cancelLosers", options.cancelLosers),
  });
}

function checkPriority(what: string, priority: unknown): number {
  return checkCount(what, priority, -(2 ** 31), 2 ** 31 - 1);
}

function attempts(options: given.StepOptions | given.SubmitOptions) {
  return Object.assign(creation(options.id, options), {
    maxAttempts: ifGiven("attempts", options.attempts, (what, count) => checkCount(what, count, 1)),
    lease: ifGiven("lease", options.lease, toDuration),
    attemptTimeout: ifGiven("attemptTimeout", options.attemptTimeout, toDuration),
    backoff: ifGiven("backoff", options.backoff, toDuration),
    maxBackoff: ifGiven("maxBackoff", options.maxBackoff, toDuration),
    hold: checkFlag("hold", options.hold),
    minVersion: ifGiven("minVersion", options.minVersion, checkCount),
    group: ifGiven("group", options.group, checkGroup),
    priority: ifGiven("priority", options.priority, checkPriority),
    trace: currentTrace(),
  });
}

export function step(source: unknown, options: given.StepOptions) {
  checkOptions(options, STEP);
  checkAtMostOne(options, "queue", "finallyQueue");
  checkAtMostOne(options, "catchQueue", "finallyQueue");
  const queue = ifGiven("queue", options.queue, checkName);
  const catchQueue = ifGiven("catchQueue", options.catchQueue, checkName);
  const finallyQueue = ifGiven("finallyQueue", options.finallyQueue, checkName);
  const request = Object.assign(attempts(options), { source: idOf("source", source) });
  if (queue) return { ...request, kind: v1.Kind.KIND_THEN, queue, catchQueue };
  if (catchQueue) return { ...request, kind: v1.Kind.KIND_CATCH, queue: catchQueue };
  if (finallyQueue) return { ...request, kind: v1.Kind.KIND_FINALLY, queue: finallyQueue };
  throw new InvalidArgumentError("a step needs a queue, a catchQueue or a finallyQueue");
}

export function submit(queue: unknown, input: unknown, options: given.SubmitOptions) {
  checkOptions(options, SUBMIT);
  checkAtMostOne(options, "after", "at");
  return Object.assign(attempts(options), {
    kind: v1.Kind.KIND_SUBMIT,
    queue: checkName("queue", queue),
    value: encodeValue("the input", input),
    after: ifGiven("after", options.after, toDuration),
    at: ifGiven("at", options.at, toTimestamp),
  });
}

/** A handle is adopted, as a promise is by JavaScript's own `resolve`. */
export function resolution(value: unknown, encode = encodeValue) {
  if (value instanceof RemotePromise) return { adopt: value.id };
  return { value: encode("the value", value) };
}

export function resolve(promise: unknown, value: unknown, options: given.SettleOptions) {
  checkOptions(options, SETTLE);
  return Object.assign(write(idOf("id", promise), options), resolution(value));
}

export function reject(promise: unknown, reason: unknown, options: given.SettleOptions) {
  checkOptions(options, SETTLE);
  return Object.assign(write(idOf("id", promise), options), { reason: encodeReason(reason) });
}

export function cancel(promise: unknown, reason: unknown, options: given.CancelOptions) {
  checkOptions(options, CANCEL);
  return reject(promise, reason, options);
}

export function retry(promise: unknown, options: given.RetryOptions) {
  checkOptions(options, ["key", "from"]);
  // With a key, a write that is sent again cannot retry the step a second time.
  const key = ifGiven("key", options.key, checkText) ?? randomId();
  return { id: idOf("id", promise), key, from: ifGiven("from", options.from, checkId) };
}

function item<Input>(promise: unknown, topic: unknown, value: unknown, options: given.SendOptions<Input>) {
  if (options.start === undefined && (options.input !== undefined || options.startOptions !== undefined)) {
    throw new InvalidArgumentError("input and startOptions need start, which names a function or a queue");
  }
  if (options.start !== undefined && options.create) throw new InvalidArgumentError("give start or create, but not both");
  if (options.startOptions !== undefined) checkOptions(options.startOptions, CALL);
  return {
    ...topicOf(promise, topic),
    value: encodeValue("the value", value),
    // With a key, a write that is sent again cannot add a second item.
    key: ifGiven("key", options.key, checkText) || randomId(),
    createMissing: checkFlag("create", options.create),
  };
}

export function topicOf(promise: unknown, topic: unknown) {
  return { id: idOf("id", promise), topic: checkName("topic", topic) };
}

/** The caller adds the submit that `start` asks for. */
export function send<Input>(promise: unknown, topic: unknown, value: unknown, options: given.SendOptions<Input>) {
  checkOptions(options, SEND);
  return item(promise, topic, value, options);
}

export function ask<Input>(promise: unknown, topic: unknown, value: unknown, options: given.AskOptions<Input>) {
  checkOptions(options, [...SEND, "timeout", "signal"]);
  return { ...item(promise, topic, value, options), ask: true, askTimeout: ifGiven("timeout", options.timeout, toDuration) };
}

export function read(promise: unknown, topic: unknown, options: given.ReadOptions) {
  checkOptions(options, ["after", "skipLost", "allowMissing", "signal"]);
  return {
    ...topicOf(promise, topic),
    first: (ifGiven("after", options.after, checkRevision) ?? -1) + 1,
    skipLost: checkFlag("skipLost", options.skipLost),
    allowMissing: checkFlag("allowMissing", options.allowMissing),
  };
}

export function heartbeat(promise: unknown, options: given.HeartbeatOptions) {
  checkOptions(options, ["interval", "create"]);
  return {
    id: idOf("id", promise),
    interval: ifGiven("interval", options.interval, toDuration),
    createMissing: checkFlag("create", options.create),
  };
}

function selected(options: given.Selection) {
  // An empty prefix beside a tag would select more than its caller meant.
  if (options.prefix === "") throw new InvalidArgumentError("prefix is empty; to select everything, give all");
  return {
    selector: {
      ids: ifGiven("ids", options.ids, someIdsOf),
      prefix: ifGiven("prefix", options.prefix, checkText),
      tags: checkTags(options.tags),
      queue: ifGiven("queue", options.queue, checkName),
      all: checkFlag("all", options.all),
    },
    dryRun: checkFlag("dryRun", options.dryRun),
  };
}

export function selection(options: given.Selection) {
  checkOptions(options, SELECTION);
  return selected(options);
}

function choice(what: string, names: readonly string[], name: unknown): number | undefined {
  return name === undefined ? undefined : checkChoice(what, names, name);
}

export function deletion(options: given.DeleteSelection) {
  checkOptions(options, [...SELECTION, "state"]);
  return { ...selected(options), state: choice("state", STATES, options.state) };
}

function rateOf(what: string, rate: given.QueueSettings["rate"]): v1.Rate.$Properties | undefined {
  if (rate === undefined) return undefined;
  if (!isRecord(rate)) refuse(what, "an object with a count and a period", rate);
  checkOptions(rate, ["count", "period"]);
  return { count: checkCount(`${what}.count`, rate.count), period: toDuration(`${what}.period`, rate.period) };
}

export function configureQueue(queue: unknown, settings: given.QueueSettings) {
  checkOptions(settings, ["paused", "concurrency", "rate", "groupConcurrency", "groupRate", "groupRuns"]);
  return {
    queue: checkName("queue", queue),
    paused: ifGiven("paused", settings.paused, checkFlag),
    concurrency: ifGiven("concurrency", settings.concurrency, checkCount),
    rate: rateOf("rate", settings.rate),
    groupConcurrency: ifGiven("groupConcurrency", settings.groupConcurrency, checkCount),
    groupRate: rateOf("groupRate", settings.groupRate),
    groupRuns: ifGiven("groupRuns", settings.groupRuns, checkCount),
  };
}

export function advance(when: unknown, options: given.AdvanceOptions): v1.AdvanceRequest.$Properties {
  checkOptions(options, ["patience"]);
  const what = "the time to advance";
  return {
    ...(types.isDate(when) ? { to: toTimestamp(what, when) } : { by: toDuration(what, when) }),
    // With a key, a call that is sent again goes on to the same goal.
    key: randomId(),
    patience: ifGiven("patience", options.patience, toDuration),
  };
}

function fieldValue(what: string, value: unknown): string {
  const plain = value === null || typeof value === "boolean" || Number.isFinite(value);
  if (!plain && typeof value !== "string") refuse(what, "a string, a number, true, false or null", value);
  return checkText(what, String(value));
}

function conditions(what: string, fields: unknown): v1.FieldCondition.$Properties[] {
  // With no condition, any body would settle the promise.
  if (!isRecord(fields) || Object.keys(fields).length === 0) {
    refuse(what, "an object with at least one field", fields);
  }
  return Object.entries(fields).map(([field, values]) => ({
    field: checkText(`a field of ${what}`, field),
    values: [values].flat().map((value) => fieldValue(`a value of ${what}`, value)),
  }));
}

export function callbackOptions(options: given.CallbackOptions): v1.CallbackOptions.$Properties | undefined {
  checkOptions(options, ["when", "rejectWhen", "acceptLate", "envelope", "confirm", "topic"]);
  const sent = {
    when: ifGiven("when", options.when, conditions),
    rejectWhen: ifGiven("rejectWhen", options.rejectWhen, conditions),
    acceptLate: checkFlag("acceptLate", options.acceptLate) || undefined,
    envelope: checkFlag("envelope", options.envelope) || undefined,
    confirm: ifGiven("confirm", options.confirm, checkText),
    topic: ifGiven("topic", options.topic, checkName),
  };
  return Object.values(sent).some((option) => option !== undefined) ? sent : undefined;
}

export function wait(promise: unknown, options: given.WaitOptions) {
  checkOptions(options, ["signal", "allowMissing"]);
  return { id: idOf("id", promise), allowMissing: checkFlag("allowMissing", options.allowMissing) };
}

function filters(options: given.WatchOptions | given.ListOptions) {
  return {
    prefix: ifGiven("prefix", options.prefix, checkText),
    tags: checkTags(options.tags),
    parent: ifGiven("parent", options.parent, idOf),
  };
}

export function watch(options: given.WatchOptions): v1.WatchRequest.$Properties {
  checkOptions(options, ["ids", "prefix", "tags", "parent", "afterRevision", "allowMissing", "signal"]);
  return {
    ...filters(options),
    ids: ifGiven("ids", options.ids, someIdsOf),
    afterRevision: ifGiven("afterRevision", options.afterRevision, checkRevision),
    allowMissing: checkFlag("allowMissing", options.allowMissing),
  };
}

export function list(options: given.ListOptions): v1.ListRequest.$Properties {
  checkOptions(options, [
    "prefix", "state", "tags", "cause", "kind", "stage", "queue", "parent", "schedule", "since", "until",
    "sort", "limit", "signal",
  ]);
  return {
    ...filters(options),
    state: choice("state", STATES, options.state),
    cause: choice("cause", CAUSES, options.cause),
    kind: choice("kind", KINDS, options.kind),
    stage: choice("stage", STAGES, options.stage),
    sort: choice("sort", SORTS, options.sort),
    queue: ifGiven("queue", options.queue, checkName),
    schedule: ifGiven("schedule", options.schedule, idOf),
    since: ifGiven("since", options.since, toTimeOrAge),
    until: ifGiven("until", options.until, toTimeOrAge),
    pageSize: ifGiven("limit", options.limit, (what, limit) => checkCount(what, limit, 1)),
  };
}
