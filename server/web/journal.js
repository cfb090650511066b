// Reads a run's journal. It is read whole once, a few pages at a time, and then only for what is new.

/** @import {Api, Entry, JournalPage, Run, Snapshot} from "./api.js" */

import { topicOperationOf } from "./topic_operations.js";
import { outline } from "./words.js";

/**
 * One redo of an operation, with no `entry` if the server has none or it has not been read.
 * `position` is where the events begin it, if they do. `turn` says which of the run's outcomes its
 * own was, from 1, if anything came between its beginning and that. A reply has the entry of the
 * `take` whose message it answers.
 * @typedef {{name: string, type: string, entry?: Entry, position?: number, turn?: number,
 *   take?: Entry}} Operation
 */

const MOST_PAGES_AT_ONCE = 3;
// Their promises do not tell all: a step has its attempts in its entry, and a take its message.
const TOLD_BY_NEWS = ["step", "take"];

/** @param {Entry} entry */
export const isPending = ({ promise }) => promise.state === "pending";

/**
 * Keeps only the outline of a value, since a journal's values may be gigabytes in all.
 * @param {Entry} entry
 * @returns {Entry}
 */
function abridged(entry) {
  if (isPending(entry)) return entry;
  const promise = { ...entry.promise, value: undefined, reason: undefined };
  if (entry.type === "start" && promise.form === "text" && promise.state === "fulfilled")
    return { ...entry, outcome: "", started: String(entry.promise.value), promise };
  // A slice of a string would keep the whole of it alive.
  return { ...entry, outcome: structuredClone(outline(entry.promise)), promise };
}

/**
 * What has been read of a run's journal holds for as long as this stays the same. A hold marks
 * entries that have settled, and makes no new edition.
 * @param {Snapshot} run
 */
const identityOf = (run) => `${run.create_time} ${run.run?.edition} ${run.stage === "held"}`;

export class Journal {
  /** @type {JournalPage["events"]} */
  events = [];
  /** By id. @type {Map<string, Entry>} */
  entries = new Map();
  /** Whether the events have been read to their end. */
  hasAllEvents = false;
  /** Whether the entries have too, at least once. */
  isWhole = false;
  #identity = "";
  #revision = 0;
  /** How many of the next events to arrive are known already. */
  #repeats = 0;
  /**
   * The reading that is under way, with the token of its next page.
   * @type {Record<string, string | number> | undefined}
   */
  #reading;

  /** @param {Api} api */
  constructor(api) {
    this.api = api;
  }

  /** Whether there are pages still to read. */
  get lags() {
    return this.#reading !== undefined;
  }

