// Calls a function as a run, and replays a run with no lease, so that no body runs and nothing is written.

import { quote, RetryError, UnfitPast } from "../errors.js";
import type { Fetching } from "../fetch.js";
import type { v1 } from "../wire/messages.js";
import { conform } from "../wire/schema.js";
import { dateOf } from "../wire/time.js";
import type { WholeJournal } from "./calls.js";
import { RunContext, type RunFacts } from "./context.js";
import { Execution } from "./execution.js";
import type { DurableFunction } from "./interface.js";
import type { Operation } from "./operation.js";

export type Inputs = RunFacts & { readonly input: unknown };

/** What a replay with no lease knows of its run, from a journal that was read with its queue. */
export function factsIn(id: string, { task }: WholeJournal): Omit<RunFacts, "error"> {
  return { id, tags: task?.tags ?? {}, group: task?.group || undefined, scheduledTime: dateOf(task?.scheduledTime ?? null) };
}

/** What the function is given. Its schema may take time, and throws for an input that does not fit. */
export async function inputOf({ name, input: schema }: DurableFunction<unknown>, inputs: Inputs): Promise<{ value: unknown }> {
  // The task of a rejected source throws when its input is read.
  if (inputs.error) return { value: undefined };
  return schema ? conform(`the input of ${quote(name)}`, schema, inputs.input) : { value: inputs.input };
}

/** Checks the input, and gives the call of the function. Only a run with no past is rejected for its input. */
export async function callOf(
  fn: DurableFunction<unknown>, execution: Execution, inputs: Inputs, run: v1.RunDetail,
): Promise<() => Promise<unknown>> {
  try {
    const { value } = await inputOf(fn, inputs);
    return () => new RunContext(execution, inputs, run).run(fn.body, value);
  } catch (cause) {
    if (cause instanceof RetryError || (run.position === 0 && run.restarts === 0 && !run.unordered)) throw cause;
    throw new UnfitPast("the run cannot be replayed", { cause });
  }
}

/** @param choose Gives the operation to hand over once the function has blocked, or nothing to stop. */
export async function replay(
  fn: DurableFunction<unknown>, inputs: Inputs, whole: WholeJournal, fetching: Fetching,
  choose: (execution: Execution) => Operation | undefined,
): Promise<Execution> {
  const execution = new Execution(inputs.id, fetching.connection.settings.coder);
  execution.journal.follow(whole.run, whole.events);
  execution.learn(whole.entries);
  execution.onActivity = () => {};
  execution.start(await callOf(fn, execution, inputs, whole.run));
  try {
    for (;;) {
      await execution.blocked();
      const next = choose(execution);
      if (!next || execution.end) return execution;
      await execution.handOver(next, fetching);
    }
  } finally {
    execution.onActivity = undefined;
  }
}
