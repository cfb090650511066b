import { Client } from "./client.js";
import type { ClientOptions } from "./settings.js";

export { Client };
export {
  CodecError, ConflictError, InvalidArgumentError, NotFoundError, PromisedError, RejectedError, RetryError,
  UnavailableError,
} from "./errors.js";
export { Content } from "./content.js";
export type { Codec, Payload } from "./content.js";
export { durable } from "./durable/function.js";
export type {
  BodyOptions, Context, DurableFunction, Inbox, Message, ResultOf, SignalOptions, StartOptions, StepInfo, StepResult,
  TakeOptions,
} from "./durable/interface.js";
export type { CheckResult, ServeOptions } from "./durable/function.js";
export type { Restart } from "./durable/restart.js";
export type { Workers } from "./durable/workers.js";
export type { ErrorCode } from "./errors.js";
export type { Deferred, PromiseRef, RemotePromise, ValueOf } from "./handles.js";
export type * from "./options.js";
export type { ClientOptions } from "./settings.js";
export type { Stored } from "./stored.js";
export type * from "./types.js";
export type { Completion, Task } from "./task.js";
export type { Watch } from "./watch.js";
export type { StandardSchema } from "./wire/schema.js";
export type { Handler, Worker, WorkerOptions } from "./worker.js";

/**
 * Makes a client. It connects when it is first used, and does not keep a program from ending while
 * it is idle. What `options` leaves out comes from the `PROMISED_*` variables.
 */
export function connect(options?: ClientOptions): Client {
  return new Client(options);
}
