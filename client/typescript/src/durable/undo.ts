// The undos of a rejected run are the steps of another run, `RUN/#undo`, whose function this makes.

import { quote, RetryError } from "../errors.js";
import { type Fetching, fetchValue } from "../fetch.js";
import type { Task } from "../task.js";
import { v1 } from "../wire/messages.js";
import { type Call, readJournal, type WholeJournal } from "./calls.js";
import type { Execution } from "./execution.js";
import type { DurableFunction } from "./interface.js";
import type { Body } from "./operation.js";
import { factsIn, type Inputs, replay } from "./replay.js";

// To reach a step, the replay goes past at most this many operations that have no outcome.
const MOST_PASSED = 1_000;

type Undos = Map<string, NonNullable<Body["undo"]>>;

function failAttempt(cause: unknown): never {
  throw cause instanceof RetryError ? cause : new RetryError("the run cannot be replayed", { cause });
}

/** It fails as any undo may, so the older ones wait and keep their order. */
function missingUndo(name: string): Body {
  const body = () => {
    throw new Error(`the code no longer reaches the step ${quote(name)} with an undo; deploy code that does, and retry`);
  };
  return { body, attempts: 1, backoff: 0, timeout: undefined, undo: undefined };
}

/** Replays one journal of the run, to find the undos of the steps with these names. */
async function undosIn(
  fn: DurableFunction<unknown>, inputs: Inputs, whole: WholeJournal, fetching: Fetching, sought: Set<string>,
): Promise<Undos> {
  const found: Undos = new Map();
  let passed = 0;
  await replay(fn, inputs, whole, fetching, ({ outstanding, journal, next }) => {
    for (const { name, plan } of outstanding) {
      if (plan?.step?.undo && sought.delete(name)) found.set(name, plan.step.undo);
    }
    if (sought.size === 0) return undefined;
    // New code may have put an operation before a step that is sought. It must not run, so it gives no value.
    const added = journal.departed ? [...outstanding].find(({ name }) => !journal.begins(name)) : undefined;
    const chosen = added ?? next;
    return chosen && (chosen.isSettled || ++passed <= MOST_PASSED) ? chosen : undefined;
  });
  return found;
}

/** Finds the run's undos, and gives the function that runs them under `execution`. */
export async function undoOf(
  fn: DurableFunction<unknown>, task: Task, id: string, execution: Execution, fetching: Fetching, call: Call,
): Promise<() => Promise<void>> {
  const present = await readJournal(call, { id, queue: fn.name });
  const due = present.entries.filter(({ needsUndo }) => needsUndo).sort((a, b) => b.place - a.place);
  // A step that a retry has set aside is found in the journal of its own time, with the variables of that time.
  const found = new Map<number, Undos>();
  for (const former of new Set(due.map((entry) => entry.former))) {
    const whole = former === 0 ? present : await readJournal(call, { id, former });
    const sought = new Set(due.filter((entry) => entry.former === former).map(({ name }) => name));
    // Each replay has a copy of its own, since a function may change its input.
    const input = task.error ? undefined : await fetchValue(fetching, id, task.held.message.input ?? new v1.Outcome());
    const inputs = { ...factsIn(id, present), error: task.error, input };
    found.set(former, await undosIn(fn, inputs, whole, fetching, sought).catch(failAttempt));
  }
  return async () => {
    for (const { name, promise, former } of due) {
      if (!promise) continue;
      const step = found.get(former)?.get(name)?.(() => fetchValue(fetching, promise.id, promise)) ?? missingUndo(name);
      await execution.begin(promise.id.slice(id.length + 1), { type: v1.OperationType.OPERATION_TYPE_STEP, step });
    }
  };
}