  get #isAtStart() {
    return !this.isWhole && !this.#reading?.page_token;
  }

  /**
   * @param {Snapshot} run
   * @param {number} [mostPages]
   * @returns {Promise<Snapshot>} The run, which is read again if its journal was rewritten meanwhile.
   */
  async read(run, mostPages = MOST_PAGES_AT_ONCE) {
    if (identityOf(run) !== this.#identity) this.#forget(identityOf(run));
    this.#reading ??= this.isWhole ? this.#askForNews() : { after_position: 0 };
    for (let pages = 0; this.#reading && pages < mostPages; pages++) {
      /** @type {JournalPage} */
      const page = await this.api.read("journal", { id: run.id, forms: true, ...this.#reading });
      // A run may restart too often to be read twice in one round, so this goes on with the new one.
      if (page.run.restarts !== run.run?.restarts && this.#isAtStart) {
        run = { ...run, run: page.run };
        this.#identity = identityOf(run);
      }
      if (page.run.edition !== run.run?.edition) {
        const rewritten = await this.api.get(run.id);
        return rewritten.run ? this.read(rewritten, mostPages) : rewritten;
      }
      this.#take(page, this.#reading);
    }
    return run;
  }

  /** @param {string} identity */
  #forget(identity) {
    this.#identity = identity;
    this.events = [];
    this.entries = new Map();
    this.hasAllEvents = this.isWhole = false;
    this.#reading = undefined;
    this.#repeats = 0;
  }

  // An attempt starts with no new event or revision, and the server gives pending entries only along
  // with events. So while a step is pending, this asks for the last event again.
  #askForNews() {
    const awaitsStep = this.operations().some(
      ({ type, entry }) => type !== "patch" && (!entry || (type === "step" && isPending(entry))),
    );
    if (awaitsStep) this.#repeats = Math.min(1, this.events.length);
    return { after_position: this.events.length - this.#repeats, after_revision: this.#revision };
  }

  /**
   * @param {JournalPage} page
   * @param {Record<string, string | number>} reading
   */
  #take({ events, entries, revision, next_page_token }, reading) {
    this.events = this.events.concat(events.slice(this.#repeats));
    this.#repeats = 0;
    for (const entry of entries) this.#learn(entry);
    this.hasAllEvents ||= entries.length > 0 || !next_page_token;
    this.#reading = next_page_token ? { ...reading, page_token: next_page_token } : undefined;
    if (next_page_token) return;
    this.#revision = revision;
    this.isWhole = true;
  }

  /** @param {Entry} entry */
  #learn(entry) {
    const known = this.entries.get(entry.promise.id);
    if (known && !isPending(known) && isPending(entry)) return;
    // News that comes with no event has no marks.
    const { set_aside, holds_run, after_failure } = known ?? {};
    this.entries.set(entry.promise.id, abridged({ set_aside, holds_run, after_failure, ...entry }));
  }

  /**
   * Reads what the journal's news leaves out: the stage of a call, and a promise that was settled
   * before the run asked for it.
   * @param {Snapshot} run
   * @param {Operation[]} operations
   */
  async readPromises({ id, run }, operations) {
    const sought = operations.filter(({ type, entry }) =>
      entry ? !TOLD_BY_NEWS.includes(type) && isPending(entry) : type === "promise" && this.isWhole,
    );
    const promises = await this.api.getAll(
      sought.map(({ name, entry }) => entry?.promise.id ?? `${id}/${run?.round_prefix ?? ""}${name}`),
    );
    sought.forEach(({ name, type, entry = { name, type, place: 0, redo: 0 } }, i) => {
      const promise = { ...promises[i], input: undefined };
      if (promise.parent === id) this.#learn({ ...entry, promise });
    });
  }

  /**
   * The operations in the order in which they began, each after its redos that were set aside. Then
   * come the entries that no event begins, in the order in which they were made.
   */
  operations() {
    const made = [...this.entries.values()].sort((a, b) => a.place - b.place);
    /** @type {Map<string, Entry[]>} */
    const redos = new Map();
    for (const entry of made) redos.get(entry.name)?.push(entry) ?? redos.set(entry.name, [entry]);
    const stored = (/** @type {Entry} */ entry) => ({ name: entry.name, type: entry.type ?? "", entry });
    /** @type {Operation[]} */
    const operations = [];
    /** @type {Map<string, Operation>} */
    const begun = new Map();
    let turn = 0;
    this.events.forEach(({ name, begins }, position) => {
      if (!begins) {
        const operation = begun.get(name);
        turn++;
        if (operation && operation.position !== position - 1) operation.turn = turn;
        return;
      }
      const entries = redos.get(name) ?? [];
      const entry = entries.findLast(({ set_aside }) => !set_aside);
      const { topic, number } = topicOperationOf({ name, type: begins }) ?? {};
      const take = begins === "reply" ? redos.get(`take#${topic}#${number}`)?.at(-1) : undefined;
      const operation = { name, type: begins, entry, position, take };
      begun.set(name, operation);
      operations.push(...entries.filter((each) => each !== entry).map(stored), operation);
    });
    return operations.concat(made.filter(({ name }) => !begun.has(name)).map(stored));
  }
}

/**
 * Reads a run as it is now, with all of its journal.
 * @param {Api} api
 * @param {string} id
 */
export async function readWhole(api, id) {
  const journal = new Journal(api);
  const found = await api.get(id);
  const run = found.run ? await journal.read(found, Infinity) : found;
  if (run.error) throw new Error(run.error);
  return { run, journal };
}

/** The entry of one child of a run, found without reading the rest of the journal. */
export class OwnEntry {
  /** @type {Entry | undefined} */
  #entry;
  #readFor = "";

  /** @param {Api} api */
  constructor(api) {
    this.api = api;
  }

  /**
   * @param {Snapshot} child
   * @param {Snapshot} parent
   * @returns {Promise<Entry | undefined>} Nothing if the child stands for no operation.
   */
  async read(child, parent) {
    if (!parent.run || child.run?.undoes) return undefined;
    const standing = `${identityOf(parent)} ${child.revision}`;
    if (!child.revision || standing !== this.#readFor) {
      this.#entry = await this.#search(child, parent.id, parent.run);
      this.#readFor = standing;
    }
    return this.#entry;
  }

  /**
   * The entries that are pending come first, and then the others by revision.
   * @param {Snapshot} child
   * @param {string} id
   * @param {Run} run
   */
  async #search(child, id, { position, revision }) {
    // Marks and pending entries come only with an event, or with the whole journal.
    const part = position > 0 && {
      after_position: position - 1,
      after_revision: child.revision ? child.revision - 1 : revision,
    };
    let page_token = "";
    do {
      /** @type {JournalPage} */
      const { entries, next_page_token = "" } = await this.api.read("journal", { id, ...part, page_token });
      const entry = entries.find(({ promise }) => promise.id === child.id);
      if (entry || (entries.at(-1)?.promise.revision ?? 0) > (child.revision ?? Infinity)) return entry;
      page_token = next_page_token;
    } while (page_token);
    return undefined;
  }
}
