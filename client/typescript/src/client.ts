import { checkRun } from "./durable/check.js";
import { checkFunctions, type CheckResult, type ServeOptions } from "./durable/function.js";
import type { DurableFunction, ResultOf } from "./durable/interface.js";
import { FunctionServer } from "./durable/serve.js";
import { submissionOf } from "./durable/submission.js";
import { Workers } from "./durable/workers.js";
import { ConflictError, hasCode, PromisedError, quote } from "./errors.js";
import { fetchOutcome, fetchSnapshot } from "./fetch.js";
import { Deferred, type PromiseRef, RemotePromise, type ValueOf } from "./handles.js";
import type {
  AdvanceOptions, AskOptions, BackfillOptions, CallbackOptions, CancelOptions, CreateOptions, DeleteSelection,
  HeartbeatOptions, JoinOptions, ListOptions, QueueSettings, ReadOptions, RetryOptions, ScheduleOptions, Selection,
  SendOptions, SettleOptions, StepOptions, SubmitOptions, TimerOptions, WaitOptions, WatchOptions,
} from "./options.js";
import { readItems, readLast } from "./reader.js";
import { Connection } from "./rpc/connection.js";
import { closedError, tooOldError } from "./rpc/session.js";
import { type ClientOptions, settingsOf } from "./settings.js";
import type { Given, Stored } from "./stored.js";
import type { Affected, Duration, Item, QueueStatus, Snapshot, WriteResult } from "./types.js";
import { Watch } from "./watch.js";
import { checkCount, checkId, checkOptions, checkSignal } from "./wire/checks.js";
import { type Decoder, v1 } from "./wire/messages.js";
import { affectedOf, queueOf } from "./wire/reports.js";
import * as requests from "./wire/requests.js";
import * as schedules from "./wire/schedules.js";
import { checkDuration, dateOf } from "./wire/time.js";
import { encodeReason } from "./wire/values.js";
import { type DurableWork, type Handler, logError, Worker, workerName, type WorkerOptions } from "./worker.js";

type Inputs = readonly PromiseRef[] | [];
type Values<Refs extends Inputs> = { -readonly [At in keyof Refs]: ValueOf<Refs[At]> };
type Outcomes<Refs extends Inputs> = { -readonly [At in keyof Refs]: PromiseSettledResult<ValueOf<Refs[At]>> };
type WithInput<Input> = undefined extends Input ? { input?: Input } : { input: Input };

const CHECKS_AT_ONCE = 16;

function sent<T>(field: T | null | undefined): T {
  if (field) return field;
  throw new PromisedError("internal", "the server's answer lacks a field; is it an older release?");
}

/**
 * A connection to promised, which one program can share among all its calls.
 *
 * A write settles once it is durable, and throws `ConflictError` if a different one came first.
 * Calls that are made together are sent together, and run in the order in which they were made.
 */
export class Client {
  readonly #connection: Connection;
  readonly #workers = new Set<Worker>();
  #closed: Promise<void> | undefined;

  constructor(options: ClientOptions = {}) {
    this.#connection = new Connection(settingsOf(options));
  }

  /** Gives a handle of a promise that exists or will, with no call to the server. */
  handle<T = unknown>(id: string): Deferred<T> {
    return new Deferred(this, checkId("id", id));
  }

