import type { Duration } from "../../loop/effect.ts";
import { countOption, periodOption } from "../../loop/internal.ts";
import { MEBIBYTE } from "./broker/broker.ts";

/** The option of every cell that sends requests through the broker. */
export interface ReplyOptions {
  /** How long an answer is listened for, whatever a request's own timeout. The default is 1 minute. */
  readonly replyTimeout?: Duration.Input;
}

/** The options of every cell that gives up on events. */
export interface RetryOptions {
  /** How often an event is tried before it goes to the dead letters. The default is 3. A request is tried once. */
  readonly attempts?: number;
  /** The pause before an event is tried again. The default is 1 second. */
  readonly retryDelay?: Duration.Input;
}

/** `RetryOptions`, read and checked. */
export interface RetrySettings {
  readonly attempts: number;
  readonly retryDelay: number;
}

export function replyTimeoutOption(options: ReplyOptions): number {
  return periodOption("replyTimeout", options.replyTimeout, 60_000);
}

export function retrySettings(options: RetryOptions): RetrySettings {
  return {
    attempts: countOption("attempts", options.attempts, 3),
    retryDelay: periodOption("retryDelay", options.retryDelay, 1000),
  };
}

/** The least size of a stream. It has room for the largest event beside the one that is kept as a bookmark. */
export const LEAST_BYTES: number = 2 * MEBIBYTE;

export function maxBytesOption(input: number | undefined, mebibytes?: number): number {
  return countOption("maxBytes", input, mebibytes && mebibytes * MEBIBYTE, LEAST_BYTES);
}
