// The actions that go in one Record.

import { v1 } from "../wire/messages.js";
import type { Attempt } from "./body.js";
import type { Operation } from "./operation.js";

export const MAX_ACTIONS = 500;
// An action that is larger than this goes alone, so no request comes near the limit of 16 MiB.
const MAX_BYTES = 4 << 20;

export class Batch {
  readonly actions: v1.Action.$Properties[] = [];
  bytes = 0;

  /** Moves as many ends into the batch as fit. */
  takeEnds(ended: Attempt[]): this {
    return this.#take(ended, (attempt) => this.#add(attempt.action, attempt.bytes));
  }

  /** The same for operations that are to be made. */
  takeRequests(operations: Operation[]): this {
    return this.#take(operations, (operation) => {
      const action = operation.action(operation.plan?.request ?? {});
      return this.#add(action, v1.Action.encode(action).finish().length);
    });
  }

  #take<T>(items: T[], add: (item: T) => boolean): this {
    const left = items.findIndex((item) => !add(item));
    items.splice(0, left === -1 ? Infinity : left);
    return this;
  }

  #add(action: v1.Action.$Properties, bytes: number): boolean {
    const { length } = this.actions;
    if (length === MAX_ACTIONS || (length > 0 && this.bytes + bytes > MAX_BYTES)) return false;
    this.actions.push(action);
    this.bytes += bytes;
    return true;
  }
}
