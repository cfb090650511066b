import type { Fetching } from "../fetch.js";
import type { Carrier } from "../wire/coder.js";
import { v1 } from "../wire/messages.js";
import type { StepInfo } from "./interface.js";

/** How a body is to be tried. The durations are in milliseconds. */
export interface Body {
  readonly body: (step: StepInfo) => unknown;
  /** Unset for the default, which depends on the error. */
  readonly attempts: number | undefined;
  readonly backoff: number;
  readonly timeout: number | undefined;
  /** Gives the body that undoes this one, from the value that this one gave. */
  readonly undo: ((value: () => Promise<unknown>) => Body) | undefined;
}

interface Handling {
  /** Gives the value of an entry that has been fulfilled, in place of the stored one. If it throws, the attempt fails. */
  readonly valueIn?: (entry: v1.Entry, fetching: Fetching) => Promise<unknown>;
  readonly onHandOver?: () => void;
}

/** A step has a body, and any other operation the request that makes it. */
export type Plan = Handling & (
  | { readonly type: v1.OperationType.OPERATION_TYPE_STEP; readonly step: Body; readonly request?: undefined }
  | { readonly type: v1.OperationType; readonly step?: undefined; readonly request: v1.Action.$Properties });

/** The part of a plan that holds a value. */
export function carrierIn({ request }: Plan): Carrier | undefined {
  return request?.call ?? request?.start ?? request?.send ?? request?.reply ?? undefined;
}

const { OPERATION_TYPE_SEND: SEND, OPERATION_TYPE_REPLY: REPLY, OPERATION_TYPE_START: START } = v1.OperationType;

/** One operation of a run. It lets go of all but its name once the function has its outcome. */
export class Operation {
  /** Set once the function has begun it. */
  type: v1.OperationType | undefined;
  plan: Plan | undefined;
  settle: ((outcome: PromiseSettledResult<unknown>) => void) | undefined;
  /** Kept only for a wait, which the function may begin again. */
  promise: Promise<unknown> | undefined;
  /** What the server last said of it. */
  entry: v1.Entry | undefined;
  /** The value of a step that the server has stored and handed over, without sending it back. */
  ownCopy: v1.Value.$Properties | undefined;
  redo = 0;
  key: string | undefined;
  /** The latest attempt of its body that this execution has started. */
  started = 0;
  /** Its place in the order of handing over, once it is queued for that. */
  rank: number | undefined;
  handedOver = false;

  constructor(readonly name: string) {}

  get isSettled(): boolean {
    return this.ownCopy !== undefined || (this.entry?.order ?? 0) !== 0;
  }

  /** Whether it must be made even if the function ends without waiting for it. */
  get isEffect(): boolean {
    return this.type === SEND || this.type === REPLY || this.type === START;
  }

  /** The number of the attempt that its body is to make now; zero if none is due. */
  get dueAttempt(): number {
    const attempt = this.entry?.attempt || 1;
    return this.plan?.step && !this.isSettled && !this.entry?.retryTime && attempt > this.started ? attempt : 0;
  }

  action(request: v1.Action.$Properties): v1.Action.$Properties {
    return { name: this.name, redo: this.redo, id: this.entry?.promise?.id, ...request };
  }
}
