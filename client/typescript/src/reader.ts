// Reads the items of a topic.

import { type Fetching, fetchOutcome, fetchValue, isUnreadable } from "./fetch.js";
import type { Connection } from "./rpc/connection.js";
import { insist } from "./rpc/insist.js";
import { tooOldError } from "./rpc/session.js";
import type { Item } from "./types.js";
import { v1 } from "./wire/messages.js";
import { itemOf, withFailing } from "./wire/reports.js";

type Request = v1.ReadTopicRequest.$Properties & { id: string };

function pageIn(answer: v1.Answer | null): v1.TopicPage {
  if (!answer?.page) throw tooOldError();
  return answer.page;
}

function valueOf(fetching: Fetching, id: string, { value }: v1.Item): Promise<unknown> {
  return fetchValue(fetching, id, { value, reason: null });
}

export async function* readItems(connection: Connection, request: Request, signal?: AbortSignal): AsyncGenerator<Item, void> {
  const fetching = { connection, policy: "endless", signal } as const;
  let page = pageIn((await connection.callInOrder({ readTopic: request }, "endless", signal)).answer);
  for (;;) {
    for (const item of page.items) {
      const shown = await valueOf(fetching, request.id, item).then((value) => itemOf(item, value), (error: unknown) => {
        if (!isUnreadable(error)) throw error;
        return withFailing(itemOf(item, undefined), "value", error);
      });
      signal?.throwIfAborted();
      yield shown;
    }
    if (page.promise) break;
    // A reader that has begun must outlast an overload too.
    const readTopic = { ...request, first: page.next, cursor: page.cursor };
    page = pageIn(await insist(connection, { readTopic }, () => true, signal));
  }
  if (page.promise.state !== v1.State.STATE_REJECTED) return;
  const outcome = await fetchOutcome(fetching, request.id, page.promise);
  if (outcome.status === "rejected") throw outcome.reason;
}

export async function readLast(connection: Connection, request: Request): Promise<unknown> {
  const [item] = pageIn((await connection.callInOrder({ readTopic: { ...request, last: true } }, "bounded")).answer).items;
  return item && valueOf({ connection, policy: "bounded" }, request.id, item);
}
