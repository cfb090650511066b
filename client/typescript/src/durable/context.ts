// Checks the arguments of a durable function's calls, and turns each into a plan for its run.

import { AsyncResource } from "node:async_hooks";

import { InvalidArgumentError, quote } from "../errors.js";
import type { PromiseRef } from "../handles.js";
import type { Duration } from "../options.js";
import type { Task } from "../task.js";
import type { Tags } from "../types.js";
import { checkCount, checkOptions, checkText, refuse } from "../wire/checks.js";
import * as requests from "../wire/requests.js";
import { checkDuration } from "../wire/time.js";
import {
  type BodyOptions, type CallOptions, type Context, queueOf, type SignalOptions, type StepInfo,
} from "./function.js";
import type { Plan, Run } from "./run.js";

export class RunContext implements Context {
  readonly id: string;
  readonly tags: Tags;
  readonly #run: Run;
  readonly #fence: Task;

  constructor(run: Run, task: Task) {
    this.id = task.id;
    this.tags = task.tags;
    this.#run = run;
    this.#fence = task;
  }

  step<T>(name: string, body: (step: StepInfo) => T, options: BodyOptions = {}): Promise<Awaited<T>> {
    checkOptions(options, ["attempts", "backoff"]);
    if (typeof body !== "function") refuse("a step's body", "a function, such as () => charge(order)", body);
    // The body runs later, but in the asynchronous context of this call, which holds its trace.
    const context = new AsyncResource("promised.Step");
    return this.#begin(name, {
      type: "step",
      body: (step) => context.runInAsyncScope(body, undefined, step),
      attempts: checkCount("attempts", options.attempts ?? 1, 1),
      backoff: checkDuration("backoff", options.backoff ?? 250),
    });
  }

  sleep(name: string, when: Duration | Date): Promise<undefined> {
    return this.#begin(name, { type: "sleep", make: (id) => ({ timer: requests.timer(when, { id, fence: this.#fence }) }) });
  }

  promise<T>(name: string, options: SignalOptions = {}): Promise<T> {
    checkOptions(options, ["timeout", "deadline", "tags", "heartbeat"]);
    const fenced = { ...options, fence: this.#fence };
    return this.#begin(name, { type: "promise", make: (id) => ({ create: requests.create(id, fenced) }) });
  }

  wait<T>(promise: PromiseRef<T>): Promise<T> {
    const adopt = requests.idOf("id", promise);
    const { id: parent, leaseToken } = this.#fence;
    const make = (id: string) => ({ resolve: { id, adopt, parent, leaseToken, createMissing: true } });
    return this.#run.begin(`wait#${adopt}`, { type: "wait", make }) as Promise<T>;
  }

  call<T>(name: string, callee: unknown, input?: unknown, options: CallOptions = {}): Promise<T> {
    checkOptions(options, [
      "timeout", "deadline", "tags", "attempts", "lease", "attemptTimeout", "backoff", "maxBackoff",
      "hold", "after", "at",
    ]);
    const make = (id: string) => ({ step: requests.submit(queueOf(callee), input, { ...options, id, fence: this.#fence }) });
    return this.#begin(name, { type: "call", make });
  }

  #begin<T>(name: string, plan: Plan): Promise<T> {
    if (checkText("an operation's name", name) === "" || name.includes("#")) {
      throw new InvalidArgumentError(`the name ${quote(name)} must not be empty or have a "#"`);
    }
    return this.#run.begin(name, plan) as Promise<T>;
  }
}
