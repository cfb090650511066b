// Checks values against schemas of any library that follows Standard Schema, such as Zod or Valibot.

import { InvalidArgumentError, printable } from "../errors.js";
import { refuse } from "./checks.js";

const MOST_ISSUES = 10;

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

type Verdict<Output> = { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

/** A schema that takes an `Input` and makes an `Output` of it. */
export interface StandardSchema<Input = unknown, Output = Input> {
  readonly "~standard": {
    readonly version: 1;
    readonly vendor: string;
    readonly validate: (value: unknown) => Verdict<Output> | Promise<Verdict<Output>>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

/** @internal */
export function checkSchema(what: string, schema: unknown): StandardSchema {
  if (typeof (schema as StandardSchema | null)?.["~standard"]?.validate === "function") return schema as StandardSchema;
  return refuse(what, "a Standard Schema, such as one of Zod's or Valibot's", schema);
}

function describeIssue({ message, path = [] }: Issue): string {
  const field = Array.from(path, (part) => String(typeof part === "object" ? part.key : part)).join(".");
  return printable(field ? `${field}: ${message}` : message);
}

/**
 * Gives what the schema makes of the value. It gives a promise only if the schema is asynchronous.
 * @internal
 */
export function conform(what: string, schema: StandardSchema, value: unknown): { value: unknown } | Promise<{ value: unknown }> {
  const accept = (verdict: Verdict<unknown>) => {
    if (!verdict.issues) return verdict;
    const issues = verdict.issues.slice(0, MOST_ISSUES).map(describeIssue);
    throw new InvalidArgumentError(`${what} does not fit its schema: ${issues.join("; ")}`);
  };
  const verdict = schema["~standard"].validate(value);
  return "then" in verdict ? Promise.resolve(verdict).then(accept) : accept(verdict);
}
