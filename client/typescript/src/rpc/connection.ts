import { onAbort } from "../abort.js";
import type { Settings } from "../settings.js";
import { now, sleep } from "../timers.js";
import type { Decoder, v1 } from "../wire/messages.js";
import { Outbox } from "./outbox.js";
import { Failures, giveUp, type Policy } from "./retry.js";
import { closedError, PATIENCE, PING_AFTER, Session } from "./session.js";
import { isTransient, type StreamEnd } from "./stream.js";
import { Transport } from "./transport.js";

// A read that takes longer is tried again, even though the server answers pings.
const LONGEST_READ = 60_000;

/** A call of a method that has one response. */
interface Unary<T> {
  readonly method: string;
  readonly request: Uint8Array;
  readonly type: Decoder<T>;
  readonly policy: Policy;
  readonly signal?: AbortSignal | undefined;
  /** Whether it may last for as long as the server answers pings. */
  readonly isLong?: boolean;
}

/** The calls of one client, which are retried as their policies say. */
export class Connection {
  readonly transport: Transport;
  readonly session: Session;
  readonly #outbox: Outbox;
  readonly #closing = new AbortController();

  constructor(readonly settings: Settings) {
    this.transport = new Transport(settings);
    this.session = new Session(this.transport);
    this.#outbox = new Outbox(settings);
  }

  /** Aborts when the client is closed. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  /** Makes a call on the session. */
  call(request: v1.Call.$Properties, policy: Policy, signal?: AbortSignal): Promise<v1.Reply> {
    let forget: (() => void) | undefined;
    const reply = new Promise<v1.Reply>((resolve, reject) => {
      signal?.throwIfAborted();
      const call = this.session.send(request, policy, resolve, reject);
      forget = signal && onAbort(signal, () => this.session.abandon(call, signal.reason));
    });
    return forget ? reply.finally(forget) : reply;
  }

  /**
   * Makes a user's call. Its values go through the codec, and it keeps its place among such calls.
   * It may throw at once.
   * @param approval Something that must fulfil first.
   */
  callInOrder(request: v1.Call.$Properties, policy: Policy, signal?: AbortSignal, approval?: Promise<unknown>): Promise<v1.Reply> {
    // The call may fail before anything awaits this.
    approval?.catch(() => {});
    if (this.closing.aborted) throw closedError();
    return this.#outbox.pass(request, () => this.call(request, policy, signal), signal, approval);
  }

  /** Calls a method that has one response and changes nothing. */
  read<T>(method: string, request: Uint8Array, type: Decoder<T>, policy: Policy, signal?: AbortSignal): Promise<T> {
    return this.#callUnary({ method, request, type, policy, signal });
  }

  /** Calls a method that may take minutes and is safe to repeat, once the writes that have begun have ended. */
  async callAfterWrites<T>(method: string, request: Uint8Array, type: Decoder<T>): Promise<T> {
    if (this.#outbox.emptied) await this.#outbox.emptied;
    await this.session.writesEnded();
    return this.#callUnary({ method, request, type, policy: "bounded", isLong: true });
  }

  async close(): Promise<void> {
    this.#closing.abort(closedError());
    if (this.#outbox.emptied) await this.#outbox.emptied;
    await this.session.close();
    this.transport.close();
  }

  async #callUnary<T>(unary: Unary<T>): Promise<T> {
    for (const failures = new Failures(this.transport); ; await sleep(failures.pause())) {
      this.closing.throwIfAborted();
      unary.signal?.throwIfAborted();
      const tried = await this.#tryUnary(unary, failures);
      if ("response" in tried) return tried.response;
      if (tried.error && !isTransient(tried.error)) throw tried.error;
      if (failures.note(tried).exceed(unary.policy)) throw giveUp(this.transport, tried);
    }
  }

  #tryUnary<T>({ method, request, type, policy, signal, isLong }: Unary<T>, failures: Failures): Promise<{ response: T } | StreamEnd> {
    const forget: (() => void)[] = [];
    return new Promise<{ response: T } | StreamEnd>((resolve, reject) => {
      const began = now();
      let answered: { response: T } | undefined;
      const stream = this.transport.open(method, {
        patience: PATIENCE,
        onWritable: () => stream.write([request], true),
        onMessage: (message) => (answered = { response: type.decode(message) }),
        onEnd: (end) => resolve(answered ?? end),
        onQuiet: (quiet) => {
          if (policy === "bounded" && failures.runOut(quiet)) return stream.endForSilence();
          if (quiet !== PING_AFTER || (!isLong && now() - began > LONGEST_READ)) return;
          // A slow call is told from a frozen server by a ping.
          this.call({ ping: {} }, "bounded", pinging.signal).then(() => {
            stream.excuseSilence();
            if (isLong) failures.forget();
          }, () => {});
        },
      });
      const pinging = new AbortController();
      stream.expect(true);
      forget.push(() => stream.close(), () => pinging.abort(null));
      for (const each of [this.closing, signal]) if (each) forget.push(onAbort(each, () => reject(each.reason)));
    }).finally(() => forget.forEach((each) => each()));
  }
}
