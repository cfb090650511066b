// Carries every operation, wait and lease of a client on one Session stream. The calls that are
// made in one turn of the event loop go in one message. They are numbered as they come, and when a
// stream ends, a new one sends those that have no reply again, in that order.
//
// A proxy such as nginx takes a whole stream for the body of one request, and limits that. Once a
// stream has been cut short in that way, each has a budget. A new stream takes over from one that
// is full, once its operations have been answered. The old stream's waits are sent again if they
// are few. Otherwise it stays open for them.

import { errorOf, errorOfStatus, InvalidArgumentError, PromisedError } from "../errors.js";
import { Roster } from "../roster.js";
import { clearTimeout, setImmediate, setTimeout } from "../timers.js";
import { v1 } from "../wire/messages.js";
import { Failures, giveUp, type Policy } from "./retry.js";
import { isTransient, PREFIX_BYTES, type Stream, type StreamEnd } from "./stream.js";
import { IDLE_LIMIT, type Transport } from "./transport.js";

const MIB = 1 << 20;
export const MAX_REQUEST_BYTES = 16 * MIB - 256;
// What a call is taken to need in memory, beside its request.
export const CALL_OVERHEAD_BYTES = 256;
// The server can work on one message while the client makes the next.
const MAX_BATCH_CALLS = 1_000;
const MAX_BATCH_BYTES = MIB;
// These keep the server busy, and are little enough to send again after a failure.
const MAX_OPERATIONS_IN_FLIGHT = 10_000;
const MAX_BYTES_IN_FLIGHT = 8 * MIB;
export const PING_AFTER = 1_000;
export const PATIENCE = 4_000;
const REFUSED_WAIT_PAUSE = 1_000;
// A stream that lasted this long counts as healthy, even if it carried only waits.
const HEALTHY_AGE = 1_000;

// Encoded requests can be put end to end to make one, so each call is encoded once, by itself.
function encode(call: v1.Call.$Properties): Uint8Array {
  return v1.SessionRequest.encode({ calls: [call] }).finish();
}

// No call has this number.
const PING = encode({ number: 0, ping: {} });

export interface Call {
  readonly number: number;
  readonly type: "write" | "read" | "wait" | "lease";
  readonly policy: Policy;
  readonly resolve: (reply: v1.Reply) => void;
  readonly reject: (error: unknown) => void;
  bytes: Uint8Array;
  /** The stream on which it awaits its reply. */
  lane: Lane | undefined;
  sends: number;
  failures: Failures | undefined;
}

/** A stream, and what has been sent on it. */
interface Lane {
  readonly stream: Stream;
  bytes: number;
  calls: number;
  /** Of the waits and leases that are still open. */
  waitBytes: number;
}

/** Waits for the writes up to a number, of which `left` have not ended. */
interface Barrier {
  readonly number: number;
  readonly resolve: () => void;
  left: number;
}

// A worker's writes are endless, and its lease makes the server wait for them.
const isCallersWrite = (call: Call): boolean => call.type === "write" && call.policy === "bounded";
const isOperation = (call: Call): boolean => call.type === "write" || call.type === "read";

export function checkRequestSize(bytes: Uint8Array): Uint8Array {
  if (bytes.length <= MAX_REQUEST_BYTES) return bytes;
  throw new InvalidArgumentError(`the request is ${bytes.length} bytes long; the limit is 16 MiB`);
}

export function closedError(): PromisedError {
  return new PromisedError("closed", "the client has been closed");
}

export function queueFullError(limit: number): PromisedError {
  return new PromisedError("resource-exhausted",
    `the client's unanswered calls are at its limit of ${limit} bytes; let some finish, or raise maxQueuedBytes`);
}

// Only a server of the first release refuses a ping. It would take a postpone for a fulfilment.
export function tooOldError(): PromisedError {
  return new PromisedError("failed-precondition", "the server is too old for this client; upgrade it");
}

function withWriteOutcome(error: PromisedError, sent: boolean): PromisedError {
  return errorOf(error.code, `${error.message}; the write ${sent
    ? "may have been applied, and is safe to repeat with the same id" : "was not applied"}`);
}

export class Session {
  readonly #transport: Transport;
  readonly #header: Uint8Array;
  /** Every unanswered call, in the order of their numbers. */
  readonly #calls = new Roster<Call>();
  /** Those that are to be sent. */
  #queued = new Set<Call>();
  /** Requests to stop the waits and leases that the server still holds. */
  #stops: Uint8Array[] = [];
  readonly #lanes = new Set<Lane>();
  /** The lane that takes new calls. */
  #current: Lane | undefined;
  #budget = Infinity;
  #lastNumber = 0;
  #queuedBytes = 0;
  #writes = 0;
  #operationsInFlight = 0;
  #bytesInFlight = 0;
  #pingDue = false;
  #progressed = false;
  #failures: Failures;
  #scheduled = false;
  #pause: NodeJS.Timeout | undefined;
  #refusedPause: NodeJS.Timeout | undefined;
  #onWritesDone: (() => void) | undefined;
  readonly #barriers = new Set<Barrier>();
  #closed = false;

