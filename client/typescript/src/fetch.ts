// Makes the values in a response ready for use. It reads those that came as references, since they
// were too large or too deep, and passes all through the codec.

import { hasCode, PromisedError, quote } from "./errors.js";
import type { Connection } from "./rpc/connection.js";
import type { Policy } from "./rpc/retry.js";
import type { Snapshot } from "./types.js";
import { isCodecFailure } from "./wire/coder.js";
import { v1 } from "./wire/messages.js";
import { snapshotOf } from "./wire/reports.js";
import { decodeOutcome, decodeValue, type Ended, type Fetched, NOTHING_FETCHED, referencesIn } from "./wire/values.js";

const READS_AT_ONCE = 8;

export interface Fetching {
  readonly connection: Connection;
  readonly policy: Policy;
  readonly signal?: AbortSignal | undefined;
}

/** A promise, or the input of a task. */
type Holder = Pick<v1.Outcome, "value" | "reason">;

/** Joins the pages of a list, or the parts of content. */
function joined(pages: v1.Value[]): v1.Value | null {
  const [whole = null] = pages;
  if (!whole || pages.length === 1) return whole;
  if (whole.list) whole.list.items = pages.flatMap(({ list }) => list?.items ?? []);
  else if (whole.blob) whole.blob.data = Buffer.concat(pages.flatMap(({ blob }) => blob?.data ?? []));
  else if (whole.json !== null) whole.json = pages.map(({ json }) => json).join("");
  else whole.text = pages.map(({ text }) => text).join("");
  return whole;
}

async function readWhole({ connection, policy, signal }: Fetching, { revision, proof }: v1.Reference) {
  const { namespace } = connection.settings;
  const pages: v1.Value[] = [];
  let pageToken = "";
  do {
    const request = v1.ReadValueRequest.encode({ namespace, revision, proof, pageToken, inParts: true }).finish();
    const page = await connection.read<v1.ReadValueResponse>(
      "ReadValue", request, v1.ReadValueResponse, policy, signal);
    if (page.value) pages.push(page.value);
    pageToken = page.nextPageToken;
  } while (pageToken);
  return joined(pages);
}

async function fetchAll(fetching: Fetching, id: string, holder: Holder, first: v1.Reference[]) {
  const size = first.reduce((sum, reference) => sum + reference.size, 0);
  const { maxResultBytes: limit, coder } = fetching.connection.settings;
  if (size > limit) {
    throw new PromisedError("resource-exhausted", `the result of ${quote(id)} is ${size} bytes long; ` +
      `the limit is ${limit}. Read its inputs one by one, or raise maxResultBytes`);
  }
  const values = new Map<number, v1.Value | null>();
  const wanted: v1.Reference[] = [];
  const want = (reference: v1.Reference) => {
    if (!values.has(reference.revision)) wanted.push(reference);
    values.set(reference.revision, values.get(reference.revision) ?? null);
  };
  first.forEach(want);
  await coder.open(holder.reason ?? holder.value, id);
  while (wanted.length > 0) {
    await Promise.all(wanted.splice(-READS_AT_ONCE).map(async (reference) => {
      const value = await readWhole(fetching, reference);
      await coder.open(value, id);
      values.set(reference.revision, value);
      referencesIn(value).forEach(want);
    }));
  }
  // A list settles after its items, so this order needs no recursion, however deep they nest.
  const fetched = new Map<number, unknown>();
  for (const [revision, value] of [...values].sort(([a], [b]) => a - b)) {
    fetched.set(revision, decodeValue(value, fetched));
  }
  // The holder then tells the type of its content too.
  const field = holder.reason ? "reason" : "value";
  const whole = values.get(holder[field]?.reference?.revision ?? 0);
  if (whole && !whole.list) holder[field] = whole;
  return fetched;
}

/** Returns at once in the usual case, where there is nothing to fetch and no codec. */
function fetchValues(fetching: Fetching, id: string, holder: Holder): Fetched | Promise<Fetched> {
  const references = referencesIn(holder.reason ?? holder.value);
  const isReady = references.length === 0 && !fetching.connection.settings.coder.hasCodec;
  return isReady ? NOTHING_FETCHED : fetchAll(fetching, id, holder, references);
}

/** @param error The kind of error that a step or a call threw. */
export async function fetchOutcome(
  fetching: Fetching, id: string, ended: Ended, error?: v1.ErrorKind | null,
): Promise<PromiseSettledResult<unknown>> {
  const fetched = fetchValues(fetching, id, ended);
  return decodeOutcome(ended, fetched instanceof Promise ? await fetched : fetched, error);
}

/** Gives nothing for a rejection. */
export async function fetchValue(fetching: Fetching, id: string, holder: Holder): Promise<unknown> {
  const fetched = await fetchValues(fetching, id, holder);
  return decodeValue(holder.value, fetched);
}

/** Whether the error is about one value, so that others can still be read. */
export function isUnreadable(error: unknown): error is Error {
  return hasCode(error, "resource-exhausted", "not-found") || isCodecFailure(error) || error instanceof SyntaxError;
}

/** A value that cannot be had fails only where it is used, so that a list or a watch goes on. */
export function fetchSnapshot(fetching: Fetching, promise: v1.Promise): Snapshot | Promise<Snapshot> {
  const fetched = fetchValues(fetching, promise.id, promise);
  if (!(fetched instanceof Promise)) return snapshotOf(promise, fetched);
  return fetched.then((values) => snapshotOf(promise, values), (error: unknown) => {
    if (isUnreadable(error)) return snapshotOf(promise, error);
    throw error;
  });
}
