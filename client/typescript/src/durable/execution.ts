// One call of a durable function, from its top: the operations that it has begun, and the queue of
// outcomes that it is still to be handed. It makes no call to the server but to fetch a value.

import { InvalidArgumentError, quote, RejectedError } from "../errors.js";
import { type Fetching, fetchOutcome } from "../fetch.js";
import { checkId } from "../wire/checks.js";
import type { Coder } from "../wire/coder.js";
import { nameOf, OPERATION_TYPES, v1 } from "../wire/messages.js";
import { asStored } from "../wire/values.js";
import { HAND_OVER, Journal } from "./journal.js";
import { carrierIn, Operation, type Plan } from "./operation.js";

const MAX_OPERATIONS = 50_000;
// Outcomes that the journal has not handed over go after all that it has.
const UNPLACED = 2 ** 24;

const {
  OPERATION_TYPE_STEP: STEP, OPERATION_TYPE_PROMISE: PROMISE, OPERATION_TYPE_WAIT: WAIT,
  OPERATION_TYPE_CALL: CALL, OPERATION_TYPE_PATCH: PATCH, OPERATION_TYPE_TAKE: TAKE, OPERATION_TYPE_READY: READY,
} = v1.OperationType;

// The outcome of one of these has the place of what it finds, which may be long past.
const LOOKS_BACK = new Set([WAIT, PROMISE, TAKE, READY]);

const NO_VALUE: PromiseSettledResult<unknown> = { status: "fulfilled", value: undefined };
const ignore = () => {};

/** The error, and those that it was made from. */
function causesOf(error: unknown): Set<unknown> {
  const causes = new Set([error]);
  for (const each of causes) {
    if (each instanceof Error && each.cause) causes.add(each.cause);
    if (each instanceof AggregateError) for (const part of each.errors) causes.add(part);
  }
  return causes;
}

/** It grows as an operation backs off, may make its next attempt, and settles. */
function progressOf({ order, attempt, retryTime }: v1.Entry): number {
  return order === 0 ? 2 * attempt - (retryTime ? 1 : 0) : Infinity;
}

export class Execution {
  readonly journal = new Journal();
  /** Those that the function has begun, and has not been handed. */
  readonly outstanding = new Set<Operation>();
  /** Those of them that may have to be made, or have their bodies started. */
  readonly unmade = new Set<Operation>();
  /** How the function has ended, once it has. */
  end: PromiseSettledResult<unknown> | undefined;
  /** Whether it has begun something whose outcome may go before those in the queue. */
  hasUnplaced = false;
  /** How many of its bodies are running. */
  bodies = 0;
  /** Is told when the function begins an operation or ends. While it is unset, none can begin. */
  onActivity: (() => void) | undefined;
  /** Whether the function has tried to, so that it cannot go on. */
  isSpoilt = false;
  /** Whether the function has called `ctx.restart`. */
  isRestarting = false;
  /** Is told of a message that is passed over. */
  onError: ((error: Error) => void) | undefined;
  readonly #operations = new Map<string, Operation>();
  /** By rank, highest first. */
  #queue: Operation[] = [];
  readonly #patches = new Map<string, boolean>();
  /** The name of the step or call that each error came from. */
  readonly #sources = new WeakMap<object, string>();
  #lastFailure: string | undefined;
  #begun = 0;
  /** Whether the function itself is running, and not a body. */
  #inTurn = false;

  constructor(readonly id: string, readonly coder: Coder) {}

  start(body: () => Promise<unknown>): void {
    const end = (outcome: PromiseSettledResult<unknown>) => {
      this.end ??= outcome;
      if (this.journal.expected) this.journal.departed = true;
      this.onActivity?.();
    };
    this.#inTurn = true;
    (async () => body())().then(
      (value) => end({ status: "fulfilled", value }), (reason: unknown) => end({ status: "rejected", reason }));
  }

  /** A tick that a microtask asks for comes after all microtasks, so the function has then blocked. */
  blocked(): Promise<void> {
    return new Promise((resolve) => queueMicrotask(() => process.nextTick(() => {
      this.#inTurn = false;
      resolve();
    })));
  }

