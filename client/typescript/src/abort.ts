// Adding a listener to an AbortSignal takes time in proportion to those that it has, and draws a
// warning after ten. So all the calls that share a signal share one listener.

const listeners = new WeakMap<AbortSignal, Set<() => void>>();

/** Calls `listener` when the signal aborts. Returns a function that undoes this. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  let shared = listeners.get(signal);
  if (shared === undefined) {
    const all = (shared = new Set());
    listeners.set(signal, all);
    signal.addEventListener("abort", () => all.forEach((each) => each()), { once: true });
  }
  shared.add(listener);
  return () => shared.delete(listener);
}

/** Settles as the promise does, unless the signal aborts first. */
export function untilAborted<T>(signal: AbortSignal | undefined, promise: Promise<T>): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    void promise.then(resolve, reject).then(onAbort(signal, () => reject(signal.reason)));
    signal.throwIfAborted();
  });
}
