// Reads the values that a response gave as references, since they were too large or too deep.

import { hasCode, PromisedError, quote } from "./errors.js";
import type { Connection } from "./rpc/connection.js";
import type { Policy } from "./rpc/retry.js";
import type { Snapshot } from "./types.js";
import { v1 } from "./wire/messages.js";
import { snapshotOf } from "./wire/reports.js";
import { decodeValue, type Fetched, NOTHING_FETCHED, referencesIn } from "./wire/values.js";

const READS_AT_ONCE = 8;

export interface Fetching {
  readonly connection: Connection;
  readonly policy: Policy;
  readonly signal?: AbortSignal | undefined;
}

/** A promise, or the input of a task. */
type Holder = Pick<v1.Outcome, "value" | "reason">;

async function readWhole({ connection, policy, signal }: Fetching, { revision, proof }: v1.Reference) {
  const { namespace } = connection.settings;
  let whole: v1.Value | null = null;
  let pageToken = "";
  do {
    const request = v1.ReadValueRequest.encode({ namespace, revision, proof, pageToken }).finish();
    const page = await connection.read<v1.ReadValueResponse>(
      "ReadValue", request, v1.ReadValueResponse, policy, signal);
    if (whole?.list) whole.list.items = whole.list.items.concat(page.value?.list?.items ?? []);
    else whole = page.value;
    pageToken = page.nextPageToken;
  } while (pageToken);
  return whole;
}

async function fetchAll(fetching: Fetching, id: string, holder: Holder, first: v1.Reference[]) {
  const size = first.reduce((sum, reference) => sum + reference.size, 0);
  const limit = fetching.connection.settings.maxResultBytes;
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
  while (wanted.length > 0) {
    await Promise.all(wanted.splice(-READS_AT_ONCE).map(async (reference) => {
      const value = await readWhole(fetching, reference);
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

/** Returns at once in the usual case, where there is nothing to fetch. */
export function fetchValues(fetching: Fetching, id: string, holder: Holder): Fetched | Promise<Fetched> {
  const references = referencesIn(holder.reason ?? holder.value);
  return references.length === 0 ? NOTHING_FETCHED : fetchAll(fetching, id, holder, references);
}

/** A value that cannot be had fails only where it is used, so that a list or a watch goes on. */
export function fetchSnapshot(fetching: Fetching, promise: v1.Promise): Snapshot | Promise<Snapshot> {
  const fetched = fetchValues(fetching, promise.id, promise);
  if (!(fetched instanceof Promise)) return snapshotOf(promise, fetched);
  return fetched.then((values) => snapshotOf(promise, values), (error: unknown) => {
    if (hasCode(error, "resource-exhausted", "not-found")) return snapshotOf(promise, error);
    throw error;
  });
}
