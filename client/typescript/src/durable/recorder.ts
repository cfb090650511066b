// Keeps the server's journal and an execution's copy of it in step, under one lease.

import type { Connection } from "../rpc/connection.js";
import { insist } from "../rpc/insist.js";
import type { Task } from "../task.js";
import { v1 } from "../wire/messages.js";
import { MAX_ACTIONS } from "./batch.js";
import type { Attempt } from "./body.js";
import { type Call, journalIn, readJournal, type WholeJournal } from "./calls.js";
import type { Execution } from "./execution.js";

type Actions = v1.Action.$Properties[];

export class Recorder {
  /** The position up to which bodies may start before their beginnings are recorded. */
  #openTurn: number | undefined;
  /** The position up to which events have been sent, whether or not the server has answered. */
  #sent = 0;
  #following: AbortController | undefined;
  #news: PromiseSettledResult<WholeJournal> | undefined;
  #isClosed = false;
  readonly #call: Call;

  constructor(private readonly connection: Connection, private readonly task: Task, private readonly execution: Execution) {
    this.#call = (request) => insist(connection, request, () => !this.#isClosed && !task.held.withdrawn);
  }

  /** Reads what the run has done, for an execution that starts from the top. */
  async load(run: v1.RunDetail): Promise<void> {
    const { journal } = this.execution;
    const isEmpty = run.position === 0 && this.task.held.message.childCount === 0;
    const whole = isEmpty ? undefined : await readJournal(this.#call, { id: this.task.id });
    journal.follow(whole?.run ?? run, whole?.events ?? []);
    if (whole) this.#learn(whole);
    if (!journal.isPast) this.#openTurn = 0;
  }

  /** Reads what has happened since an execution was suspended. */
  async catchUp(): Promise<void> {
    const { journal } = this.execution;
    const news = await this.#read({ afterPosition: journal.position });
    journal.extend(news.run, news.events);
    this.#learn(news);
    if (news.events.length > 0) this.execution.reorder();
  }

  /** Whether the server has all the events that must be on record before a plain step starts. */
  get allowsBodies(): boolean {
    const { trace, recorded, departed } = this.execution.journal;
    if (departed) return false;
    if (recorded === trace.length) return true;
    return this.#openTurn !== undefined &&
      trace.slice(this.#openTurn).every(({ begins }) => begins === v1.OperationType.OPERATION_TYPE_STEP);
  }

  get isComplete(): boolean {
    const { trace, recorded, departed } = this.execution.journal;
    return !departed && recorded === trace.length;
  }

  /**
   * Sends the new events with some actions. Returns false if the run is no longer this worker's.
   * @param mayHandOver Whether the server may put the one step that ends here next in the journal, if the function
   *   waits for nothing else.
   */
  async record(actions: Actions, mayHandOver = false): Promise<boolean> {
    const { execution } = this;
    const { journal } = execution;
    const { trace, departed, revision } = journal;
    const [position, length] = [departed ? 0 : journal.recorded, trace.length];
    const isAlone = execution.outstanding.size === 1 && !execution.next;
    const handOverAfter = mayHandOver && isAlone && !departed && !journal.expected ? revision : undefined;
    const name = actions[0]?.name ?? "";
    const value = actions[0]?.step?.value;
    const answer = await this.#write({
      position, actions, events: trace.slice(position), handOverAfter,
      brief: handOverAfter !== undefined && value && !value.blob ? true : undefined,
      replay: departed ? { ended: Boolean(execution.end), unreached: journal.run.unordered ? execution.unreached : "" } : undefined,
    });
    if (answer.result === v1.WriteResult.WRITE_RESULT_CONFLICT) return false;
    const ownCopy = answer.journal?.handedOver ? value : undefined;
    const written = ownCopy && answer.journal ? answer.journal : journalIn(answer);
    const isHandedOver = Boolean(ownCopy) || (!departed && !journal.expected && (written.run?.position ?? 0) > length);
    this.#openTurn = isHandedOver ? length + 1 : undefined;
    journal.run = written.run ?? journal.run;
    journal.recorded = Math.max(journal.recorded, length);
    if (isHandedOver) journal.expectTurnOf(name);
    if (ownCopy) execution.learnOwnCopy(name, ownCopy);
    if (departed) {
      const rest = await this.#read({ afterPosition: length });
      journal.follow(rest.run, rest.events);
      this.#learn(rest);
    } else if (written.previousRevision > revision) {
      this.#learn(await this.#read({}));
    }
    execution.learn(written.entries);
    journal.revision = Math.max(journal.revision, written.revision);
    if (departed) execution.reorder();
    // The function has gone on by itself meanwhile, as after awaiting what is not durable.
    if (trace.length > length && (departed || isHandedOver)) journal.departed = journal.needsVerdict = true;
    return true;
  }

  /** Leaves the new events and the last actions, if there are any, to go with the task's answer. */
  recordWithAnswer(actions: Actions): void {
    const { trace, recorded } = this.execution.journal;
    if (actions.length === 0 && recorded === trace.length) return;
    this.task.held.record = this.#requestOf({ position: recorded, events: trace.slice(recorded), actions });
  }

  /** Says that bodies are running, and waits for no answer. What is lost goes with the next record. */
  mention(attempts: Attempt[]): void {
    const { trace, recorded, departed } = this.execution.journal;
    if (departed || (recorded < trace.length && !this.allowsBodies)) return;
    for (let at = 0; at < attempts.length; at += MAX_ACTIONS) {
      const position = Math.max(recorded, this.#sent);
      const actions = attempts.slice(at, at + MAX_ACTIONS).map(({ action }) => action);
      this.#sent = trace.length;
      this.#write({ position, actions, events: trace.slice(position) }).catch(() => {});
    }
  }

  /** Stores the ends of steps with undos, after the run has been rejected. */
  async recordLate(actions: Actions): Promise<void> {
    await insist(this.connection, { operation: { record: this.#requestOf({ actions }) } }, () => true);
  }

  /** Waits for outcomes that others bring about, and calls `onNews` when `takeNews` has some. */
  follow(onNews: () => void): void {
    if (this.#following || this.#news) return;
    const { signal } = (this.#following = new AbortController());
    const call: Call = (request) => insist(this.connection, request, () => !signal.aborted, signal);
    const request = { id: this.task.id, afterRevision: this.execution.journal.revision, wait: true };
    void Promise.allSettled([readJournal(call, request)]).then(([news]) => {
      this.#following = undefined;
      if (signal.aborted) return;
      this.#news = news;
      onNews();
    });
  }

  // News is taken in only between records, whose answers might otherwise overwrite it.
  takeNews(): void {
    const news = this.#news;
    this.#news = undefined;
    if (news?.status === "rejected") throw news.reason;
    if (news) this.#learn(news.value);
  }

  close(): void {
    this.#isClosed = true;
    this.#following?.abort(null);
  }

  #requestOf(fields: v1.RecordRequest.$Properties): v1.RecordRequest.$Properties {
    const { id, leaseToken, held } = this.task;
    return { id, leaseToken, restarts: held.message.run?.restarts, ...fields };
  }

  #write(fields: v1.RecordRequest.$Properties): Promise<v1.Answer> {
    return this.#call({ operation: { record: this.#requestOf(fields) } });
  }

  #read(request: v1.ReadJournalRequest.$Properties): Promise<WholeJournal> {
    return readJournal(this.#call, { id: this.task.id, afterRevision: this.execution.journal.revision, ...request });
  }

  #learn({ entries, revision }: WholeJournal): void {
    const { journal } = this.execution;
    this.execution.learn(entries);
    journal.revision = Math.max(journal.revision, revision);
  }
}
