import type { Cause, Duration, Snapshot } from "./types.js";

/** In the order of gRPC's status codes, from 1. */
const CODES = [
  "cancelled", "unknown", "invalid-argument", "deadline-exceeded", "not-found", "already-exists",
  "permission-denied", "resource-exhausted", "failed-precondition", "aborted", "out-of-range",
  "unimplemented", "internal", "unavailable", "data-loss", "unauthenticated",
] as const;

export type ErrorCode = (typeof CODES)[number] | "rejected" | "conflict" | "closed" | "codec";

/** Every error of this package, but for `RetryError`, is one of these. */
export class PromisedError extends Error {
  // A minifier renames classes, so each states its name.
  /** @internal */
  static override readonly name: string = "PromisedError";

  constructor(readonly code: ErrorCode, message: string) {
    super(message);
    Object.defineProperty(this, "name", { value: new.target.name, writable: true, configurable: true });
  }
}

/** The call cannot work as it was written, and nothing has changed. */
export class InvalidArgumentError extends PromisedError {
  /** @internal */
  static override readonly name: string = "InvalidArgumentError";

  constructor(message: string) {
    super("invalid-argument", message);
  }
}

/** An id is unknown, deleted, or past its retention. */
export class NotFoundError extends PromisedError {
  /** @internal */
  static override readonly name: string = "NotFoundError";

  constructor(message: string) {
    super("not-found", message);
  }
}

/** No server answered in time. The message says whether a write may have been applied. */
export class UnavailableError extends PromisedError {
  /** @internal */
  static override readonly name: string = "UnavailableError";

  constructor(message: string) {
    super("unavailable", message);
  }
}

/**
 * The promise was rejected. Any other error means that its outcome is not known. A handler can
 * throw one to reject its step with any value as the reason.
 */
export class RejectedError extends PromisedError {
  /** @internal */
  static override readonly name: string = "RejectedError";

  /**
   * @param reason As it was given. For the cause "aggregate", an array of the inputs' reasons.
   * @param origin The id at which the rejection began.
   * @param errorName In a durable function, the `name` of the error that a step or a call threw.
   * @param errorCode The `code` of that error, as text.
   */
  constructor(
    readonly reason: unknown, override readonly cause: Cause = "rejected", readonly origin = "",
    readonly errorName?: string, readonly errorCode?: string,
  ) {
    super("rejected", `rejected${origin && ` at ${quote(origin)}`}${cause === "rejected" ? "" : ` (${cause})`}` +
      (typeof reason === "string" ? `: ${quote(reason)}` : ""));
  }
}

function whyRefused({ id, kind, state, cause }: Snapshot): string {
  if (kind !== "schedule" || state === "pending") return `a different write to ${quote(id)} came first; it is a ${state} ${kind}`;
  return `the schedule ${quote(id)} ${cause === "cancelled" ? "was cancelled" : "has ended"}, and makes no more runs; ` +
    "to use its id again, delete it first";
}

/** A write changed nothing, because a different one came first. */
export class ConflictError extends PromisedError {
  /** @internal */
  static override readonly name: string = "ConflictError";

  /** @param stored The promise as it is; or the step, if the write's fence is stale. */
  constructor(readonly stored: Snapshot, readonly staleFence = false, message?: string) {
    super("conflict", message ?? (staleFence ? `the write is fenced by a lease of ${quote(stored.id)} that is no longer held`
      : whyRefused(stored)));
  }
}

/** The client's codec has thrown `cause`. If it was encoding, nothing has been sent. */
export class CodecError extends PromisedError {
  /** @internal */
  static override readonly name: string = "CodecError";

  constructor(message: string, override readonly cause: unknown) {
    super("codec", message);
  }
}

/** A handler throws this to fail one attempt. Any other error rejects the step for good. */
export class RetryError extends Error {
  /** @internal */
  static override readonly name: string = "RetryError";
  override readonly name = "RetryError";
  /** How long to back off. By default, a time that doubles with each attempt. */
  readonly after: Duration | undefined;

  constructor(message: string, options: { after?: Duration | undefined; cause?: unknown } = {}) {
    super(message, options);
    this.after = options.after;
  }
}

/**
 * This code cannot decode something that a run has stored, so the run is held as diverged.
 * @internal
 */
export class UnfitPast extends RetryError {}

/** @internal */
export function errorOf(code: ErrorCode, message: string): PromisedError {
  if (code === "invalid-argument") return new InvalidArgumentError(message);
  if (code === "not-found") return new NotFoundError(message);
  if (code === "unavailable") return new UnavailableError(message);
  return new PromisedError(code, message);
}

/** @internal */
export function errorOfStatus(status: number, message: string): PromisedError {
  return errorOf(CODES[status - 1] ?? "unknown", message);
}

/** @internal */
export function hasCode(error: unknown, ...codes: ErrorCode[]): error is PromisedError {
  return error instanceof PromisedError && codes.includes(error.code);
}

/**
 * Shortens a user's text and escapes its control characters, so that it is safe in a log.
 * @internal
 */
export function quote(text: string): string {
  return printable(JSON.stringify(text.length > 200 ? `${text.slice(0, 200)}…` : text));
}

/** @internal */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}]/gu, (c) => `\\u{${c.codePointAt(0)?.toString(16) ?? ""}}`);
}
