// The types of values as they come back from storage.

import type { Content } from "./content.js";

type Plain = string | number | boolean | null | undefined | void | readonly Plain[] | { readonly [key: string]: Plain };
type Method = (...parameters: never) => unknown;

// An object that merely has a name and a message is no error.
type IfError<T, Then, Else> = T extends Error ? ("stack" extends keyof T ? Then : Else) : Else;

type Fields<T> = { [Key in keyof T as 0 extends 1 & T[Key] ? Key : T[Key] extends Method ? never : Key]: Json<T[Key]> };

type Json<T> =
  unknown extends T ? T
  : T extends Plain ? T
  : T extends bigint ? number | bigint
  : T extends ArrayBufferView | ReadonlyMap<unknown, unknown> | ReadonlySet<unknown> | Method | symbol ? never
  : T extends { toJSON(): infer Written } ? Json<Written>
  : T extends readonly unknown[] ? { [At in keyof T]: Json<T[At]> }
  : IfError<T, unknown, Fields<T>>;

/**
 * What a value of type `T` is once it has been stored and read again. A `Date` has become a string,
 * and an object has lost its methods. What cannot be stored, such as a `Map`, is `never`.
 */
export type Stored<T> =
  unknown extends T ? T
  : T extends Uint8Array ? T
  : T extends ArrayBuffer ? Uint8Array
  : T extends Content ? unknown
  : Json<T>;

/** Keeps the compiler from inferring `T` from this place. */
export type Given<T> = [T][T extends unknown ? 0 : never];
