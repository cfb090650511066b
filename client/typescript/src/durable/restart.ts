import { InvalidArgumentError } from "../errors.js";
import type { v1 } from "../wire/messages.js";

/** What a durable function returns to begin its next round. `ctx.restart` makes one. */
export class Restart {
  readonly #input: v1.Value.$Properties;

  /** @internal */
  constructor(input: v1.Value.$Properties) {
    this.#input = input;
  }

  /** @internal */
  get input(): v1.Value.$Properties {
    return this.#input;
  }

  /** It is no value. */
  toJSON(): never {
    throw new InvalidArgumentError("what ctx.restart gives must be returned by the function itself, and cannot be part of a value");
  }
}
