// When to try a call again, and when to give up.

import { UnavailableError } from "../errors.js";
import { now } from "../timers.js";
import { HUNG_UP } from "./link.js";
import type { StreamEnd } from "./stream.js";
import type { Transport } from "./transport.js";

/** A bounded call is retried for `retryFor`. An endless one is too, until a server is reached. */
export type Policy = "bounded" | "endless";

/** A server that has been silent for this long is not waited for past a caller's own bound. */
const LEAST_SILENCE = 2_500;
const FIRST_PAUSE = 8;
const MOST_DOUBLINGS = 5;

/** The failures of one call or one stream since it last made progress. */
export class Failures {
  #count = 0;
  #since = 0;

  constructor(private readonly transport: Transport) {}

  note(end: StreamEnd): this {
    // Another stream was let in, so this one only has to take its turn.
    if (end.proxy === "turned-away") return this;
    if (this.#count++ === 0) this.#since = end.aliveAt;
    return this;
  }

  /** The server has shown that it is at work on the call. */
  forget(): void {
    this.#count = 0;
  }

  exceed(policy: Policy): boolean {
    const { reachedAServer, servers, settings } = this.transport;
    if (policy === "endless" && reachedAServer) return false;
    return this.#count >= servers.round && now() - this.#since >= settings.retryFor;
  }

  /** Whether a bounded call has had its time, now that its server has been silent for `quiet`. */
  runOut(quiet: number): boolean {
    const spent = this.#count === 0 ? quiet : now() - this.#since;
    return quiet >= LEAST_SILENCE && spent >= this.transport.settings.retryFor;
  }

  /** How long to pause before the next try: not at all while this round has servers left. */
  pause(): number {
    const { round } = this.transport.servers;
    if (this.#count % round !== 0) return 0;
    // Jitter keeps the clients that lost a server together from all reconnecting together.
    return FIRST_PAUSE * 2 ** Math.min(this.#count / round - 1, MOST_DOUBLINGS) * (1 + Math.random()) / 2;
  }
}

/** The error for a caller whose last try ended in this way. */
export function giveUp({ settings }: Transport, end: StreamEnd): UnavailableError {
  const servers = settings.servers.map(({ name }) => name).join(", ");
  const cause = end.error?.message ?? "the stream ended";
  if (end.connected) return new UnavailableError(`no answer from ${servers} (${cause})`);
  const advice = cause !== HUNG_UP ? "" : "; if it uses TLS, give tls or tlsCa, and for mutual TLS a " +
    "certificate; if not, it may be at its limit of connections";
  return new UnavailableError(`cannot reach a server at ${servers} (${cause})${advice}`);
}
