// Drives an execution of a durable function under one lease, until it ends, is suspended or is
// withdrawn.

import { hasCode, PromisedError, RetryError } from "../errors.js";
import type { Connection } from "../rpc/connection.js";
import { Completion, type Task } from "../task.js";
import { clearInterval, clearTimeout, LONGEST_TIMER, now, setInterval, setTimeout } from "../timers.js";
import { v1 } from "../wire/messages.js";
import { dateOf } from "../wire/time.js";
import { Batch, MAX_ACTIONS } from "./batch.js";
import { Attempt, type Host } from "./body.js";
import type { Execution } from "./execution.js";
import { carrierIn, type Operation } from "./operation.js";
import { Recorder } from "./recorder.js";
import { Restart } from "./restart.js";

// The most that a Record may hold if it goes with the answer, which may have a large value of its own.
const MAX_LAST_BYTES = 1 << 20;
// A body that ends sooner than this is reported once, with its end.
const MENTION_AFTER = 10;
// A function that waits for no operation for this long will never go on.
const LONGEST_BLOCK = 10_000;

export interface Serving {
  readonly connection: Connection;
  readonly linger: number;
  readonly grace: number;
  readonly onError: (error: unknown, task: Task) => void;
}

/** The run is no longer this worker's. */
class Lost extends Error {}

export class Run {
  /** Whether it ended by being suspended, so that its execution can go on under another lease. */
  isSuspended = false;
  readonly #recorder: Recorder;
  readonly #host: Host;
  readonly #running = new Set<Attempt>();
  /** The attempts whose ends are still to be recorded. */
  readonly #ended: Attempt[] = [];
  /** Why the end of an attempt could not be encoded. */
  #fault: Error | undefined;
  #hasUndo = false;
  /** When a worker that is being stopped gives up the bodies that are running. */
  #stopsAt = Infinity;
  #mention: NodeJS.Timeout | undefined;
  #isWoken = false;
  #onWake: (() => void) | undefined;

  constructor(private readonly serving: Serving, private readonly task: Task, private readonly execution: Execution) {
    this.#recorder = new Recorder(serving.connection, task, execution);
    const onError = (error: unknown) => {
      if (execution.onActivity) queueMicrotask(() => serving.onError(error, task));
    };
    this.#host = { connection: serving.connection, task, onError };
    execution.onError = onError;
  }

