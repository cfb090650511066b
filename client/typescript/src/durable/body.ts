import { onAbort } from "../abort.js";
import { RejectedError, RetryError } from "../errors.js";
import { clearTimeout, LONGEST_TIMER, setTimeout } from "../timers.js";
import type { v1 } from "../wire/messages.js";
import { checkDuration } from "../wire/time.js";
import { encodeReason, encodeValue } from "../wire/values.js";
import type { StepInfo } from "./function.js";

const LONGEST_PAUSE = 60_000;

export interface Body {
  readonly body: (step: StepInfo) => unknown;
  readonly attempts: number;
  readonly backoff: number;
}

export interface BodyHost {
  readonly signal: AbortSignal;
  readonly over: boolean;
  report(error: unknown): void;
}

type Outcome = { value: v1.Value.$Properties } | { reason: v1.Value.$Properties };

function rest(millis: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const end = () => {
      forget();
      clearTimeout(timer);
      resolve();
    };
    const timer = setTimeout(end, Math.min(millis, LONGEST_TIMER));
    const forget = onAbort(signal, end);
  });
}

async function attemptAll({ body, attempts, backoff }: Body, id: string, host: BodyHost): Promise<Outcome> {
  for (let attempt = 1; ; attempt++) {
    let value: unknown;
    try {
      value = await body({ id, attempt, get signal() { return host.signal; } });
    } catch (error) {
      if (!(error instanceof RejectedError || error instanceof RetryError || host.over)) host.report(error);
      if (attempt === attempts || error instanceof RejectedError || host.over) return { reason: encodeReason(error) };
      const usual = Math.min(backoff * 2 ** Math.min(attempt - 1, 20), Math.max(backoff, LONGEST_PAUSE));
      await rest(checkDuration("after", (error instanceof RetryError ? error.after : undefined) ?? usual), host.signal);
      if (host.over) return { reason: {} };
      continue;
    }
    return { value: encodeValue("the value", value) };
  }
}

/** Runs a step's body as often as it may, and gives what is to be stored. */
export function runBody(plan: Body, id: string, host: BodyHost): Promise<Outcome> {
  // The body has run, so the step fails rather than runs again.
  return attemptAll(plan, id, host).catch((cause: unknown) => {
    const error = new Error(`the step's outcome cannot be stored: ${(cause as Error).message}`, { cause });
    if (!host.over) host.report(error);
    return { reason: encodeReason(error) };
  });
}
