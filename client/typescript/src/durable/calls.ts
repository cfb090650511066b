// The calls to the server about a run's journal.

import { tooOldError } from "../rpc/session.js";
import type { v1 } from "../wire/messages.js";

export type Call = (request: v1.Call.$Properties) => Promise<v1.Answer>;
export type WholeJournal = v1.Journal & { run: v1.RunDetail };

export function journalIn({ journal }: v1.Answer): WholeJournal {
  if (!journal?.run) throw tooOldError();
  return journal as WholeJournal;
}

/** Reads all the pages as one. */
export async function readJournal(call: Call, request: v1.ReadJournalRequest.$Properties): Promise<WholeJournal> {
  const whole = journalIn(await call({ readJournal: request }));
  for (let pageToken = whole.nextPageToken; pageToken;) {
    const page = journalIn(await call({ readJournal: { ...request, pageToken } }));
    whole.events = whole.events.concat(page.events);
    whole.entries = whole.entries.concat(page.entries);
    pageToken = page.nextPageToken;
  }
  return whole;
}