  /**
   * Gives the task's answer, or throws it.
   * @param start Calls the function. It is left out for an execution that was suspended.
   */
  async execute(run: v1.RunDetail, start?: () => Promise<unknown>): Promise<unknown> {
    const { held } = this.task;
    held.onWithdrawn = this.execution.onActivity = this.#wake;
    held.onStop = () => {
      this.#stopsAt = now() + this.serving.grace;
      this.#wake();
    };
    this.#hasUndo = run.undo !== "";
    let answer: () => unknown;
    try {
      await (start ? this.#recorder.load(run) : this.#recorder.catchUp());
      if (start && !held.withdrawn) this.execution.start(start);
      answer = await this.#drive();
    } catch (error) {
      answer = await this.#giveUp(error);
    } finally {
      this.execution.onActivity = this.execution.onError = undefined;
      clearTimeout(this.#mention);
      this.#recorder.close();
      if (this.#running.size > 0) this.#abortBodies("the run has ended without it");
    }
    return answer();
  }

  async #drive(): Promise<() => unknown> {
    const { execution, task } = this;
    const fetching = { connection: this.serving.connection, policy: "endless" } as const;
    for (;;) {
      await execution.blocked();
      this.#isWoken = false;
      if (task.held.withdrawn) throw new Lost();
      if (this.#fault) throw this.#fault;
      if (execution.end) return this.#finish(execution.end);
      this.#recorder.takeNews();
      const { next, journal } = execution;
      const isStopping = this.#stopsAt !== Infinity;
      if (next?.isSettled && !journal.needsVerdict && !execution.hasUnplaced) {
        await execution.handOver(next, fetching);
      } else if (await this.#makeProgress(isStopping)) {
        continue;
      } else if (isStopping && (this.#running.size === 0 || now() >= this.#stopsAt)) {
        return () => task.postpone();
      } else if (!(await this.#awaitActivity())) {
        this.isSuspended = true;
        return () => new Completion({ suspend: { afterRevision: journal.revision } });
      }
    }
  }

  /** Records what is new, makes operations and starts bodies. Returns false if there is nothing to do. */
  async #makeProgress(isStopping: boolean): Promise<boolean> {
    const { execution } = this;
    const steps: Operation[] = [];
    const others: Operation[] = [];
    for (const operation of isStopping ? [] : execution.unmade) (operation.plan?.step ? steps : others).push(operation);
    // A body may tell others of a promise, so that must be there first. An undo must know of its step.
    if (others.length === 0 && this.#recorder.allowsBodies && !steps.some(({ plan }) => plan?.step?.undo)) {
      for (const step of steps.splice(0)) this.#start(step, false);
      if (this.#ended.length === 0 && (this.#running.size > 0 || this.#recorder.isComplete)) return false;
    }
    const sealing = this.#seal(others);
    if (sealing) await sealing;
    const mayHandOver = this.#ended.length === 1 && steps.length + others.length === 0;
    const { actions } = new Batch().takeEnds(this.#ended).takeRequests(others);
    const starting = others.length === 0 ? steps.slice(0, MAX_ACTIONS - actions.length) : [];
    for (const step of starting) {
      const undo = Boolean(step.plan?.step?.undo);
      this.#hasUndo ||= undo;
      actions.push(step.action({ step: { attempt: step.dueAttempt, undo } }));
    }
    await this.#record(actions, mayHandOver);
    execution.hasUnplaced &&= isStopping || others.length > 0;
    for (const step of starting) if (step.dueAttempt !== 0) this.#start(step, true);
    return true;
  }

  async #record(actions: v1.Action.$Properties[], mayHandOver = false): Promise<void> {
    if (!(await this.#recorder.record(actions, mayHandOver)) || this.task.held.withdrawn) throw new Lost();
  }

  #takeEnds(): v1.Action.$Properties[] {
    return new Batch().takeEnds(this.#ended).actions;
  }

  /** Encodes the values of as many operations as a batch can take. A replay, which makes none, encodes nothing. */
  #seal(operations: Operation[]): Promise<unknown> | undefined {
    const { coder } = this.execution;
    if (!coder.hasCodec || operations.length === 0) return undefined;
    return Promise.all(operations.slice(0, MAX_ACTIONS).map(({ plan }) => coder.seal((plan && carrierIn(plan)) ?? {})));
  }

  #start(operation: Operation, isReported: boolean): void {
    const { execution, task } = this;
    const { keySlash, keySuffix, roundPrefix } = execution.journal.run;
    if (!operation.plan?.step) return;
    const attempt = new Attempt(this.#host, operation, operation.plan.step, (operation.started = operation.dueAttempt));
    attempt.isReported = isReported;
    execution.unmade.delete(operation);
    execution.bodies = this.#running.add(attempt).size;
    if (!isReported) this.#mention ??= setTimeout(() => this.#mentionBodies(), MENTION_AFTER);
    const key = operation.key ?? `${task.id}/${roundPrefix}${operation.name.replaceAll("/", keySlash)}${keySuffix}`;
    const onEnd = (fault: Error | void) => {
      if (fault) this.#fault ??= fault;
      this.#running.delete(attempt);
      execution.bodies = this.#running.size;
      if (attempt.end) this.#ended.push(attempt);
      this.#wake();
    };
    attempt.run(key).then(onEnd, onEnd);
  }

  #mentionBodies(): void {
    this.#mention = undefined;
    const unreported = [...this.#running].filter((attempt) => !attempt.isReported && !attempt.end);
    for (const attempt of unreported) attempt.isReported = true;
    this.#recorder.mention(unreported);
  }

  #abortBodies(why: string): void {
    const error = this.task.held.withdrawn ?? new PromisedError("aborted", `the step was aborted, since ${why}`);
    for (const attempt of this.#running) attempt.abort(error);
  }

  /** Returns false if the run is to be suspended instead. */
  async #awaitActivity(): Promise<boolean> {
    const { outstanding } = this.execution;
    // An advance of a test clock waits for every lease, and this machine's time says nothing of that clock.
    const linger = this.task.held.message.testClock ? 0 : this.serving.linger;
    const isIdle = this.#running.size === 0;
    if (isIdle && outstanding.size === 0) {
      if (await this.#sleep(LONGEST_BLOCK)) return true;
      throw new RetryError("the function waits for something that is not one of its operations, such as a " +
        "limiter or a lock that other runs share; await only the operations of ctx, and make limiters inside the function");
    }
    if (isIdle && !this.#isWoken && (linger === 0 || this.#sleepsPast(Date.now() + linger))) return false;
    if (outstanding.size > this.#running.size) this.#recorder.follow(this.#wake);
    return (await this.#sleep(isIdle ? linger : this.#stopsAt - now())) || !isIdle;
  }

  #sleepsPast(time: number): boolean {
    for (const { entry } of this.execution.outstanding) {
      // A message may come long before a take's time.
      if (entry?.promise?.kind === v1.Kind.KIND_TAKE) return false;
      if ((dateOf(entry?.retryTime ?? entry?.promise?.fireTime ?? null)?.getTime() ?? time) <= time) return false;
    }
    return true;
  }

  readonly #wake = (): void => {
    this.#isWoken = true;
    this.#onWake?.();
  };

  /** Returns whether it was woken. */
  async #sleep(millis = Infinity): Promise<boolean> {
    let timer: NodeJS.Timeout | undefined;
    if (!this.#isWoken) {
      await new Promise<void>((resolve) => {
        this.#onWake = resolve;
        if (millis !== Infinity) timer = setTimeout(resolve, Math.min(Math.max(millis, 0), LONGEST_TIMER));
      });
    }
    clearTimeout(timer);
    const isWoken = this.#isWoken;
    this.#isWoken = false;
    return isWoken;
  }

  async #finish(end: PromiseSettledResult<unknown>): Promise<() => unknown> {
    const { execution, task } = this;
    const { hold } = task.held.message;
    if (end.status === "rejected" && !hold) this.#abortBodies("the run has thrown");
    const isAllMade = execution.unmade.size + this.#ended.length === 0 && !execution.journal.departed;
    const last = isAllMade ? [] : await this.#makeEffects();
    if (end.status === "fulfilled") {
      this.#recorder.recordWithAnswer(last);
      return () => (end.value instanceof Restart ? new Completion({ restart: end.value.input }) : end.value);
    }
    if (last.length > 0) await this.#record(last);
    for (;;) {
      if (task.held.withdrawn) throw new Lost();
      if (this.#fault) throw this.#fault;
      if (this.#ended.length > 0 || (hold && !this.#recorder.isComplete)) await this.#record(this.#takeEnds());
      else if (this.#running.size === 0 || !(hold || this.#hasUndo)) break;
      else if (now() >= this.#stopsAt) return () => task.postpone();
      else await this.#sleep(this.#stopsAt - now());
    }
    this.#recorder.recordWithAnswer([]);
    task.held.failed = hold ? execution.failuresBehind(end.reason) : [];
    return () => Promise.reject(end.reason);
  }

  /**
   * Makes the sends, replies and starts that a function which has ended did not wait for, and records
   * the ends of its steps. It gives the last of those actions, if they are few, and leaves them to the caller.
   */
  async #makeEffects(): Promise<v1.Action.$Properties[]> {
    const { unmade, journal } = this.execution;
    for (;;) {
      const effects = [...unmade].filter(({ isEffect }) => isEffect);
      await this.#seal(effects);
      const { actions, bytes } = new Batch().takeEnds(this.#ended).takeRequests(effects);
      if (effects.length + this.#ended.length === 0 && bytes <= MAX_LAST_BYTES && !journal.departed) return actions;
      await this.#record(actions);
    }
  }

  /** The task keeps its place among the worker's until the bodies have stopped. */
  async #giveUp(error: unknown): Promise<() => unknown> {
    const { held } = this.task;
    if (error instanceof Lost) held.withdraw("its lease was lost");
    this.#abortBodies("its run cannot go on");
    // What the bodies have given is kept, so that the next attempt does not run them again.
    while (!held.withdrawn && !this.execution.journal.departed && this.#ended.length > 0) {
      if (!(await this.#recorder.record(this.#takeEnds()).catch(() => false))) break;
    }
    if (held.withdrawn && this.#hasUndo) {
      await this.#handOverToUndo();
    } else if (held.withdrawn || this.#hasUndo) {
      while (this.#running.size > 0) await this.#sleep();
    }
    // A token or a limit is no fault of the run, which may go on in another attempt.
    const isFinal = hasCode(error, "invalid-argument") || error instanceof RetryError;
    return () => Promise.reject(isFinal ? error : new RetryError(String(error), { cause: error }));
  }

  /** If the run has been rejected, its undos wait until this lease ends, and need what the bodies give. */
  async #handOverToUndo(): Promise<void> {
    const { id, leaseToken, held } = this.task;
    const { connection } = this.serving;
    const renewing = setInterval(() => void held.renew().catch(() => {}), held.period);
    try {
      while ((this.#running.size > 0 && now() < this.#stopsAt) || this.#ended.length > 0) {
        if (this.#ended.length > 0) await this.#recorder.recordLate(this.#takeEnds());
        else await this.#sleep(this.#stopsAt - now());
      }
      await connection.call({ operation: { complete: { id, leaseToken, postpone: {} } } }, "endless");
    } catch {
      // The lease then lapses, and the undos begin with what is stored.
    } finally {
      clearInterval(renewing);
    }
  }
}
