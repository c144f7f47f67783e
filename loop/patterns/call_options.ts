import type * as Duration from "effect/Duration";
import { countOption, knownOptions, millisOption } from "../base/options.ts";

/** The options of one call. */
export interface CallOptions {
  /** How long the caller waits, in place of its callee's `timeout`. */
  readonly timeout?: Duration.Input;
}

/** The options of anything that queues calls. */
export interface QueueOptions {
  /** How many calls may be queued. Further callers wait. The default is 1,024. */
  readonly capacity?: number;
  /** How long a caller waits. The default is 5 seconds for an actor, and no limit for jobs and pools. */
  readonly timeout?: Duration.Input;
}

/** Those options, read and checked. */
export interface QueueSettings {
  readonly capacity: number;
  readonly timeout: number;
}

/** Reads the options of a queue. It throws `InvalidOption`. */
export function queueSettings(options: QueueOptions, defaultTimeout: number): QueueSettings {
  return {
    capacity: countOption("capacity", options.capacity, 1024),
    timeout: millisOption("timeout", options.timeout, defaultTimeout),
  };
}

/** Reads the options of a call, and gives its timeout. It throws `InvalidOption`. */
export function callTimeout(options: CallOptions, settings: QueueSettings): number {
  knownOptions(options, ["timeout"]);
  return millisOption("timeout", options.timeout, settings.timeout);
}
