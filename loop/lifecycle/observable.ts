import type { Effect } from "../effect.ts";
import type { LoopPanicked, RestartNonStopped, ScopeClosed, StopTimedOut } from "../base/errors.ts";

/** Where an observable is in its life. */
export type Status = "running" | "stopping" | "stopped";

/** What any observable can end with, beside its own errors. `Error` stands for whatever is given to `kill`. */
export type ObservableError = LoopPanicked | StopTimedOut | Error;

/**
 * The lifecycle that loops, sentinels, actors, pools, environments and servers have in common, so that a sentinel can
 * watch any of them. `E` is the type of its own errors.
 */
export interface Observable<out E = unknown> {
  /** The name that its errors and log lines carry. */
  readonly name: string;
  /** Goes from `running` over `stopping` to `stopped`, and back to `running` on a restart. */
  readonly status: Status;
  /** The error that it ended with, or is ending with. */
  readonly error: E | ObservableError | undefined;
  /** Stops it, waits for its finalizers, and fails with its error. Called from inside, it only asks. */
  readonly stop: Effect.Effect<void, E | ObservableError>;
  /** Asks it to stop, and does not wait. */
  readonly requestStop: Effect.Effect<void>;
  /** Stops it with this error, and does not wait. The first error wins. */
  kill(error: unknown): Effect.Effect<void>;
  /** Waits for the end, and fails with its error. A `restart` while it runs is no end. */
  readonly wait: Effect.Effect<void, E | ObservableError>;
  /** Starts it again with an empty history, after stopping it if it runs, and waits until it is ready. */
  readonly restart: Effect.Effect<void, RestartNonStopped | ScopeClosed | E | ObservableError>;
  /** Completes as soon as stopping begins. */
  readonly whenStopping: Effect.Effect<void>;
}
