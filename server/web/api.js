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
 *   settle_time?: string, deadline?: string, fire_time?: string, error?: string,
 * }} Snapshot
 * @typedef {{name: string, queued: number, leased: number, backing_off: number,
 *   idle_workers: number}} Queue
 * @typedef {{version: string, store: string, revision: number, oldest_revision: number,
 *   pending: number, queues: Queue[], namespaces: string[]}} Status
 * @typedef {{nodes: {promise: Snapshot, sources: number[]}[], truncated: boolean,
 *   leaves_scope?: boolean, queues: Queue[]}} Explanation
 * @typedef {Record<string, string | number | undefined>} Parameters
 */

const TOKEN_KEY = "promised-token";
const MOST_OPERATIONS = 10_000;

export class ApiError extends Error {
  /** @param {{code: string, message: string}} error */
  constructor({ code, message }) {
    super(message);
    this.code = code;
  }
}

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

/** The calls of one view, in one namespace. They all end when `signal` is aborted. */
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
   * @param {unknown} [body] Makes it a POST.
   */
  async #send(route, parameters, body) {
    const query = new URLSearchParams();
    for (const [name, value] of Object.entries({ namespace: this.namespace, ...parameters })) {
      if (value !== undefined && value !== "") query.set(name, String(value));
    }
    const response = await fetch(`v1/${route}?${query}`, {
      method: body === undefined ? "GET" : "POST",
      headers: token.get() ? { Authorization: `Bearer ${token.get()}` } : {},
      body: JSON.stringify(body),
      signal: this.signal,
    });
    if (response.ok || response.status === 409) return response;
    throw new ApiError((await response.json()).error);
  }

  /**
   * @param {string} route
   * @param {Parameters} [parameters]
   * @param {unknown} [body]
   */
  async call(route, parameters = {}, body = undefined) {
    return parse(await (await this.#send(route, parameters, body)).text());
  }

  /** @param {string[]} ids */
  async getAll(ids) {
    /** @type {Snapshot[]} */
    const promises = [];
    while (promises.length < ids.length) {
      const part = ids.slice(promises.length, promises.length + MOST_OPERATIONS);
      const answers = await this.call("apply", {}, part.map((id) => ({ op: "get", id })));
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
   * Follows settlements through any outage. EventSource would do, but it cannot send a token.
   * @param {Parameters} selection
   * @param {(promise: Snapshot) => void} onSettled
   * @param {(live: boolean) => void} [onLive]
   */
  async watch(selection, onSettled, onLive) {
    let after = selection.after_revision;
    while (!this.signal.aborted) {
      try {
        const response = await this.#send("watch", { ...selection, after_revision: after });
        onLive?.(true);
        for await (const { id, event, data } of eventsOf(response)) {
          if (data && !event) onSettled(parse(data));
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
  for (let chunk; (chunk = await reader?.read()) && !chunk.done; ) {
    const blocks = (rest + chunk.value).split("\n\n");
    rest = blocks.pop() ?? "";
    for (const block of blocks) {
      yield Object.fromEntries(block.split("\n").map((line) => line.split(/: (.*)/s, 2)));
    }
  }
}
