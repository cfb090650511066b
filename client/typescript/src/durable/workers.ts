import { stoppingOnSignals, type Worker } from "../worker.js";

/** The workers of several durable functions, as one. Its members are those of a `Worker`. */
export class Workers {
  readonly done: Promise<void>;
  readonly #workers: readonly Worker[];

  /** @internal */
  constructor(workers: readonly Worker[]) {
    this.#workers = workers;
    // If one cannot lease, the others finish what they have.
    const ends = workers.map((worker) => worker.done.finally(() => workers.forEach((each) => void each.drain())));
    this.done = Promise.allSettled(ends).then(async () => void (await Promise.all(ends)));
  }

  /** Takes no more runs, and goes on with those that it has until they end or are suspended. */
  drain(): Promise<void> {
    for (const worker of this.#workers) void worker.drain();
    return this.done;
  }

  stop(): Promise<void> {
    for (const worker of this.#workers) void worker.stop();
    return this.done;
  }

  run(): Promise<void> {
    return stoppingOnSignals(this);
  }
}
