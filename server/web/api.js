// The server's HTTP API. URLs are relative, so that a proxy may put the page under any path.

import { onTestClock } from "./clock.js";

/**
 * A promise as the API gives it, or with the state "unknown", why it did not.
 * @typedef {{
 *   id: string, kind: string, state: string, revision?: number, value?: unknown, reason?: unknown,
 *   cause?: string, origin?: string, type?: string, tags?: Record<string, string>,
 *   input_count?: number, settled_count?: number, count?: number, cancel_losers?: boolean,
 *   source?: string, queue?: string, catch_queue?: string, task_queue?: string, stage?: string,
 *   attempts?: number, max_attempts?: number, last_failure?: string, heartbeat?: string,
 *   adopted?: string, decided_by?: string, implicit?: boolean, create_time?: string,
 *   settle_time?: string, deadline?: string, fire_time?: string, parent?: string,
 *   child_count?: number, lease?: string, hold?: boolean, attempt_timeout?: string,
 *   backoff?: string, max_backoff?: string, stage_end_time?: string, awaited_count?: number,
 *   input?: unknown, input_type?: string, history?: Attempt[], error?: string, abridged?: boolean,
 *   form?: string, size?: number, input_form?: string, input_size?: number, run?: Run,
 *   min_version?: number, topics?: Topic[], group?: string, priority?: number, schedule?: string,
 *   scheduled_time?: string, submit?: Partial<Snapshot>,
 * } & ScheduleDetail} Snapshot
 * @typedef {{cron?: string, zone?: string, every?: string, overlap?: "skip" | "wait" | "allow" | "replace",
 *   catch_up?: "latest" | "all" | "none", jitter?: string, run_timeout?: string, paused?: boolean,
 *   next_times?: string[], runs?: number, last_run?: string, waiting?: number, skipped?: number,
 *   skips?: Skip[], manual_run?: string, backfilled?: number, problem?: string}} ScheduleDetail
 * @typedef {{first: string, last: string, count: number,
 *   cause: "overlap" | "missed" | "paused" | "taken" | "cleared"}} Skip
 * @typedef {{version: number, position: number, edition: number, revision: number,
 *   unordered?: boolean, undo?: string, undoes?: string, divergence?: string, restarts?: number,
 *   round_prefix?: string}} Run
 * @typedef {{name: string, count: number, unread?: number}} Topic
 * @typedef {{index: number, time: string, value?: unknown, form?: string, type?: string, size?: number,
 *   message?: boolean, ask?: string, step?: string, attempt?: number, reset?: boolean,
 *   reset_from?: number}} Item
 * @typedef {{items: Item[], next: number, cursor: string}} TopicPage
 * @typedef {{name: string, type?: string, place: number, redo: number, promise: Snapshot,
 *   key?: string, attempt?: number, history?: Attempt[], retry_time?: string, set_aside?: boolean,
 *   needs_undo?: boolean, holds_run?: boolean, after_failure?: boolean, error_name?: string,
 *   error_code?: string, message?: Item, outcome?: string, started?: string}} Entry
 *   The last two are the console's own: the outline of a value that it has not kept, or for a start
 *   the id that it gave.
 * @typedef {{run: Run, events: {name: string, begins?: string}[], entries: Entry[], revision: number,
 *   next_page_token?: string}} JournalPage
 * @typedef {{version: number, runs: number, has_worker: boolean}} QueueVersion
 * @typedef {{start_time: string, end_time?: string, worker?: string, failure?: string}} Attempt
 * @typedef {{name: string, queued: number, leased: number, backing_off: number,
 *   idle_workers: number, held?: number, delayed?: number, suspended?: number, paused?: boolean,
 *   concurrency?: number, rate?: string, versions?: QueueVersion[], group_concurrency?: number,
 *   group_rate?: string, group_runs?: number, group_count?: number, groups?: QueueGroup[],
 *   limit?: Limit}} Queue
 * @typedef {{name: string, tasks: number, queued?: number, leased?: number, runs?: number,
 *   limit?: Limit}} QueueGroup
 * @typedef {"paused" | "concurrency" | "rate" | "group-concurrency" | "group-rate" | "group-runs"} Limit
 * @typedef {{rejected: number, fulfilled: number, queued: number}} Followers
 * @typedef {{count: number, skipped_count: number, skipped: {id: string, reason: string}[],
 *   followers?: Followers}} Affected
 * @typedef {{version: string, store: string, revision: number, pending: number, queues: Queue[],
 *   namespaces: string[], confined?: boolean, not_ready?: string, test_time?: string}} Status
 * @typedef {{count: number, ids: string[]}} Tally
 * @typedef {{ends: Tally, held: Tally, held_below: Tally, queues: Queue[], omits_queues?: boolean,
 *   truncated?: boolean, leaves_scope?: boolean}} Survey
 * @typedef {{nodes: {promise: Snapshot, limit?: Limit}[], truncated: boolean, leaves_scope?: boolean,
 *   survey: Survey}} Explanation
 * @typedef {Record<string, string | string[] | number | boolean | undefined>} Parameters
 */

