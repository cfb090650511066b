import type { Given } from "../stored.js";
import type { Duration } from "../types.js";
import { checkCount, checkName, checkOptions, ifGiven, refuse } from "../wire/checks.js";
import { checkSchema, type StandardSchema } from "../wire/schema.js";
import type { WorkerOptions } from "../worker.js";
import type { Context, DurableFunction } from "./interface.js";

export interface ServeOptions extends WorkerOptions {
  /** The most runs of each function in memory at once; by default 100. Suspended ones do not count. */
  concurrency?: number | undefined;
  /** How long a run that only waits stays in memory before it is suspended; by default 250 ms. Under a test clock, not at all. */
  linger?: Duration | undefined;
  /** How long a worker that is stopped waits for the bodies that are running; by default 10 s. */
  grace?: Duration | undefined;
}

/** What new code would do with one pending run. */
export interface CheckResult {
  readonly id: string;
  /** "changed" means that operations are added or dropped safely. A diverged run would be held. */
  readonly verdict: "same" | "changed" | "diverged";
  /** What differs, for people to read. */
  readonly detail: string;
}

/**
 * Defines a durable function whose input has a schema. Callers give what the schema takes, and the
 * body is given what the schema makes of that once it has been stored.
 */
export function durable<Input, Parsed, Output>(
  name: string, body: (ctx: Context<Given<Input>>, input: Given<Parsed>) => Promise<Output>,
  options: { input: StandardSchema<Input, Parsed>; version?: number | undefined },
): DurableFunction<Input, Output>;
/**
 * Defines a durable function, for `serve` and `start`.
 *
 * After a crash or a suspension it runs from the top, and what is stored is not done again. So all
 * else that it does must be the same each time: put clocks, random numbers and I/O in steps.
 * `Promise.all`, `race` and `any` are safe, since operations settle in the same order in every replay.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- A function need not declare its input.
export function durable<Input = any, Output = unknown>(
  name: string, body: (ctx: Context<Given<Input>>, input: Input) => Promise<Output>, options?: { version?: number | undefined },
): DurableFunction<Input, Output>;
export function durable(
  name: string, body: DurableFunction<unknown>["body"], options: { input?: unknown; version?: unknown } = {},
): DurableFunction<unknown> {
  if (typeof body !== "function") refuse("a durable function's body", "an async function", body);
  checkOptions(options, ["version", "input"]);
  const version = ifGiven("version", options.version, (what, given) => checkCount(what, given, 1));
  return { name: checkName("a durable function's name", name), version, input: ifGiven("input", options.input, checkSchema), body };
}

/** @internal */
export function checkFunctions(functions: readonly DurableFunction[]): DurableFunction<unknown>[] {
  const names = Array.isArray(functions)
    ? new Set(functions.map((each) => each?.body && `${each.name} ${each.version}`)) : undefined;
  if (names?.size && !names.has(undefined) && names.size === functions.length) return functions as DurableFunction<unknown>[];
  return refuse("the functions", "an array of what `durable` made, with different names or versions", functions);
}
