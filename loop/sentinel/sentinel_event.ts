import type { StopTimedOut } from "../base/errors.ts";

/** What happened to a child. `Restarted` is any new life after the first, whoever asked for it. */
export type ChildNews =
  | { readonly _tag: "Started" | "Restarted" | "Stopped" }
  | { readonly _tag: "Failed"; readonly error: unknown }
  | { readonly _tag: "BackingOff"; readonly delay: number }
  | { readonly _tag: "StopTimedOut"; readonly error: StopTimedOut };

/** One thing that a sentinel saw or did. */
export type SentinelEvent = ChildNews & {
  /** Rises from event to event, over all sentinels. */
  readonly sequence: number;
  /** Milliseconds on Effect's `Clock`. */
  readonly time: number;
  /** The names of the sentinel and of its child. */
  readonly sentinel: string;
  readonly child: string;
  /** One printable line that says all of this. */
  readonly message: string;
};

/** Stands in a stream for the events that its reader was too slow for. */
export interface EventsMissed {
  readonly _tag: "Missed";
  readonly count: number;
}
