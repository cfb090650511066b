// Checks of callers' arguments, which the compiler cannot make for JavaScript. The server checks
// the rest, such as the number of tags.

import { InvalidArgumentError, quote } from "../errors.js";
import type { Tags } from "../types.js";

const MAX_ID_BYTES = 512;
const MAX_GROUP_BYTES = 128;
export const HALF_A_CHARACTER = /\p{Surrogate}/u;

export function describe(value: unknown): string {
  if (typeof value === "string") return quote(value);
  if (typeof value === "function") return "a function";
  if (typeof value !== "object" || value === null) return String(value);
  return `an object of type ${Object.prototype.toString.call(value).slice(8, -1)}`;
}

export function refuse(what: string, wanted: string, given: unknown): never {
  throw new InvalidArgumentError(`${what} must be ${wanted}, but is ${describe(given)}`);
}

export function checkText(what: string, text: unknown): string {
  if (typeof text !== "string") refuse(what, "a string", text);
  if (HALF_A_CHARACTER.test(text)) {
    throw new InvalidArgumentError(`${what} holds half of a surrogate pair, which is not text`);
  }
  return text;
}

export function checkId(what: string, id: unknown): string {
  const text = checkText(what, id);
  if (text === "" || Buffer.byteLength(text) > MAX_ID_BYTES || /\p{Cc}/u.test(text)) {
    refuse(what, `1 to ${MAX_ID_BYTES} bytes with no control characters`, text);
  }
  return text;
}

export function checkGroup(what: string, group: unknown): string {
  const text = checkText(what, group);
  if (text === "") throw new InvalidArgumentError(`${what} is empty; leave it out for none`);
  if (Buffer.byteLength(text) > MAX_GROUP_BYTES || /\p{Cc}/u.test(text)) {
    refuse(what, `at most ${MAX_GROUP_BYTES} bytes with no control characters`, text);
  }
  return text;
}

/** A name is that of a namespace, a queue or a topic. */
export function checkName(what: string, name: unknown): string {
  if (typeof name === "string" && /^[\w.-]{1,63}$/.test(name)) return name;
  return refuse(what, "1 to 63 of the characters A-Z a-z 0-9 _ . -", name);
}

export function checkFlag(what: string, flag: unknown): boolean {
  if (flag === undefined || typeof flag === "boolean") return flag ?? false;
  return refuse(what, "true or false", flag);
}

export function checkCount(what: string, count: unknown, least = 0, most = 2 ** 32 - 1): number {
  if (typeof count === "number" && Number.isInteger(count) && count >= least && count <= most) {
    return count;
  }
  return refuse(what, `a whole number from ${least} to ${most}`, count);
}

/** Returns the value that the API's enum has for the name. */
export function checkChoice(what: string, names: readonly string[], name: unknown): number {
  return names.indexOf(name as string) + 1 || refuse(what, `one of ${names.join(", ")}`, name);
}

export function checkSignal(signal: unknown): AbortSignal | undefined {
  if (signal === undefined || typeof (signal as AbortSignal | null)?.aborted === "boolean") {
    return signal as AbortSignal | undefined;
  }
  return refuse("signal", "an AbortSignal", signal);
}

/** Whether it is an object that holds only its own properties, unlike a Map or an array. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === "[object Object]";
}

export function checkTags(tags: unknown): Tags | undefined {
  if (tags === undefined) return undefined;
  if (!isRecord(tags)) refuse("tags", "an object of strings", tags);
  return Object.fromEntries(Object.entries(tags).map(
    ([key, value]) => [checkText("a tag's key", key), checkText(`tag ${quote(key)}`, value)]));
}

/** Refuses an option that is misspelt, which would otherwise be ignored. */
export function checkOptions<T extends object>(options: T, known: readonly (keyof T)[]): void {
  if (!isRecord(options)) refuse("the options", "an object", options);
  for (const key in options) {
    if (!known.includes(key as keyof T)) {
      throw new InvalidArgumentError(
        `${quote(key)} is not an option of this call; it takes ${known.join(", ")}`);
    }
  }
}

export function checkAtMostOne<T>(options: T, first: keyof T & string, second: keyof T & string) {
  if (options[first] !== undefined && options[second] !== undefined) {
    throw new InvalidArgumentError(`give ${first} or ${second}, but not both`);
  }
}

/** Converts an argument unless it was left out. */
export function ifGiven<T>(
  what: string, given: unknown, convert: (what: string, given: unknown) => T,
): T | undefined {
  return given === undefined ? undefined : convert(what, given);
}