  /** Begins an operation, or throws for misuse. */
  begin(name: string, plan: Plan): Promise<unknown> {
    if (!this.#mayBegin()) return new Promise(ignore);
    checkId("the id of the run with the operation's name", `${this.id}/${name}`);
    if (plan.request) this.coder.admit(carrierIn(plan) ?? {});
    const operation = this.#operationNamed(name);
    if (operation.promise && plan.type === WAIT) return operation.promise;
    if (operation.type !== undefined) {
      throw new InvalidArgumentError(
        `the name ${quote(name)} is used twice in this run; in a loop, put the index in the name`);
    }
    const stored = operation.entry?.type ?? plan.type;
    if (stored !== plan.type && (stored !== HAND_OVER || (plan.type !== STEP && plan.type !== PROMISE))) {
      throw new InvalidArgumentError(`${quote(name)} is stored as a ${nameOf(OPERATION_TYPES, stored || STEP)}, ` +
        "which this call is not; give the operation a new name");
    }
    this.#note(name, plan.type);
    const promise = new Promise((resolve, reject) => {
      operation.settle = (outcome) => {
        if (outcome.status === "fulfilled") return resolve(outcome.value);
        // The function may await a failure later, or never, so that does not count as unhandled.
        promise.catch(ignore);
        reject(outcome.reason);
      };
    });
    operation.type = plan.type;
    operation.plan = plan;
    if (plan.type === WAIT) operation.promise = promise;
    this.outstanding.add(operation);
    if (!operation.entry && LOOKS_BACK.has(plan.type)) this.hasUnplaced = true;
    this.#file(operation);
    return promise;
  }

  patched(name: string): Promise<boolean> {
    if (!this.#mayBegin()) return new Promise(ignore);
    const mark = checkId("the name of the patch", `patch#${name}`);
    let isNew = this.#patches.get(name);
    if (isNew === undefined) {
      isNew = this.journal.begins(mark) || !this.journal.isPast;
      if (isNew) this.#note(mark, PATCH);
      this.#patches.set(name, isNew);
    }
    return Promise.resolve(isNew);
  }

  learn(entries: readonly v1.Entry[]): void {
    for (const entry of entries) {
      const operation = this.#operationNamed(entry.name);
      operation.key = entry.key || operation.key;
      operation.redo = Math.max(operation.redo, entry.redo + Number(entry.setAside));
      // Answers may be older than what is known.
      if (entry.setAside || operation.handedOver || (operation.entry && progressOf(entry) < progressOf(operation.entry))) continue;
      operation.entry = entry;
      if (operation.plan) this.#file(operation);
    }
    this.hasUnplaced &&= this.unmade.size > 0;
  }

  /** The server has stored a step's value, and recorded that this is handed over next. */
  learnOwnCopy(name: string, value: v1.Value.$Properties): void {
    const operation = this.#operationNamed(name);
    operation.ownCopy = value;
    this.#file(operation);
  }

  /** Orders the queue again, since the journal has new events. */
  reorder(): void {
    this.#queue = [];
    for (const operation of this.outstanding) {
      operation.rank = undefined;
      this.#file(operation);
    }
  }

  /** The operation that is to be handed over next, whether or not it has its outcome yet. */
  get next(): Operation | undefined {
    return this.#queue.at(-1);
  }

  /** The name of a stored operation that the function has not begun. Others may have made a promise. */
  get unreached(): string | undefined {
    for (const { name, type, entry } of this.#operations.values()) {
      if (type === undefined && entry && entry.type !== PROMISE) return name;
    }
    return undefined;
  }

  /** Hands over the outcome of an operation, or no value if it has none. */
  async handOver(operation: Operation, fetching: Fetching): Promise<void> {
    const { name, entry, ownCopy, plan, settle } = operation;
    let outcome = NO_VALUE;
    if (ownCopy) {
      outcome = { status: "fulfilled", value: asStored(ownCopy) };
    } else if (plan?.valueIn && entry?.promise?.state === v1.State.STATE_FULFILLED) {
      outcome = { status: "fulfilled", value: await plan.valueIn(entry, fetching) };
    } else if (entry?.promise && operation.isSettled) {
      outcome = await fetchOutcome(fetching, entry.promise.id, entry.promise, entry.error);
    }
    if (operation.rank !== undefined) this.#queue.splice(this.#queue.lastIndexOf(operation), 1);
    this.outstanding.delete(operation);
    this.unmade.delete(operation);
    operation.handedOver = true;
    operation.entry = operation.ownCopy = operation.plan = operation.settle = operation.key = undefined;
    const canRepeat = outcome.status === "rejected" && (operation.type === STEP || operation.type === CALL);
    if (canRepeat) this.#sources.set((outcome as PromiseRejectedResult).reason as RejectedError, name);
    this.#lastFailure = canRepeat ? name : undefined;
    this.journal.note({ name, begins: HAND_OVER });
    this.#inTurn = true;
    plan?.onHandOver?.();
    settle?.(outcome);
  }

  /**
   * The steps and calls that a retry is to repeat, now that the function has thrown `error`: those
   * that it came from, the one that was handed over last, and those that the function never saw fail.
   */
  failuresBehind(error: unknown): string[] {
    const names = new Set([this.#lastFailure]);
    for (const cause of causesOf(error)) if (cause instanceof RejectedError) names.add(this.#sources.get(cause));
    for (const { name, type, entry } of this.outstanding) {
      if ((type === STEP || type === CALL) && entry?.promise?.state === v1.State.STATE_REJECTED) names.add(name);
    }
    return [...names].filter((name) => name !== undefined);
  }

  #mayBegin(): boolean {
    if (this.end) throw new InvalidArgumentError("the run has ended; await each of its operations before it returns");
    if (!this.#inTurn && this.bodies > 0 && this.onActivity) {
      throw new InvalidArgumentError("a durable call cannot be made inside a step's body, or after " +
        "awaiting what is not durable; make it in the function itself, and put other work in a step");
    }
    this.isSpoilt ||= !this.onActivity;
    return !this.isSpoilt;
  }

  #note(name: string, begins: v1.OperationType): void {
    if (this.#begun === MAX_OPERATIONS) {
      throw new InvalidArgumentError(
        "a run has at most 50,000 operations; call another function for each part of the work, or return ctx.restart(state)");
    }
    this.#begun++;
    this.journal.note({ name, begins });
    this.onActivity?.();
  }

  #operationNamed(name: string): Operation {
    let operation = this.#operations.get(name);
    if (!operation) this.#operations.set(name, (operation = new Operation(name)));
    return operation;
  }

  /** Puts an operation that has begun where its entry and the journal say that it belongs. */
  #file(operation: Operation): void {
    if (operation.plan?.step ? operation.dueAttempt !== 0 : !operation.entry) this.unmade.add(operation);
    else this.unmade.delete(operation);
    if (operation.rank !== undefined) return;
    // Nothing had settled that could go before a step of which the execution has its own copy.
    const order = operation.ownCopy ? 1 : operation.entry?.order;
    const rank = (operation.rank = this.journal.placeOf(operation.name) ?? (order ? UNPLACED + order : undefined));
    if (rank === undefined) return;
    let [low, high] = [0, this.#queue.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.#queue[middle]?.rank ?? 0) > rank) low = middle + 1;
      else high = middle;
    }
    this.#queue.splice(low, 0, operation);
  }
}
