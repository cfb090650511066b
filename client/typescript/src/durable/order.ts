// Decides which operation a durable function is handed next: always the settled one with the lowest
// revision. That is the same in every replay only if no operation has settled earlier unbeknown to
// this run. So a settlement is held back until each other operation is known to have been unsettled
// after this run learned of it. A counter orders those events, and a request's answer is taken to
// be as of the moment when the request was sent.

// The moments of a list of the run's children: a settlement that it is sure to be complete up to, a
// promise that it shows as pending, and a settlement that came between its pages.
export const BEFORE_LIST = 0;
export const LIST = 1;
export const DURING_LIST = 2;

interface Settlement<T> {
  readonly operation: T;
  readonly revision: number;
  readonly learnedAt: number;
}

export class DeliveryOrder<T> {
  /** A child that is being made may turn out to have settled at any time. */
  readonly creating = new Set<T>();
  /** Steps whose outcomes have been sent, with the moment of that, earliest first. */
  readonly writing = new Map<T, number>();
  /** Each with the moment as of which it is known to be pending. */
  readonly pending = new Map<T, number>();
  /** No pending operation has an earlier moment than this. */
  #oldestPending = Infinity;
  /** A binary heap, by revision. */
  readonly #settled: Settlement<T>[] = [];
  #clock = DURING_LIST;

  now(): number {
    return ++this.#clock;
  }

  get hasSettled(): boolean {
    return this.#settled.length > 0;
  }

  notePending(operation: T, asOf: number): void {
    this.#forget(operation);
    this.pending.set(operation, asOf);
    this.#oldestPending = Math.min(this.#oldestPending, asOf);
  }

  noteSettled(operation: T, revision: number, learnedAt: number): void {
    this.#forget(operation);
    const heap = this.#settled;
    let at = heap.length;
    for (let above; at > 0 && (above = heap[(at - 1) >> 1]) && above.revision > revision; at = (at - 1) >> 1) {
      heap[at] = above;
    }
    heap[at] = { operation, revision, learnedAt };
  }

  /**
   * Takes the operation to hand over, if there is one and that is safe. Otherwise gives the pending
   * operations, if any, that must first be read again.
   */
  take(): { next: T } | { stale: T[] } {
    const first = this.#settled[0];
    const [firstWrite = Infinity] = this.writing.values();
    if (!first || this.creating.size > 0 || firstWrite < first.learnedAt) return { stale: [] };
    if (this.#oldestPending <= first.learnedAt) {
      const stale: T[] = [];
      this.#oldestPending = Infinity;
      for (const [operation, asOf] of this.pending) {
        if (asOf <= first.learnedAt) stale.push(operation);
        this.#oldestPending = Math.min(this.#oldestPending, asOf);
      }
      if (stale.length > 0) return { stale };
    }
    this.#removeFirst();
    return { next: first.operation };
  }

  #forget(operation: T): void {
    this.creating.delete(operation);
    this.writing.delete(operation);
    this.pending.delete(operation);
  }

  #removeFirst(): void {
    const heap = this.#settled;
    const last = heap.pop();
    if (!last || heap.length === 0) return;
    const revisionAt = (at: number) => heap[at]?.revision ?? Infinity;
    for (let at = 0; ;) {
      const below = revisionAt(2 * at + 2) < revisionAt(2 * at + 1) ? 2 * at + 2 : 2 * at + 1;
      const lower = heap[below];
      heap[at] = lower && lower.revision < last.revision ? lower : last;
      if (heap[at] === last) return;
      at = below;
    }
  }
}
