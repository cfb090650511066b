// The time from which ages are reckoned: the browser's, unless the server has a test clock.

/** @type {Record<string, number>} */
const MILLISECONDS = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1, us: 1e-3, ns: 1e-6 };
const DURATION_PART = /([\d.]+)(ms|us|ns|[dhms])/g;

/** How far the test clock is ahead of the browser's, if there is one. @type {number | undefined} */
let ahead;

/** In milliseconds since 1970. */
export const now = () => Date.now() + (ahead ?? 0);

/** @param {string | undefined} testTime The namespace's time, as the server has just given it. */
export function followTestClock(testTime) {
  ahead = testTime ? Date.parse(testTime) - Date.now() : undefined;
}

/**
 * A list's `since` or `until`, as it must be sent. The server counts a duration back from the real
 * time, so under a test clock that becomes a time here. Anything else is left for the server to judge.
 * @param {string} bound
 */
export function onTestClock(bound) {
  if (ahead === undefined || !bound || bound.replace(DURATION_PART, "")) return bound;
  const parts = [...bound.matchAll(DURATION_PART)].map(
    ([, count, unit]) => Number(count) * MILLISECONDS[unit],
  );
  const time = new Date(parts.reduce((rest, part) => rest - part, now()));
  return Number.isNaN(time.getTime()) ? bound : time.toISOString();
}
