// The real timers, as they were when the package was loaded. A user's test may fake the global ones
// later, and a client that then waited for one would hang for good.

import { performance } from "node:perf_hooks";
import timers from "node:timers";

export const { clearInterval, clearTimeout, setImmediate, setInterval, setTimeout } = timers;
export const now = performance.now.bind(performance);

/** Node's timers cannot be longer than 24 days. */
export const LONGEST_TIMER = 2 ** 31 - 1;

export function sleep(millis: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, millis));
}
