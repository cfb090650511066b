// The server's HTTP API. URLs are relative, so that a proxy may put the page under any path.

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
 *   input?: unknown, input_type?: string, history?: Attempt[], error?: string,
 * }} Snapshot
 * @typedef {{start_time: string, end_time?: string, worker?: string, failure?: string}} Attempt
 * @typedef {{name: string, queued: number, leased: number, backing_off: number,
 *   idle_workers: number, held?: number, delayed?: number, suspended?: number, paused?: boolean,
 *   concurrency?: number, rate?: string}} Queue
 * @typedef {{count: number, skipped_count: number, skipped: {id: string, reason: string}[]}} Affected
 * @typedef {{version: string, store: string, revision: number, oldest_revision: number,
 *   pending: number, queues: Queue[], namespaces: string[]}} Status
 * @typedef {{nodes: {promise: Snapshot, sources: number[]}[], truncated: boolean,
 *   leaves_scope?: boolean, queues: Queue[]}} Explanation
 * @typedef {Record<string, string | string[] | number | undefined>} Parameters
 */

/**
 * What hears a watch, from the revision `after` on. It gets each promise as JSON, so that it need
 * not parse the whole of a burst.
 * @typedef {{after?: number | string, onSettled: (json: string) => void,
 *   onLive?: (live: boolean) => void}} Listener
 */

const TOKEN_KEY = "promised-token";
const MOST_OPERATIONS = 10_000;
const MOST_QUEUES = 20_000;
const LARGEST_PAGE = 1000;
// A page may be short, or empty, when the filters select little.
const MOST_PAGES_AT_ONCE = 40;

export class ApiError extends Error {
  /** @param {{code: string, message: string}} error */
  constructor({ code, message }) {
    super(message);
    this.code = code;
  }
}

/** @param {unknown} error */
export const messageOf = (error) =>
  error instanceof TypeError ? "The server cannot be reached." : /** @type {Error} */ (error).message;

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
export function parse(text) {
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

/** The calls of one view, in one namespace. They all end when `signal` is aborted. */
export class Api {
  /** @type {Map<string, {selection: string, stop: AbortController}>} */
  #watches = new Map();

  /**
   * @param {string} namespace
   * @param {AbortSignal} [signal]
   */
  constructor(namespace, signal = new AbortController().signal) {
    this.namespace = namespace;
    this.signal = signal;
  }

  /**
   * @param {string} route
   * @param {Parameters} parameters
   * @param {unknown} [body] Makes it a POST.
   */
  async #send(route, parameters, body) {
    const query = new URLSearchParams();
    for (const [name, value] of Object.entries({ namespace: this.namespace, ...parameters })) {
      for (const each of [value ?? []].flat()) if (each !== "") query.append(name, String(each));
    }
    const response = await fetch(`v1/${route}?${query}`, {
      method: body === undefined ? "GET" : "POST",
      headers: token.get() ? { Authorization: `Bearer ${token.get()}` } : {},
      body: JSON.stringify(body),
      signal: this.signal,
    });
    if (response.ok || response.status === 409) return response;
    // A proxy's error is not JSON.
    const { error } = await response.json().catch(() => ({}));
    throw new ApiError(error ?? { code: "UNKNOWN", message: `The server answered ${response.status}.` });
  }

  /**
   * @param {string} route
   * @param {Parameters} [parameters]
   * @param {unknown} [body]
   */
  async call(route, parameters = {}, body = undefined) {
    return parse(await (await this.#send(route, parameters, body)).text());
  }

  /**
   * @param {string} id
   * @returns {Promise<Snapshot>}
   */
  async get(id) {
    return (await this.getAll([id]))[0];
  }

  /** @param {string[]} ids */
  async getAll(ids) {
    /** @type {Snapshot[]} */
    const promises = [];
    while (promises.length < ids.length) {
      const part = ids.slice(promises.length, promises.length + MOST_OPERATIONS);
      const answers = await this.call(
        "apply",
        {},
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
   */
  async list(filters, most, start) {
    let next = start ?? "";
    /** @type {Snapshot[]} */
    const promises = [];
    for (let pages = 0; pages < MOST_PAGES_AT_ONCE && promises.length < most; pages++) {
      const page_size = Math.min(most - promises.length, LARGEST_PAGE);
      const page = await this.call("list", { ...filters, page_size, page_token: next });
      promises.push(...page.promises);
      next = page.next_page_token ?? "";
      if (!next) break;
    }
    return { promises, next };
  }

  async queues() {
    /** @type {Queue[]} */
    const queues = [];
    let page_token = "";
    do {
      const page = await this.call("queues", { page_token });
      queues.push(...page.queues);
      page_token = page.next_page_token;
    } while (page_token && queues.length < MOST_QUEUES);
    return queues;
  }

  /** @param {string} id A join. */
  async inputs(id) {
    /** @type {string[]} */
    let inputs = [];
    let page_token = "";
    do {
      const page = await this.call("list-inputs", { id, page_token });
      inputs = inputs.concat(page.inputs);
      page_token = page.next_page_token;
    } while (page_token);
    return inputs;
  }

  /**
   * Makes the watch of this name follow `selection`, and returns true if it had to be opened anew.
   * @param {string} name
   * @param {Parameters} selection
   * @param {Listener} listener
   */
  follow(name, selection, listener) {
    const watch = { selection: JSON.stringify(selection), stop: new AbortController() };
    if (document.hidden || this.#watches.get(name)?.selection === watch.selection) return false;
    this.#watches.get(name)?.stop.abort();
    this.#watches.set(name, watch);
    const signal = AbortSignal.any([this.signal, watch.stop.signal]);
    new Api(this.namespace, signal).#watch(selection, listener);
    return true;
  }

  closeWatches() {
    for (const { stop } of this.#watches.values()) stop.abort();
    this.#watches.clear();
  }

  /**
   * Follows settlements through any outage. EventSource would do, but it cannot send a token.
   * @param {Parameters} selection
   * @param {Listener} listener
   */
  async #watch(selection, { after, onSettled, onLive }) {
    while (!this.signal.aborted) {
      try {
        const response = await this.#send("watch", { ...selection, after_revision: after });
        onLive?.(true);
        for await (const { id, event, data } of eventsOf(response)) {
          if (data && !event) onSettled(data);
          after = id ?? after;
        }
      } catch (error) {
        if (error instanceof ApiError && error.code === "OUT_OF_RANGE") after = undefined;
      }
      if (!this.signal.aborted) onLive?.(false);
      await sleep(1000);
    }
  }
}

/**
 * @param {Response} response
 * @returns {AsyncGenerator<Record<string, string | undefined>>}
 */
async function* eventsOf(response) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk; (chunk = await reader?.read()) && !chunk.done;) {
    const blocks = (rest + chunk.value).split("\n\n");
    rest = blocks.pop() ?? "";
    for (const block of blocks) {
      yield Object.fromEntries(block.split("\n").map((line) => line.split(/: (.*)/s, 2)));
    }
  }
}
