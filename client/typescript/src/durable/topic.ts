// What one execution does with one topic of its run: it takes messages, answers them and sends items.

import { CodecError, InvalidArgumentError, quote, RetryError, UnfitPast } from "../errors.js";
import { type Fetching, fetchValue } from "../fetch.js";
import { checkAtMostOne, checkOptions, ifGiven } from "../wire/checks.js";
import { v1 } from "../wire/messages.js";
import { conform, type StandardSchema } from "../wire/schema.js";
import { dateOf, toDuration, toTimestamp } from "../wire/time.js";
import { encodeReason, encodeValue } from "../wire/values.js";
import type { Execution } from "./execution.js";
import type { Inbox, Message, TakeOptions } from "./interface.js";
import type { Plan } from "./operation.js";

const {
  OPERATION_TYPE_TAKE: TAKE, OPERATION_TYPE_READY: READY, OPERATION_TYPE_SEND: SEND, OPERATION_TYPE_REPLY: REPLY,
} = v1.OperationType;

const ignore = () => {};

type Limit = Pick<v1.Take.$Properties, "timeout" | "until">;

/** What a take has found, unless it has timed out. */
type Found = { readonly item: v1.Item } & (
  | { readonly value: unknown; readonly fault?: undefined }
  | { readonly fault: Error; readonly until: Limit["until"] });

export class RunTopic {
  readonly #begun = { take: 0, ready: 0, send: 0 };
  /** The ready that has not been handed over. */
  #ready: Promise<void> | undefined;

  constructor(private readonly execution: Execution, private readonly topic: string) {}

  send(value: unknown): Promise<void> {
    return this.#begin("send", { type: SEND, request: { send: { topic: this.topic, value: encodeValue("the value", value) } } });
  }

  inbox(schema: StandardSchema | undefined): Inbox {
    const take = (options: TakeOptions = {}) => {
      if (this.execution.isRestarting) {
        throw new InvalidArgumentError("the function has called ctx.restart, but takes another message; write `return ctx.restart(input)`");
      }
      checkOptions(options, ["timeout", "until"]);
      checkAtMostOne(options, "timeout", "until");
      const limit = { timeout: ifGiven("timeout", options.timeout, toDuration), until: ifGiven("until", options.until, toTimestamp) };
      return this.#take(schema, limit) as Promise<Message>;
    };
    return {
      take,
      ready: () => (this.#ready ??= this.#beginReady()),
      async *[Symbol.asyncIterator]() {
        for (;;) yield await take();
      },
    };
  }

  #begin<T>(kind: "take" | "ready" | "send", plan: Plan): Promise<T> {
    const begun = this.execution.begin(this.#nameOf(kind, this.#begun[kind]), plan);
    this.#begun[kind]++;
    return begun as Promise<T>;
  }

  #nameOf(kind: string, number: number): string {
    return `${kind}#${this.topic}#${number}`;
  }

  #beginReady(): Promise<void> {
    const onHandOver = () => (this.#ready = undefined);
    return this.#begin("ready", { type: READY, request: { take: { topic: this.topic, ready: true } }, onHandOver });
  }

  #take(schema: StandardSchema | undefined, limit: Limit): Promise<Message | undefined> {
    const number = this.#begun.take;
    const taken = this.#begin<Found | undefined>("take", {
      type: TAKE,
      request: { take: { topic: this.topic, ...limit } },
      valueIn: (entry, fetching) => this.#find(number, schema, entry, fetching),
    }).then((found) => {
      if (!found?.fault) return found && this.#messageOf(number, found.item, found.value);
      void this.#answer("skip", number, { ask: found.item.ask, reason: encodeReason(found.fault) });
      // Bad messages must not put off the time at which the caller gives up.
      return this.#take(schema, found.until ? { until: found.until } : limit);
    });
    taken.catch(ignore);
    return taken;
  }

  /** Whether a message is passed over is decided once, and every replay then follows the journal. */
  async #find(number: number, schema: StandardSchema | undefined, entry: v1.Entry, fetching: Fetching): Promise<Found | undefined> {
    const { message: item, promise } = entry;
    if (!item || !promise) return undefined;
    const { id, journal } = this.execution;
    const what = `message ${item.index} of ${quote(this.topic)}`;
    const until = promise.fireTime;
    const isDecided = journal.placeOf(entry.name) !== undefined;
    if (isDecided && journal.begins(this.#nameOf("skip", number))) {
      return { item, until, fault: new Error(`${what} could not be decoded`) };
    }
    let isRead = false;
    try {
      const value = await fetchValue(fetching, id, promise);
      isRead = true;
      return { item, value: schema ? (await conform("it", schema, value)).value : value };
    } catch (cause) {
      const isItsFault = isRead || cause instanceof CodecError || cause instanceof SyntaxError;
      if (!isItsFault || cause instanceof RetryError) throw cause;
      const why = cause instanceof Error ? cause.message : String(cause);
      if (isDecided) throw new UnfitPast(`the run has taken ${what}, which can no longer be decoded: ${why}`, { cause });
      const fault = new Error(`${what} was passed over, since ${why}`, { cause });
      this.execution.onError?.(fault);
      return { item, until, fault };
    }
  }

  #messageOf(number: number, { index, time, ask }: v1.Item, value: unknown): Message {
    let isAnswered = false;
    const answer = (reply: v1.ReplyTo.$Properties) => {
      if (isAnswered) throw new InvalidArgumentError(`message ${index} of ${quote(this.topic)} has been answered already`);
      const answered = this.#answer("reply", number, { ask, ...reply });
      isAnswered = true;
      return answered;
    };
    return {
      value,
      index,
      time: dateOf(time) ?? new Date(0),
      reply: (reply) => answer({ value: encodeValue("the reply", reply) }),
      reject: (reason) => answer({ reason: encodeReason(reason) }),
    };
  }

  #answer(kind: "reply" | "skip", number: number, reply: v1.ReplyTo.$Properties): Promise<void> {
    return this.execution.begin(this.#nameOf(kind, number), { type: REPLY, request: { reply } }) as Promise<void>;
  }
}