  constructor(transport: Transport) {
    this.#transport = transport;
    this.#header = v1.SessionRequest.encode({ namespace: transport.settings.namespace }).finish();
    this.#failures = new Failures(transport);
  }

  /** Queues a call, which then settles through `resolve` or `reject`. Throws if there is no room. */
  send(request: v1.Call.$Properties, policy: Policy, resolve: Call["resolve"], reject: Call["reject"]): Call {
    if (this.#closed) throw closedError();
    const number = (request.number = ++this.#lastNumber);
    const bytes = checkRequestSize(encode(request));
    const { maxQueuedBytes } = this.#transport.settings;
    if (bytes.length + CALL_OVERHEAD_BYTES > maxQueuedBytes) {
      throw new InvalidArgumentError(`the request is ${bytes.length} bytes long; raise maxQueuedBytes`);
    }
    if (this.#queuedBytes + bytes.length + CALL_OVERHEAD_BYTES > maxQueuedBytes) throw queueFullError(maxQueuedBytes);
    this.#queuedBytes += bytes.length + CALL_OVERHEAD_BYTES;
    let type: Call["type"] = request.wait || request.readJournal || request.readTopic ? "wait" : request.lease ? "lease" : "read";
    if (request.operation && !request.operation.get) type = "write";
    if (type === "write") this.#writes++;
    const call = { number, type, policy, resolve, reject, bytes, lane: undefined, sends: 0, failures: undefined };
    this.#calls.set(number, call);
    this.#queued.add(call);
    this.#advanceSoon();
    return call;
  }

  /** Rejects a call with `reason`, unless it has ended. A write that was sent may still be applied. */
  abandon(call: Call, reason: unknown): void {
    if (!this.#calls.has(call.number)) return;
    if (!isOperation(call)) this.#stopOnServer(call);
    this.#remove(call).reject(reason);
    this.#advanceSoon();
  }

  /** Has a lease answered soon. It cannot be dropped, since it may have been given tasks. */
  hurry(call: Call, request: v1.LeaseRequest.$Properties): void {
    if (!this.#calls.has(call.number)) return;
    if (call.sends === 0) return this.#remove(call).resolve(new v1.Reply());
    const { lane } = call;
    this.#stopOnServer(call);
    // If it is sent again, it must only collect the tasks that a lost reply carried.
    const bytes = encode({ number: call.number, lease: { ...request, maxWait: {} } });
    this.#queuedBytes += bytes.length - call.bytes.length;
    if (lane) lane.waitBytes += bytes.length - call.bytes.length;
    call.bytes = bytes;
    if (lane && lane !== this.#current) this.#closeLane(lane);
    this.#advanceSoon();
  }

  /** Fulfils once the callers' writes that it now has are answered or have failed. */
  async writesEnded(): Promise<void> {
    const left = [...this.#calls.values()].filter(isCallersWrite).length;
    if (left > 0) await new Promise<void>((resolve) => this.#barriers.add({ number: this.#lastNumber, resolve, left }));
  }

  /** Takes no more calls, lets the writes that it has end, and then fails the other calls. */
  async close(): Promise<void> {
    this.#closed = true;
    if (this.#writes > 0) await new Promise<void>((resolve) => (this.#onWritesDone = resolve));
    this.#restart();
    for (const call of this.#calls.values()) this.#remove(call).reject(closedError());
    clearTimeout(this.#pause);
    clearTimeout(this.#refusedPause);
  }

  #stopOnServer({ lane, number }: Call): void {
    if (lane && lane === this.#current) this.#stops.push(encode({ number, stopWaiting: {} }));
  }

  #advanceSoon(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(() => {
      this.#scheduled = false;
      this.#advance();
    });
  }

  /** Opens a stream if there is work and none is open, or writes the next message if it can. */
  #advance(): void {
    for (const lane of this.#lanes) {
      if (lane !== this.#current && lane.waitBytes <= this.#budget / 4) this.#closeLane(lane);
    }
    if (!this.#current && !this.#pause && this.#calls.size > 0) this.#openLane();
    const lane = this.#current;
    lane?.stream.expect(this.#calls.size > 0);
    if (!lane?.stream.writable) return;
    const parts = [this.#header];
    const hasRoom = this.#fill(lane, parts);
    if (parts.length > 1) {
      lane.stream.write(parts);
    } else if (!hasRoom && this.#operationsInFlight === 0) {
      // A lease that was to be stopped must be answered, so it is sent again.
      if (this.#stops.length > 0) this.#closeLane(lane);
      lane.stream.expect(false);
      this.#current = undefined;
      this.#stops = [];
      this.#advance();
    }
  }

  #openLane(): void {
    const stream = this.#transport.open("Session", {
      patience: PATIENCE,
      onWritable: () => this.#advance(),
      onMessage: (message) => this.#onMessage(lane, message),
      onEnd: (end) => this.#onLaneEnd(lane, end),
      onQuiet: (quiet) => this.#onQuiet(lane, quiet),
      onIdle: (idle) => {
        if (lane === this.#current && idle >= IDLE_LIMIT && this.#calls.size === 0) this.#restart();
      },
    });
    const lane: Lane = { stream, bytes: 0, calls: 0, waitBytes: 0 };
    this.#lanes.add((this.#current = lane));
    // A ping shows that a server is there and new enough, where a wait may have no reply.
    this.#pingDue = true;
  }

  /** Closes a stream that has only waits and leases, and queues those again. */
  #closeLane(lane: Lane): void {
    lane.stream.close();
    this.#lanes.delete(lane);
    if (lane.waitBytes === 0) return;
    for (const call of this.#calls.values()) {
      if (call.lane !== lane) continue;
      call.lane = undefined;
      this.#queued.add(call);
    }
  }

  /** Adds the next message's calls to `parts`. Returns false if the lane is full. */
  #fill(lane: Lane, parts: Uint8Array[]): boolean {
    const start = lane.bytes;
    const add = (bytes: Uint8Array): boolean => {
      const more = bytes.length + (parts.length === 1 ? PREFIX_BYTES + this.#header.length : 0);
      // A stream takes its first call whatever the size, since the budget is only a guess.
      if (lane.calls > 0 && lane.bytes + more > this.#budget) return false;
      lane.bytes += more;
      parts.push(bytes);
      return true;
    };
    if (this.#pingDue && !add(PING)) return false;
    this.#pingDue = false;
    // Stops go first, since they make room on the server for the waits behind them.
    for (let stop; (stop = this.#stops.at(-1)); this.#stops.pop()) {
      if (parts.length > MAX_BATCH_CALLS) return true;
      if (!add(stop)) return false;
    }
    for (const call of this.#queued) {
      const size = call.bytes.length;
      if (parts.length > MAX_BATCH_CALLS) break;
      // The first call shares a message with the first ping. Were the ping answered first, a proxy
      // could no longer say that the call is too large.
      if (lane.calls > 0 && parts.length > 1 && lane.bytes - start + size > MAX_BATCH_BYTES) break;
      if (isOperation(call) && !this.#mayFly(size)) break;
      if (!add(call.bytes)) return false;
      this.#queued.delete(call);
      call.lane = lane;
      call.sends++;
      lane.calls++;
      this.#count(call, 1);
    }
    // See Roster for why an old set is not used again.
    if (this.#queued.size === 0) this.#queued = new Set();
    return true;
  }

  #mayFly(size: number): boolean {
    return this.#operationsInFlight === 0 || (this.#operationsInFlight < MAX_OPERATIONS_IN_FLIGHT &&
      this.#bytesInFlight + size <= MAX_BYTES_IN_FLIGHT);
  }

  /** Counts a call into, or out of, those that await a reply. */
  #count(call: Call, change: 1 | -1): void {
    if (call.lane === undefined) return;
    if (isOperation(call)) {
      this.#operationsInFlight += change;
      this.#bytesInFlight += change * call.bytes.length;
    } else {
      call.lane.waitBytes += change * call.bytes.length;
    }
  }

  #remove(call: Call): Call {
    this.#count(call, -1);
    this.#calls.delete(call.number);
    if (call.lane === undefined) this.#queued.delete(call);
    this.#queuedBytes -= call.bytes.length + CALL_OVERHEAD_BYTES;
    if (call.type === "write" && --this.#writes === 0) this.#onWritesDone?.();
    if (this.#barriers.size > 0 && isCallersWrite(call)) this.#passBarriers(call);
    return call;
  }

  #passBarriers({ number }: Call): void {
    for (const barrier of this.#barriers) {
      if (number > barrier.number || --barrier.left > 0) continue;
      this.#barriers.delete(barrier);
      barrier.resolve();
    }
  }

  #onMessage(lane: Lane, message: Buffer): void {
    for (const reply of v1.SessionResponse.decode(message).replies) {
      const call = this.#calls.get(reply.number);
      const refusal = reply.answer?.error;
      const error = refusal && errorOfStatus(refusal.code, refusal.message);
      if (reply.number === 0 && error?.code === "invalid-argument") return lane.stream.end(tooOldError());
      if (call?.lane !== lane) continue;
      // Sent again by itself, this call would fall behind those that were made after it.
      if (error?.code === "unavailable") return lane.stream.end(error);
      this.#progressed = true;
      if (!error) this.#remove(call).resolve(reply);
      else if (error.code !== "resource-exhausted") this.#remove(call).reject(error);
      else this.#onOverloaded(call, error);
    }
    this.#advanceSoon();
  }

  #onOverloaded(call: Call, error: PromisedError): void {
    if (call.type === "write") return this.#remove(call).reject(withWriteOutcome(error, call.sends > 1));
    if (call.type !== "wait" || call.sends === 1) return this.#remove(call).reject(error);
    // A wait that had begun must outlast a restart, even if others got back to the server first.
    this.#count(call, -1);
    call.lane = undefined;
    this.#refusedPause ??= setTimeout(() => {
      this.#refusedPause = undefined;
      for (const each of this.#calls.values()) if (!each.lane) this.#queued.add(each);
      this.#advance();
    }, REFUSED_WAIT_PAUSE);
  }

  #onQuiet(lane: Lane, quiet: number): void {
    const fresh = new Failures(this.#transport);
    for (const { policy, failures = fresh } of this.#calls.values()) {
      if (policy === "bounded" && failures.runOut(quiet)) return lane.stream.endForSilence();
    }
    // A proxy answers HTTP/2's pings itself, so only this one shows that the server is alive.
    if (quiet === PING_AFTER) this.#pingDue = true;
    this.#advance();
  }

  #onLaneEnd(lane: Lane, end: StreamEnd): void {
    if (lane !== this.#current) {
      this.#closeLane(lane);
      return this.#advanceSoon();
    }
    const learned = this.#learnBudget(end, lane.bytes);
    if (end.proxy === "too-large" && lane.calls === 1) {
      for (const call of this.#calls.values()) if (call.lane === lane) this.#remove(call).reject(end.error);
    } else if (!learned) {
      return this.#onFailure(end);
    }
    this.#restart();
    this.#advanceSoon();
  }

  /** Lowers the budget if a proxy's limit explains how a stream ended. Returns whether it did. */
  #learnBudget({ proxy }: StreamEnd, written: number): boolean {
    // Once a response has begun, a proxy can only reset the stream. That may have other causes, so
    // it takes the budget no lower than nginx's default.
    if (written <= (proxy === "too-large" ? 1 : proxy === "reset" ? MIB : Infinity)) return false;
    const lower = 2 ** Math.floor(Math.log2(written - 1));
    if (lower >= this.#budget) return false;
    this.#budget = lower;
    return true;
  }

  /** Closes every stream, and queues all that is unanswered in its first order. */
  #restart(): void {
    for (const lane of this.#lanes) lane.stream.close();
    this.#lanes.clear();
    this.#current = undefined;
    this.#stops = [];
    this.#operationsInFlight = this.#bytesInFlight = 0;
    this.#queued = new Set(this.#calls.values());
    for (const call of this.#queued) call.lane = undefined;
  }

  #onFailure(end: StreamEnd): void {
    this.#restart();
    for (const call of this.#calls.values()) {
      const error = this.#errorAfter(call, end);
      if (error === undefined) continue;
      // A server that does not know the token reads nothing.
      const sent = call.sends > (error.code === "unauthenticated" ? 1 : 0);
      this.#remove(call).reject(call.type === "write" ? withWriteOutcome(error, sent) : error);
    }
    const progressed = this.#progressed;
    this.#progressed = false;
    if (progressed || (end.connected && end.age > HEALTHY_AGE)) this.#failures = new Failures(this.#transport);
    if (this.#calls.size === 0) return;
    if (progressed && !end.error) return this.#advanceSoon();
    this.#pause = setTimeout(() => {
      this.#pause = undefined;
      this.#advance();
    }, this.#failures.note(end).pause());
  }

  /** The error that a call fails with now that its stream has ended, unless it is to be sent again. */
  #errorAfter(call: Call, end: StreamEnd): PromisedError | undefined {
    if (end.error && !isTransient(end.error) && end.error.code !== "resource-exhausted") return end.error;
    if (this.#progressed) call.failures = undefined;
    if (this.#progressed && !end.error) return undefined;
    call.failures ??= new Failures(this.#transport);
    return call.failures.note(end).exceed(call.policy) ? giveUp(this.#transport, end) : undefined;
  }
}