const TOKEN_KEY = "promised-token";
export const MOST_OPERATIONS = 10_000;
const MOST_QUEUES = 20_000;
export const LARGEST_PAGE = 1000;
// A page may be short, or empty, when the filters select little.
const MOST_PAGES_AT_ONCE = 40;
// For how long the server may be silent before a call is given up.
const READ_PATIENCE_MILLISECONDS = 15_000;
const WRITE_PATIENCE_MILLISECONDS = 120_000;
const UNCERTAIN_CODES = ["UNAVAILABLE", "DEADLINE_EXCEEDED", "INTERNAL", "UNKNOWN"];

export class ApiError extends Error {
  /** @param {{code: string, message: string}} error */
  constructor({ code, message }) {
    super(message);
    this.code = code;
  }
}

/** The error for a call whose answer did not arrive. */
const unanswered = (/** @type {string} */ message) => new ApiError({ code: "UNAVAILABLE", message });

/** @param {unknown} error */
export const messageOf = (error) => /** @type {Error} */ (error).message;

/**
 * Whether a write that failed in this way may have been applied all the same.
 * @param {unknown} error
 */
export const isUncertain = (error) => error instanceof ApiError && UNCERTAIN_CODES.includes(error.code);

/** An idempotency key, for a write that must take effect once however often it is sent. */
export const randomKey = () => `console-${crypto.getRandomValues(new Uint32Array(4)).join("-")}`;

export const token = {
  get: () => sessionStorage.getItem(TOKEN_KEY),
  /** @param {string} secret */
  set: (secret) => sessionStorage.setItem(TOKEN_KEY, secret),
  forget: () => sessionStorage.removeItem(TOKEN_KEY),
};

/**
 * Where the browser can, a number that a double would change keeps its text.
 * @param {string} text
 */
function parse(text) {
  const raw = /** @type {{rawJSON?: (text: string) => unknown}} */ (JSON).rawJSON;
  /** @type {(key: string, value: unknown, context?: {source?: string}) => unknown} */
  const keep = (_, value, context) =>
    raw && typeof value === "number" && context?.source && context.source !== String(value)
      ? raw(context.source)
      : value;
  return JSON.parse(text, keep);
}

/** @param {number} milliseconds */
export const sleep = (milliseconds) => new Promise((wake) => setTimeout(wake, milliseconds));

/**
 * Makes a request, and gives it up once nothing has arrived for `patience` milliseconds.
 * @param {string} url
 * @param {RequestInit & {signal: AbortSignal}} request
 * @param {number} patience
 */
async function exchange(url, request, patience) {
  const silence = new AbortController();
  let timer = setTimeout(() => silence.abort(), patience);
  try {
    const signal = AbortSignal.any([request.signal, silence.signal]);
    // With the cache in use, a window would wait behind another's request for the same URL.
    const response = await fetch(url, { ...request, signal, cache: "no-store" });
    const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
    let text = "";
    for (let chunk; (chunk = await reader?.read()) && !chunk.done;) {
      text += chunk.value;
      clearTimeout(timer);
      timer = setTimeout(() => silence.abort(), patience);
    }
    return { status: response.status, text };
  } catch {
    request.signal.throwIfAborted();
    throw unanswered(
      silence.signal.aborted ? "The server does not answer." : "The server cannot be reached.",
    );
  } finally {
    clearTimeout(timer);
  }
}

/**
 * The calls of one view or dialog, in one namespace. They all end when `signal` is aborted. None
 * stays open, since all of a browser's windows share six connections to a server.
 */
export class Api {
  /**
   * @param {string} namespace
   * @param {AbortSignal} signal
   */
  constructor(namespace, signal) {
    this.namespace = namespace;
    this.signal = signal;
  }