  /** Makes a deferred: a promise that any process may resolve or reject. By default its id is random. */
  async create<T = unknown>(id?: string, options: CreateOptions = {}): Promise<Deferred<T>> {
    const create = requests.create(id, options);
    return new Deferred(this, create.id, await this.#write({ create }));
  }

  /** Makes a promise that fulfils, with no value, after a duration or at a time. */
  async timer(when: Duration | Date, options: TimerOptions = {}): Promise<RemotePromise<undefined>> {
    const timer = requests.timer(when, options);
    return new RemotePromise(this, timer.id, await this.#write({ timer }));
  }

  /** Fulfils with every value, in the order of the inputs, or takes the first rejection. */
  all<Refs extends Inputs>(inputs: Refs, options?: JoinOptions): Promise<RemotePromise<Values<Refs>>> {
    return this.#join(v1.Kind.KIND_ALL, inputs, options);
  }

  /** Settles as the first input to settle. */
  race<Refs extends Inputs>(inputs: Refs, options?: JoinOptions): Promise<RemotePromise<ValueOf<Refs[number]>>> {
    return this.#join(v1.Kind.KIND_RACE, inputs, options);
  }

  /** Fulfils as the first input to fulfil, or rejects with every reason. */
  any<Refs extends Inputs>(inputs: Refs, options?: JoinOptions): Promise<RemotePromise<ValueOf<Refs[number]>>> {
    return this.#join(v1.Kind.KIND_ANY, inputs, options);
  }

  /** Fulfils with every outcome, as `Promise.allSettled` does. A reason is a `RejectedError`. */
  allSettled<Refs extends Inputs>(inputs: Refs, options?: JoinOptions): Promise<RemotePromise<Outcomes<Refs>>> {
    return this.#join(v1.Kind.KIND_ALL_SETTLED, inputs, options);
  }

  /** Fulfils with the first `count` values in the order they came, or rejects once it cannot. */
  some<Refs extends Inputs>(
    count: number, inputs: Refs, options?: JoinOptions,
  ): Promise<RemotePromise<ValueOf<Refs[number]>[]>> {
    return this.#join(v1.Kind.KIND_SOME, inputs, options, count);
  }

  /** Makes a `then`, `catch` or `finally` of `source`, whose handler a worker of the queue runs. */
  async step<T = unknown>(source: PromiseRef, options: StepOptions): Promise<RemotePromise<T>> {
    const step = requests.step(source, options);
    return new RemotePromise(this, step.id, await this.#write({ step }));
  }

  /** Queues a task. Its promise settles as a worker's handler answers. */
  async submit<T = unknown>(queue: string, input?: unknown, options: SubmitOptions = {}): Promise<RemotePromise<T>> {
    const step = requests.submit(queue, input, options);
    return new RemotePromise(this, step.id, await this.#write({ step }));
  }

  /** Fulfils a deferred, or given a handle as the value makes it follow that promise. */
  async resolve<Ref extends PromiseRef>(
    promise: Ref, value?: ValueOf<Ref> | RemotePromise<ValueOf<Ref>>, options: SettleOptions = {},
  ): Promise<WriteResult> {
    return this.#write({ resolve: requests.resolve(promise, value, options) });
  }

  /** Rejects a deferred. An `Error` is stored as its message. */
  async reject(promise: PromiseRef, reason?: unknown, options: SettleOptions = {}): Promise<WriteResult> {
    return this.#write({ reject: requests.reject(promise, reason, options) });
  }

  /** Rejects a pending promise of any kind, and cancels its descendants. */
  async cancel(promise: PromiseRef, reason?: unknown, options: CancelOptions = {}): Promise<WriteResult> {
    return this.#write({ cancel: requests.cancel(promise, reason, options) });
  }

  /** Gives a held step fresh attempts, or ends a step's back-off now. */
  async retry(step: PromiseRef, options: RetryOptions = {}): Promise<WriteResult> {
    return this.#write({ retry: requests.retry(step, options) });
  }

  /** Shows that a deferred's resolver is alive. Throws `ConflictError` once it has settled. */
  async heartbeat(promise: PromiseRef, options: HeartbeatOptions = {}): Promise<void> {
    await this.#write({ heartbeat: requests.heartbeat(promise, options) });
  }

  /** Cancels the selected pending promises, with their descendants. */
  async cancelMany(selection: Selection, reason?: unknown): Promise<Affected> {
    const cancelMany = { ...requests.selection(selection), reason: encodeReason(reason) };
    return affectedOf(sent((await this.#apply({ cancelMany })).affected));
  }

  /** Retries the selected steps that are held or backing off. */
  async retryMany(selection: Selection): Promise<Affected> {
    return affectedOf(sent((await this.#apply({ retryMany: requests.selection(selection) })).affected));
  }

  /** Erases the selected settled promises, with their descendants. */
  async delete(selection: DeleteSelection): Promise<Affected> {
    return affectedOf(sent((await this.#apply({ delete: requests.deletion(selection) })).affected));
  }

  /** Pauses or resumes a queue, or changes its limits, for all its workers. */
  async configureQueue(queue: string, settings: QueueSettings): Promise<QueueStatus> {
    const configureQueue = requests.configureQueue(queue, settings);
    return queueOf(sent((await this.#apply({ configureQueue })).queue));
  }

  /** Reads a promise as it is now. */
  async get<T = unknown>(promise: PromiseRef<T>): Promise<Snapshot<T>> {
    const answer = await this.#apply({ get: { id: requests.idOf("id", promise) } });
    return (await this.#snapshot(sent(answer.promise))) as Snapshot<T>;
  }

  /** Waits for a promise's value, through any outage. Throws `RejectedError` for a rejection. */
  async wait<T = unknown>(promise: PromiseRef<T>, options: WaitOptions = {}): Promise<T> {
    const wait = requests.wait(promise, options);
    const [connection, signal] = [this.#connection, checkSignal(options.signal)];
    const settled = sent((await connection.callInOrder({ wait, brief: true }, "endless", signal)).answer?.promise);
    const outcome = await fetchOutcome({ connection, policy: "endless", signal }, wait.id, settled);
    if (outcome.status === "rejected") throw outcome.reason;
    return outcome.value as T;
  }

  /**
   * Adds an item to a topic of a pending promise, and gives its index. A run takes it as a message.
   * Throws `ConflictError` if the promise has settled, or the key has been used for other content.
   */
  async send<Input>(promise: PromiseRef, topic: string, value?: unknown, options: SendOptions<Input> = {}): Promise<number> {
    return (await this.#send(requests.send(promise, topic, value, options), options)).index;
  }

  /** Sends a message, and waits for the reply. Throws `RejectedError` if it is refused or gets none. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- Naming the reply's type leaves this one uninferred.
  async ask<T = unknown, Input = any>(
    promise: PromiseRef, topic: string, value?: unknown, options: AskOptions<Input> = {},
  ): Promise<Stored<T>> {
    const request = requests.ask(promise, topic, value, options);
    const signal = checkSignal(options.signal);
    signal?.throwIfAborted();
    return this.wait((await this.#send(request, options, signal)).ask, { signal });
  }

  /**
   * Gives a topic's items once each and in order, through any outage. It ends once the promise is
   * fulfilled, and throws `RejectedError` after the last item if it is rejected.
   */
  read<T = unknown>(promise: PromiseRef, topic: string, options: ReadOptions = {}): AsyncGenerator<Item<Stored<T>>, void> {
    const items = readItems(this.#connection, requests.read(promise, topic, options), checkSignal(options.signal));
    return items as AsyncGenerator<Item<Stored<T>>, void>;
  }

  /** Gives the value of a topic's last item that is no reset, if it has one. It does not wait. */
  async last<T = unknown>(promise: PromiseRef, topic: string): Promise<Stored<T> | undefined> {
    return (await readLast(this.#connection, requests.topicOf(promise, topic))) as Stored<T> | undefined;
  }

  /** Gives an unguessable URL from which a browser's `EventSource` can read one topic, from any origin. */
  async streamUrl(promise: PromiseRef, topic: string): Promise<string> {
    const request = v1.StreamUrlRequest.encode({ namespace: this.#connection.settings.namespace, ...requests.topicOf(promise, topic) });
    return (await this.#connection.read<v1.StreamUrlResponse>("StreamUrl", request.finish(), v1.StreamUrlResponse, "bounded")).url;
  }

  /** Streams settlements in order, once each and with no gaps, through any outage. */
  watch<T = unknown>(options: WatchOptions = {}): Watch<T> {
    return new Watch(this.#connection, requests.watch(options), checkSignal(options.signal));
  }

  /** Reads the promises that the filters select, a page at a time. */
  async *list<T = unknown>(options: ListOptions = {}): AsyncGenerator<Snapshot<T>, void> {
    const request = requests.list(options);
    const signal = checkSignal(options.signal);
    let left = options.limit ?? Infinity;
    const pages = this.#pages<v1.ListResponse>("List", v1.ListResponse, signal,
      (page) => v1.ListRequest.encode({ ...request, ...page }).finish());
    for await (const { promises } of pages) {
      for (const promise of promises) {
        yield (await this.#snapshot(promise, signal)) as Snapshot<T>;
        if (--left === 0) return;
      }
    }
  }

  /** Reads the ids of a join's inputs. */
  async inputs(join: PromiseRef): Promise<string[]> {
    const id = requests.idOf("id", join);
    let ids: string[] = [];
    const pages = this.#pages<v1.ListInputsResponse>("ListInputs", v1.ListInputsResponse, undefined,
      (page) => v1.ListInputsRequest.encode({ id, ...page }).finish());
    for await (const { inputs } of pages) ids = ids.concat(inputs);
    return ids;
  }

  /** Reads the queues that have a task, a setting or an idle worker. */
  async queues(): Promise<QueueStatus[]> {
    const found: QueueStatus[] = [];
    const pages = this.#pages<v1.ListQueuesResponse>("ListQueues", v1.ListQueuesResponse, undefined,
      (page) => v1.ListQueuesRequest.encode(page).finish());
    for await (const { queues } of pages) found.push(...queues.map(queueOf));
    return found;
  }

  /** Gives an unguessable URL that a third party can POST to, to resolve a deferred or to send to a `topic`. */
  async callbackUrl(promise: PromiseRef, options: CallbackOptions = {}): Promise<string> {
    const { namespace } = this.#connection.settings;
    const request = { namespace, id: requests.idOf("id", promise), options: requests.callbackOptions(options) };
    const response = await this.#connection.read<v1.CallbackUrlResponse>(
      "CallbackUrl", v1.CallbackUrlRequest.encode(request).finish(), v1.CallbackUrlResponse, "bounded");
    if (request.options && !response.hasOptions) throw tooOldError();
    return response.url;
  }

  /** Starts a worker, which runs `handler` for each task of the queue until it is drained or stopped. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- A handler need not declare its input.
  work<Input = any>(queue: string, handler: Handler<Input>, options: WorkerOptions = {}): Worker {
    return this.#startWorker(queue, handler as Handler, options);
  }

  /**
   * Starts a run of a durable function, which any process that serves its version, or a higher one,
   * may execute. An input that does not fit the function's schema is refused, and nothing is sent.
   */
  async start<Input, Output>(
    callee: DurableFunction<Input, Output>, input: Input, options: SubmitOptions = {},
  ): Promise<RemotePromise<ResultOf<Output>>> {
    const { request: step, approve } = submissionOf(callee, input, options);
    return new RemotePromise(this, step.id, await this.#write({ step }, approve()));
  }

  /** Starts a worker for the runs of each durable function, or each version of one. */
  serve(functions: readonly DurableFunction[], options: ServeOptions = {}): Workers {
    checkOptions(options, ["concurrency", "linger", "grace", "name", "onError", "signal"]);
    const { linger = 250, grace = 10_000, concurrency = 100, ...rest } = options;
    const serving = {
      connection: this.#connection, linger: checkDuration("linger", linger), grace: checkDuration("grace", grace),
      onError: options.onError ?? logError,
    };
    const servers = checkFunctions(functions).map((each) => new FunctionServer(serving, each, workerName(options), concurrency));
    try {
      return new Workers(servers.map((server) =>
        this.#startWorker(server.fn.name, (task) => server.handle(task), { concurrency, ...rest }, server)));
    } catch (error) {
      for (const server of servers) server.onDrain();
      throw error;
    }
  }

  /**
   * Replays every pending run of each function against this code, whatever version the run is on.
   * It takes no lease, runs no body and writes nothing, so it can run before a deploy.
   */
  async check(functions: readonly DurableFunction[]): Promise<CheckResult[]> {
    const results: CheckResult[] = [];
    for (const fn of checkFunctions(functions)) {
      const pages = this.#pages<v1.ListResponse>("List", v1.ListResponse, undefined,
        (page) => v1.ListRequest.encode({ queue: fn.name, state: v1.State.STATE_PENDING, ...page }).finish());
      for await (const { promises } of pages) {
        for (let at = 0; at < promises.length; at += CHECKS_AT_ONCE) {
          const some = promises.slice(at, at + CHECKS_AT_ONCE).map(({ id }) => checkRun(this.#connection, fn, id));
          results.push(...(await Promise.all(some)).filter((result) => result !== undefined));
        }
      }
    }
    return results;
  }

  /** Hands a pending run to another version of its function. Zero is the function with no version. */
  async move(run: PromiseRef, version: number): Promise<WriteResult> {
    return this.#write({ move: { id: requests.idOf("id", run), version: checkCount("version", version) } });
  }

  /**
   * Makes a schedule, which starts a run of the function at each of its times until it is cancelled.
   * If it exists, this replaces its settings, so a program can call this at every start.
   * Each run goes to the highest version of the function that has a live worker.
   */
  schedule<Input>(id: string, callee: DurableFunction<Input>, options: ScheduleOptions & WithInput<Given<Input>>): Promise<Snapshot>;
  /** The same for any worker of a queue, in any language. */
  schedule(id: string, queue: string, options: ScheduleOptions & { input?: unknown }): Promise<Snapshot>;
  async schedule(id: string, callee: unknown, options: ScheduleOptions & { input?: unknown }): Promise<Snapshot> {
    const { request, input, submitOptions } = schedules.setSchedule(id, options);
    const { request: step, approve } = submissionOf(callee, input, submitOptions);
    // The runs are no part of the span in which a program happened to set their schedule.
    // Nor do they need the function's version: after a rollback, such a run would wait for ever.
    const setSchedule = { ...request, submit: { ...step, id: undefined, trace: undefined, minVersion: submitOptions.minVersion } };
    const { result, promise } = await this.#apply({ setSchedule }, approve());
    const stored = await this.#snapshot(sent(promise));
    if (result === v1.WriteResult.WRITE_RESULT_CONFLICT) throw new ConflictError(stored);
    return stored;
  }

  /** Makes a schedule skip its times until it is resumed. */
  async pauseSchedule(schedule: PromiseRef): Promise<WriteResult> {
    return this.#write({ controlSchedule: { id: requests.idOf("id", schedule), paused: true } });
  }

  async resumeSchedule(schedule: PromiseRef): Promise<WriteResult> {
    return this.#write({ controlSchedule: { id: requests.idOf("id", schedule), paused: false } });
  }

  /**
   * Makes a run of a schedule now, even if that is paused. While an earlier run is pending, the overlap
   * "skip" throws `ConflictError`, and "wait" gives a handle whose `result` needs `allowMissing`.
   */
  async runSchedule<T = unknown>(schedule: PromiseRef): Promise<RemotePromise<T>> {
    return new RemotePromise(this, (await this.#control(schedules.runNow(schedule))).manualRun);
  }

  /** Makes a run for each of a schedule's times in a stretch that has had none. Gives how many those are. */
  async backfill(schedule: PromiseRef, options: BackfillOptions): Promise<number> {
    return (await this.#control(schedules.backfill(schedule, options))).backfilled;
  }

  /** Skips every time that waits for its run. A run that has been submitted goes on. */
  async clearSchedule(schedule: PromiseRef): Promise<WriteResult> {
    return this.#write({ controlSchedule: schedules.clear(schedule) });
  }

  /**
   * Moves the namespace's time on, by a duration or to a time, and gives the new time. It stops at each
   * time that is due until the workers have nothing left to do. The server must have a test clock.
   * Writes that this client has begun are applied first.
   */
  async advance(when: Duration | Date, options: AdvanceOptions = {}): Promise<Date> {
    const request = v1.AdvanceRequest.encode({ namespace: this.#connection.settings.namespace, ...requests.advance(when, options) });
    const { time } = await this.#connection.callAfterWrites<v1.AdvanceResponse>("Advance", request.finish(), v1.AdvanceResponse);
    return sent(dateOf(time));
  }

  /** Stops the workers, lets the writes in flight finish, ends the watches, and fails the waits. */
  close(): Promise<void> {
    const stops = [...this.#workers].map((worker) => worker.stop());
    const close = () => this.#connection.close();
    return (this.#closed ??= stops.length > 0 ? Promise.allSettled(stops).then(close) : close());
  }

  #startWorker(queue: string, handler: Handler, options: WorkerOptions, durable?: DurableWork): Worker {
    if (this.#closed) throw closedError();
    const worker: Worker = new Worker(
      this.#connection, queue, handler, options, () => this.#workers.delete(worker), durable);
    this.#workers.add(worker);
    return worker;
  }

  async #apply(
    operation: v1.Operation.$Properties, approval?: Promise<unknown>, signal?: AbortSignal, brief?: true,
  ): Promise<v1.Answer> {
    return sent((await this.#connection.callInOrder({ operation, brief }, "bounded", signal, approval)).answer);
  }

  async #write(operation: v1.Operation.$Properties, approval?: Promise<unknown>): Promise<WriteResult> {
    const { result, promise } = await this.#apply(operation, approval, undefined, true);
    if (result === v1.WriteResult.WRITE_RESULT_APPLIED) return "applied";
    if (result === v1.WriteResult.WRITE_RESULT_DUPLICATE) return "duplicate";
    const stored = await this.#snapshot(sent(promise));
    const [request] = Object.values(operation) as v1.CreateRequest.$Properties[];
    throw new ConflictError(stored, Boolean(request?.leaseToken) && stored.id === request?.parent);
  }

  async #send<Input>(
    request: ReturnType<typeof requests.send>, { start, input, startOptions = {} }: SendOptions<Input>, signal?: AbortSignal,
  ): Promise<v1.Item> {
    const { id, topic, key } = request;
    const submission = start === undefined ? undefined : submissionOf(start, input, startOptions);
    const send = submission ? { ...request, start: { ...submission.request, id: undefined } } : request;
    const { result, item, promise } = await this.#apply({ send }, submission?.approve(), signal);
    if (result !== v1.WriteResult.WRITE_RESULT_CONFLICT) return sent(item);
    if (!item) throw new ConflictError(await this.#snapshot(sent(promise)), false, `${quote(id)} has ended, so it takes no more items`);
    const stored = await this.get(id).catch((error: unknown) => {
      if (!hasCode(error, "permission-denied")) throw error;
      return this.#snapshot(new v1.Promise({ id }));
    });
    throw new ConflictError(stored, false, `item ${item.index} of ${quote(topic)} of ${quote(id)} has the key ${quote(key)}, but other content`);
  }

  async #control(controlSchedule: v1.ControlScheduleRequest.$Properties): Promise<v1.ScheduleDetail> {
    const { result, promise } = await this.#apply({ controlSchedule });
    if (result !== v1.WriteResult.WRITE_RESULT_CONFLICT) return sent(promise?.schedule);
    const stored = await this.#snapshot(sent(promise));
    if (stored.state !== "pending") throw new ConflictError(stored);
    const id = quote(stored.id);
    throw new ConflictError(stored, false,
      `the schedule ${id} skipped the run, since an earlier run is pending; find it with list({ schedule: ${id}, state: "pending" })`);
  }

  async #join<T>(kind: v1.Kind, inputs: Inputs, options: JoinOptions = {}, count?: number) {
    const join = requests.join(kind, inputs, options, count);
    return new RemotePromise<T>(this, join.id, await this.#write({ join }));
  }

  #snapshot(promise: v1.Promise, signal?: AbortSignal): Snapshot | Promise<Snapshot> {
    return fetchSnapshot({ connection: this.#connection, policy: "bounded", signal }, promise);
  }

  async *#pages<Page extends { nextPageToken: string }>(
    method: string, type: Decoder<Page>, signal: AbortSignal | undefined,
    encode: (page: { namespace: string; pageToken: string }) => Uint8Array,
  ): AsyncGenerator<Page> {
    const { namespace } = this.#connection.settings;
    let pageToken = "";
    do {
      const page = await this.#connection.read(method, encode({ namespace, pageToken }), type, "bounded", signal);
      yield page;
      pageToken = page.nextPageToken;
    } while (pageToken);
  }
}
