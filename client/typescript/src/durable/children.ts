// A run's calls to the server about its children.

import { hasCode } from "../errors.js";
import type { Connection } from "../rpc/connection.js";
import { sleep } from "../timers.js";
import { v1 } from "../wire/messages.js";

const OVERLOAD_PAUSE = 250;

export type OperationType = "step" | "sleep" | "promise" | "wait" | "call";

/** Whether an operation of this type could have made the child. */
export function canBe(child: v1.Promise, type: OperationType): boolean {
  if (type === "sleep") return child.kind === v1.Kind.KIND_TIMER;
  if (type === "call") return child.kind === v1.Kind.KIND_SUBMIT;
  if (child.kind !== v1.Kind.KIND_DEFERRED) return false;
  return type === "wait" ? child.adopted !== "" : type === "promise" || child.implicit;
}

/** Gives the children by id, and the revision up to which they show every settlement. */
export async function listChildren(connection: Connection, parent: string, signal: AbortSignal) {
  const children = new Map<string, v1.Promise>();
  const { namespace } = connection.settings;
  for (let pageToken = ""; ;) {
    const request = v1.ListRequest.encode({ namespace, parent, pageToken }).finish();
    const page = await connection.read<v1.ListResponse>("List", request, v1.ListResponse, "endless", signal);
    for (const child of page.promises) children.set(child.id, child);
    pageToken = page.nextPageToken;
    if (!pageToken) return { children, revision: page.revision };
  }
}

/** Makes a call through any outage or overload, for as long as `wanted` holds. */
export async function insist(
  connection: Connection, request: v1.Call.$Properties, wanted: () => boolean, signal?: AbortSignal,
): Promise<v1.Answer> {
  for (; ; await sleep(OVERLOAD_PAUSE)) {
    try {
      return (await connection.call(request, "endless", signal)).answer ?? new v1.Answer();
    } catch (error) {
      if (!hasCode(error, "resource-exhausted") || !wanted()) throw error;
    }
  }
}