  /**
   * @param {string} route
   * @param {Parameters} parameters
   * @param {unknown} body Unless it is undefined, it makes the call a POST.
   * @param {number} patience
   */
  async #send(route, parameters, body, patience) {
    const query = new URLSearchParams();
    for (const [name, value] of Object.entries({ namespace: this.namespace, ...parameters })) {
      for (const each of [value ?? []].flat()) if (each !== "") query.append(name, String(each));
    }
    const request = {
      method: body === undefined ? "GET" : "POST",
      headers: new Headers(token.get() ? { Authorization: `Bearer ${token.get()}` } : {}),
      body: JSON.stringify(body),
      signal: this.signal,
    };
    const { status, text } = await exchange(`v1/${route}?${query}`, request, patience);
    let answer;
    try {
      answer = parse(text);
    } catch {
      // The server always answers in JSON, so this came from a proxy.
    }
    if (answer?.error?.message) throw new ApiError(answer.error);
    if (answer && (status === 200 || status === 409)) return answer;
    const message = `Something in front of the server answered ${status}.`;
    throw status >= 400 && status < 500 ? new ApiError({ code: "REFUSED", message }) : unanswered(message);
  }

  /**
   * @param {string} route
   * @param {Parameters} [parameters]
   * @param {unknown} [body]
   */
  read(route, parameters = {}, body = undefined) {
    return this.#send(route, parameters, body, READ_PATIENCE_MILLISECONDS);
  }

  /**
   * Sends an operation, or its dry run.
   * @param {string} operation
   * @param {object} body
   */
  write(operation, body) {
    return this.#send(operation, {}, body, WRITE_PATIENCE_MILLISECONDS);
  }

  /**
   * @param {string} id
   * @returns {Promise<Snapshot>}
   */
  async get(id) {
    const [promise] = await this.getAll([id]);
    if (promise.form !== "reference" || !promise.input_form) return promise;
    // A large input can leave no room for the value, and a list gives promises without their inputs.
    const [listed] = (await this.list({ prefix: id, sort: "id" }, 1, "", 1)).promises;
    return listed?.revision === promise.revision ? { ...promise, ...listed } : promise;
  }

  /** @param {string[]} ids */
  async getAll(ids) {
    /** @type {Snapshot[]} */
    const promises = [];
    while (promises.length < ids.length) {
      const part = ids.slice(promises.length, promises.length + MOST_OPERATIONS);
      const answers = await this.read(
        "apply",
        { forms: true },
        part.map((id) => ({ op: "get", id })),
      );
      part.forEach((id, i) => {
        const { promise, error } = answers[i];
        if (error && !["NOT_FOUND", "PERMISSION_DENIED"].includes(error.code)) {
          throw new ApiError(error);
        }
        promises.push(promise ?? { id, kind: "", state: "unknown", error: error.message });
      });
    }
    return promises;
  }

  /**
   * Reads up to `most` promises. It gives fewer, with a `next` token, if the search grows long.
   * @param {Parameters} filters
   * @param {number} most
   * @param {string} [start] A page token.
   * @param {number} [mostPages] How many calls it may make.
   */
  async list(filters, most, start = "", mostPages = MOST_PAGES_AT_ONCE) {
    const [since, until] = [filters.since, filters.until].map((bound) => onTestClock(String(bound ?? "")));
    let next = start;
    /** @type {Snapshot[]} */
    const promises = [];
    for (let pages = 0; pages < mostPages && promises.length < most; pages++) {
      const page_size = Math.min(most - promises.length, LARGEST_PAGE);
      const page = await this.read("list", {
        ...filters,
        since,
        until,
        forms: true,
        page_size,
        page_token: next,
      });
      promises.push(...page.promises);
      next = page.next_page_token ?? "";
      if (!next) break;
    }
    return { promises, next };
  }

  /** Reads the queues by name. They are not `complete` if there are too many. */
  async queues() {
    /** @type {Queue[]} */
    const queues = [];
    let page_token = "";
    do {
      const page = await this.read("queues", { page_token });
      queues.push(...page.queues);
      page_token = page.next_page_token;
    } while (page_token && queues.length < MOST_QUEUES);
    return { queues, complete: !page_token };
  }

  /** @param {string} id A join. */
  async inputs(id) {
    /** @type {string[]} */
    let inputs = [];
    let page_token = "";
    do {
      const page = await this.read("list-inputs", { id, page_token });
      inputs = inputs.concat(page.inputs);
      page_token = page.next_page_token;
    } while (page_token);
    return inputs;
  }
}
