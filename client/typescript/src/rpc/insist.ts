import { hasCode } from "../errors.js";
import { sleep } from "../timers.js";
import { v1 } from "../wire/messages.js";
import type { Connection } from "./connection.js";

const OVERLOAD_PAUSE = 250;

/** Makes a call through any outage or overload, for as long as it is wanted. */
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
