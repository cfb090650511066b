// What a worker of one version of a durable function does beside what any worker does.

import { RetryError } from "../errors.js";
import { insist } from "../rpc/insist.js";
import { tooOldError } from "../rpc/session.js";
import type { Task } from "../task.js";
import { clearInterval, setInterval } from "../timers.js";
import type { DurableWork } from "../worker.js";
import { Execution } from "./execution.js";
import type { DurableFunction } from "./interface.js";
import { callOf } from "./replay.js";
import { Run, type Serving } from "./run.js";
import { Shelf } from "./shelf.js";
import { undoOf } from "./undo.js";

const ANNOUNCE_EVERY = 2_000;

export class FunctionServer implements DurableWork {
  readonly #shelf: Shelf;
  #announcing: NodeJS.Timeout | undefined;
  #isAwaitingAnswer = false;

  /** It announces the version at once, so that no lower one is given a new run by a later lease. */
  constructor(private readonly serving: Serving, readonly fn: DurableFunction<unknown>, private readonly worker: string, room: number) {
    this.#shelf = new Shelf(room);
    if (this.version === 0) return;
    this.#announce(false);
    this.#announcing = setInterval(() => this.#announce(false), ANNOUNCE_EVERY).unref();
  }

  get version(): number {
    return this.fn.version ?? 0;
  }

  get grace(): number {
    return this.serving.grace;
  }

  onDrain(): void {
    this.#shelf.clear();
    if (!this.#announcing) return;
    clearInterval(this.#announcing);
    this.#announcing = undefined;
    this.#announce(true);
  }

  async handle(task: Task): Promise<unknown> {
    const { run } = task.held.message;
    if (!run) throw new RetryError(tooOldError().message);
    const kept = this.#shelf.take(task.id, run);
    const execution = kept ?? new Execution(task.id, this.serving.connection.settings.coder);
    const start = kept ? undefined
      : await (run.undoes ? this.#undoOf(task, run.undoes, execution) : callOf(this.fn, execution, task, run));
    const driver = new Run(this.serving, task, execution);
    const answer = await driver.execute(run, start);
    if (driver.isSuspended) this.#shelf.put(execution);
    return answer;
  }

  #undoOf(task: Task, id: string, execution: Execution): Promise<() => Promise<unknown>> {
    const { connection } = this.serving;
    return undoOf(this.fn, task, id, execution, { connection, policy: "endless", signal: task.signal },
      (request) => insist(connection, request, () => true, task.signal));
  }

  // A worker that may not announce may not lease either, and its lease call reports that.
  #announce(leaving: boolean): void {
    if (this.#isAwaitingAnswer && !leaving) return;
    const announce = { queue: this.fn.name, version: this.version, worker: this.worker, leaving };
    this.#isAwaitingAnswer = true;
    void this.serving.connection.call({ operation: { announce } }, "bounded").catch(() => {})
      .then(() => (this.#isAwaitingAnswer = false));
  }
}
