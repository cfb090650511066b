// Replays the pending runs of a function against its code, to learn what a deploy would do to them.

import { hasCode, RetryError, UnfitPast } from "../errors.js";
import { fetchOutcome } from "../fetch.js";
import type { Connection } from "../rpc/connection.js";
import { nameOf, v1, VERDICTS } from "../wire/messages.js";
import { isError, MAX_FAILURE_BYTES, messageOf } from "../wire/values.js";
import { type Call, journalIn, readJournal } from "./calls.js";
import type { CheckResult } from "./function.js";
import type { DurableFunction } from "./interface.js";
import { HAND_OVER } from "./journal.js";
import { factsIn, inputOf, type Inputs, replay } from "./replay.js";

// A run that goes on while it is checked is read again, this often.
const MOST_TRIES = 10;

/** Gives nothing if the run has ended meanwhile. */
export async function checkRun(connection: Connection, fn: DurableFunction<unknown>, id: string): Promise<CheckResult | undefined> {
  const call: Call = async (request) => (await connection.call(request, "bounded")).answer ?? new v1.Answer();
  const fetching = { connection, policy: "bounded" } as const;
  for (let tries = 1; ; tries++) {
    try {
      const whole = await readJournal(call, { id, queue: fn.name });
      const { run, task } = whole;
      if (run.undoes) return undefined;
      const outcome = await fetchOutcome(fetching, id, task?.input ?? new v1.Outcome());
      const inputs: Inputs = outcome.status === "fulfilled"
        ? { ...factsIn(id, whole), input: outcome.value, error: undefined }
        : { ...factsIn(id, whole), input: undefined, error: outcome.reason };
      if (run.position === 0 && !run.unordered) {
        await inputOf(fn, inputs).catch((cause: unknown) => {
          throw cause instanceof RetryError ? cause : new UnfitPast("the run cannot begin", { cause });
        });
        return { id, verdict: "same", detail: "" };
      }
      const execution = await replay(fn, inputs, whole, fetching,
        ({ next, journal }) => (next?.isSettled && !journal.needsVerdict ? next : undefined));
      const { journal, end, unreached } = execution;
      if (!journal.departed && (journal.expected?.begins ?? HAND_OVER) === HAND_OVER) return { id, verdict: "same", detail: "" };
      const answer = await call({
        operation: { record: { id, events: journal.trace, replay: { dryRun: true, ended: Boolean(end), unreached } } },
      });
      if (answer.result === v1.WriteResult.WRITE_RESULT_CONFLICT) return undefined;
      const { verdict, detail, run: latest } = answer.journal ?? journalIn(answer);
      if (latest && (latest.position !== run.position || latest.edition !== run.edition) && tries < MOST_TRIES) continue;
      const thrown = detail && end?.status === "rejected" && isError(end.reason)
        ? `; the function throws: ${messageOf(end.reason, MAX_FAILURE_BYTES)}` : "";
      return { id, verdict: nameOf(VERDICTS, verdict), detail: detail + thrown };
    } catch (error) {
      if (hasCode(error, "not-found")) return undefined;
      if (error instanceof UnfitPast) return { id, verdict: "diverged", detail: messageOf(error, MAX_FAILURE_BYTES) };
      throw error;
    }
  }
}
