import type { CellSnapshot } from "./snapshot.ts";

/** The standard topics. A question ends in `?`, and a command or an answer in `!`. */
export const Topics = {
  /** Asks a collector for the events that it keeps. */
  collected: "collected?",
  /** Asks a counter for its counts. */
  counters: "counters?",
  /** Asks any cell whether it gets through its mailbox. The answer is `pong!`. */
  ping: "ping?",
  /** The answer to `ping?`. */
  pong: "pong!",
  /** Asks a behavior how many events it has processed. */
  processed: "processed?",
  /** Asks any cell for its snapshot. */
  status: "status?",
  /** Tells a behavior to forget what it holds. */
  reset: "reset!",
  /** What a ticker emits. */
  tick: "tick!",
} as const;

/** The requests that every cell answers by itself, with their answers. */
export interface StandardReplies {
  readonly "ping?": "pong!";
  readonly "status?": CellSnapshot;
}
