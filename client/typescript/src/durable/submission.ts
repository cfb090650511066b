// The submit that starts a run of a durable function, or a task of any queue.

import { quote } from "../errors.js";
import type { SubmitOptions } from "../options.js";
import * as requests from "../wire/requests.js";
import { conform } from "../wire/schema.js";
import { asStored } from "../wire/values.js";
import type { DurableFunction } from "./interface.js";

export interface Submission {
  readonly request: ReturnType<typeof requests.submit>;
  /** Throws if the input does not fit the function's schema. An asynchronous schema gives a promise of that. */
  approve(): Promise<unknown> | undefined;
}

function isFunction(callee: unknown): callee is DurableFunction {
  return typeof callee === "object" && callee !== null && "body" in callee && "name" in callee;
}

export function submissionOf(callee: unknown, input: unknown, options: SubmitOptions): Submission {
  if (!isFunction(callee)) return { request: requests.submit(callee, input, options), approve: () => undefined };
  const { name, version, input: schema } = callee;
  const request = requests.submit(name, input, version ? { minVersion: version, ...options } : options);
  return {
    request,
    approve() {
      // The function will be given the input as it was stored, so that is what must fit.
      const verdict = schema && conform(`the input of ${quote(name)}`, schema, asStored(request.value));
      return verdict instanceof Promise ? verdict : undefined;
    },
  };
}
