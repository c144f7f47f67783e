import type { Duration } from "../effect.ts";
import { InvalidOption } from "../base/errors.ts";
import { countOption, knownOptions, millisOption } from "../base/options.ts";

/** The options of one call. */
export interface CallOptions {
  /** How long the caller waits, in place of its callee's `timeout`. */
  readonly timeout?: Duration.Input;
}

/** The options of one job of a group or a pool. */
export interface JobOptions extends CallOptions {
  /**
   * How long a job may run. Then its signal aborts, an Effect is interrupted, and it has failed with `CallTimedOut`.
   * @default no limit
   */
  readonly jobTimeout?: Duration.Input;
}

/** The options of anything that queues calls. */
export interface QueueOptions {
  /** How many calls may be queued. Further callers wait. The default is 1,024. */
  readonly capacity?: number;
  /** How long a caller waits. The default is 5 seconds for an actor, and no limit for jobs and pools. */
  readonly timeout?: Duration.Input;
}

/** The time limits of one call, in milliseconds. */
export interface CallLimits {
  readonly timeout: number;
  readonly jobTimeout: number;
}

/** The options of a queue, read and checked. */
export interface QueueSettings extends CallLimits {
  readonly capacity: number;
}

/** Reads the options of a queue. It throws `InvalidOption`. */
export function queueSettings(options: QueueOptions & JobOptions, timeout: number): QueueSettings {
  const capacity = countOption("capacity", options.capacity, 1024);
  return { capacity, ...readLimits(options, { timeout, jobTimeout: Infinity }) };
}

/** The names of the options of an actor's call, and of a job. */
export const CALL_OPTIONS: ReadonlyArray<string> = ["timeout"];
export const JOB_OPTIONS: ReadonlyArray<string> = ["timeout", "jobTimeout"];

/** Reads the options of a call. It throws `InvalidOption`. */
export function callLimits(options: JobOptions, known: ReadonlyArray<string>, defaults: CallLimits): CallLimits {
  knownOptions(options, known);
  return readLimits(options, defaults);
}

function readLimits(options: JobOptions, defaults: CallLimits): CallLimits {
  const jobTimeout = millisOption("jobTimeout", options.jobTimeout, defaults.jobTimeout);
  if (jobTimeout === 0) throw new InvalidOption("jobTimeout", "a duration above zero", options.jobTimeout);
  return { timeout: millisOption("timeout", options.timeout, defaults.timeout), jobTimeout };
}
