// Checks the arguments of a durable function's calls, and turns each into a plan for its execution.

import { AsyncResource } from "node:async_hooks";

import { InvalidArgumentError, quote, type RejectedError } from "../errors.js";
import type { PromiseRef } from "../handles.js";
import type { CallOptions } from "../options.js";
import type { Task } from "../task.js";
import type { Duration, Tags } from "../types.js";
import { checkCount, checkFlag, checkName, checkOptions, checkText, ifGiven, refuse } from "../wire/checks.js";
import { v1 } from "../wire/messages.js";
import * as requests from "../wire/requests.js";
import { checkSchema } from "../wire/schema.js";
import { checkDuration } from "../wire/time.js";
import { encodeResult } from "../wire/values.js";
import type { Execution } from "./execution.js";
import type {
  BodyOptions, Context, DurableFunction, Inbox, SignalOptions, StartOptions, StepInfo, StepResult,
} from "./interface.js";
import type { Body, Plan } from "./operation.js";
import { Restart } from "./restart.js";
import { submissionOf } from "./submission.js";
import { RunTopic } from "./topic.js";

const UNDO_ATTEMPTS = 5;

function checkOwnName(name: string): string {
  if (checkText("an operation's name", name) !== "" && !name.includes("#")) return name;
  throw new InvalidArgumentError(`the name ${quote(name)} must not be empty or have a "#"`);
}

const checkAttempts = (what: string, count: unknown) => checkCount(what, count, 1);

/** The server gives an operation's promise its id. */
function withoutId<Request>(request: Request): Request {
  return { ...request, id: undefined };
}

/** What a context shows of its run's task. */
export type RunFacts = Pick<Task, "id" | "tags" | "group" | "scheduledTime" | "error">;

export class RunContext implements Context {
  readonly id: string;
  readonly tags: Tags;
  readonly group: string | undefined;
  readonly scheduledTime: Date | undefined;
  readonly error: RejectedError | undefined;
  readonly round: number;
  readonly #execution: Execution;
  readonly #roundPrefix: string;
  readonly #topics = new Map<string, RunTopic>();

  constructor(execution: Execution, { id, tags, group, scheduledTime, error }: RunFacts, run: v1.RunDetail) {
    this.id = id;
    this.tags = tags;
    this.group = group;
    this.scheduledTime = scheduledTime;
    this.error = error;
    this.round = run.restarts + 1;
    this.#execution = execution;
    this.#roundPrefix = run.roundPrefix;
  }

  /** Calls the function with this as its context. */
  async run(body: DurableFunction<unknown>["body"], input: unknown): Promise<unknown> {
    const result = await body(this, input);
    if (!this.#execution.isRestarting || result instanceof Restart) return result;
    throw new InvalidArgumentError("the function has called ctx.restart, but returned something else; write `return ctx.restart(input)`");
  }

  idOf(name: string): string {
    return `${this.id}/${this.#roundPrefix}${checkOwnName(name)}`;
  }

  step<T>(
    name: string, body: (step: StepInfo) => T, options: BodyOptions<StepResult<Awaited<T>>> = {},
  ): Promise<StepResult<Awaited<T>>> {
    checkOptions(options, ["attempts", "backoff", "timeout", "undo", "undoAttempts"]);
    const { undo } = options;
    if (typeof body !== "function") refuse("a step's body", "a function, such as () => charge(order)", body);
    if (undo !== undefined && typeof undo !== "function") refuse("undo", "a function, such as (booking) => unbook(booking)", undo);
    // The body runs later, but in the asynchronous context of this call, which holds its trace.
    const context = new AsyncResource("promised.Step");
    const backoff = checkDuration("backoff", options.backoff ?? 250);
    const timeout = ifGiven("timeout", options.timeout, checkDuration);
    const undoAttempts = checkAttempts("undoAttempts", options.undoAttempts ?? UNDO_ATTEMPTS);
    const step: Body = {
      body: (info) => context.runInAsyncScope(body, undefined, info),
      attempts: ifGiven("attempts", options.attempts, checkAttempts),
      backoff,
      timeout,
      undo: undo && ((value) => ({
        body: async (info) => void (await context.runInAsyncScope(undo, undefined, await value(), info)),
        attempts: undoAttempts,
        backoff,
        timeout: undefined,
        undo: undefined,
      })),
    };
    return this.#begin(name, { type: v1.OperationType.OPERATION_TYPE_STEP, step });
  }

  sleep(name: string, when: Duration | Date): Promise<undefined> {
    const sleep = withoutId(requests.timer(when, {}));
    return this.#begin(name, { type: v1.OperationType.OPERATION_TYPE_SLEEP, request: { sleep } });
  }

  promise<T>(name: string, options: SignalOptions = {}): Promise<T> {
    checkOptions(options, ["timeout", "deadline", "tags", "heartbeat"]);
    const promise = withoutId(requests.create(undefined, options));
    return this.#begin(name, { type: v1.OperationType.OPERATION_TYPE_PROMISE, request: { promise } });
  }

  wait<T>(promise: PromiseRef<T>, options: { mustExist?: boolean | undefined } = {}): Promise<T> {
    checkOptions(options, ["mustExist"]);
    const wait = { id: requests.idOf("id", promise), mustExist: checkFlag("mustExist", options.mustExist) };
    return this.#execution.begin(`wait#${wait.id}`, { type: v1.OperationType.OPERATION_TYPE_WAIT, request: { wait } }) as Promise<T>;
  }

  call<T>(name: string, callee: unknown, input?: unknown, options: CallOptions = {}): Promise<T> {
    checkOptions(options, requests.CALL);
    const call = this.#submit(name, callee, input, options);
    return this.#begin(name, { type: v1.OperationType.OPERATION_TYPE_CALL, request: { call } });
  }

  start(name: string, callee: unknown, input?: unknown, options: StartOptions = {}): Promise<string> {
    checkOptions(options, [...requests.CALL, "id"]);
    const start = this.#submit(name, callee, input, options);
    return this.#begin(name, { type: v1.OperationType.OPERATION_TYPE_START, request: { start } });
  }

  inbox<T>(topic: string, options: { schema?: unknown } = {}): Inbox<T> {
    checkOptions(options, ["schema"]);
    return this.#topic(topic).inbox(ifGiven("schema", options.schema, checkSchema)) as Inbox<T>;
  }

  send(topic: string, value?: unknown): Promise<void> {
    return this.#topic(topic).send(value);
  }

  restart(input: unknown): Restart {
    const restart = encodeResult("the input", input);
    this.#execution.coder.admit({ restart });
    this.#execution.isRestarting = true;
    return new Restart(restart);
  }

  patched(name: string): Promise<boolean> {
    return this.#execution.patched(checkOwnName(name));
  }

  #submit(name: string, callee: unknown, input: unknown, options: StartOptions): v1.StepRequest.$Properties {
    const { request, approve } = submissionOf(callee, input, options);
    // A replay must begin what the run has begun. An asynchronous schema is left to the callee's run.
    if (!this.#execution.journal.begins(name)) approve()?.catch(() => {});
    return { ...request, id: options.id };
  }

  #topic(name: string): RunTopic {
    let topic = this.#topics.get(checkName("topic", name));
    if (!topic) this.#topics.set(name, (topic = new RunTopic(this.#execution, name)));
    return topic;
  }

  #begin<T>(name: string, plan: Plan): Promise<T> {
    return this.#execution.begin(checkOwnName(name), plan) as Promise<T>;
  }
}
