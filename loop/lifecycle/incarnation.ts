import { type Context, Effect, Exit } from "../effect.ts";
import { StopTimedOut } from "../base/errors.ts";
import type { Failure } from "../base/failure.ts";
import type { Status } from "./observable.ts";
import type { Waiters } from "../base/waiters.ts";
import { fork } from "../base/fork.ts";

/** What a part that takes calls or turns is doing. */
export interface Activity {
  /** How many calls or turns are running, and how many wait. */
  readonly running: number;
  readonly queued: number;
  /** When the oldest running one began, on the monotonic clock. */
  readonly since: number | undefined;
}

/** One stretch of an observable, from a start or restart to its stop. */
export class Incarnation {
  status: Status = "running";
  failure: Failure | undefined;
  /** Set if a stop ran out of time, even where an earlier error stays the failure. */
  overdue: StopTimedOut | undefined;
  /** The failures that this life has recovered from by itself, and when on the monotonic clock it tries again. */
  retries:
    | { readonly count: number; readonly error: unknown; readonly pauses: boolean; readonly dueAt: number }
    | undefined;
  /** Set while it is stuck: one line that says where. */
  trouble: string | undefined;
  /** Tells what it is doing now, if it takes calls or turns. The inspector asks. */
  activity: (() => Activity) | undefined;
  /** Whether somebody has asked for its end, with `stop`, `requestStop` or its `signal`. */
  isDismissed = false;
  /** For work that mostly waits: when, on the monotonic clock, it last succeeded. Running alone then proves nothing. */
  lastSuccessAt: number | undefined;
  /** How many callers are inside a call that will hand them the outcome, and so need no log line. */
  awaitingCallers = 0;
  #ready = false;
  #onStop: Set<() => void> | undefined;

  constructor(
    /** The name of its observable. */
    readonly name: string,
    /** The services that the observable was started with, marked as being inside it. */
    readonly services: Context.Context<never>,
    /** Those who started this life. They go on once it is ready, or has ended. */
    readonly starters: Waiters<void, unknown>,
  ) {}

  /** Whether stopping has begun. */
  get stopping(): boolean {
    return this.status !== "running";
  }

  get isReady(): boolean {
    return this.#ready;
  }

  get outcome(): Exit.Exit<void, unknown> {
    return this.failure === undefined ? Exit.void : Exit.fail(this.failure.error);
  }

  get whenStopping(): Effect.Effect<void> {
    return Effect.callback((resume) => Effect.sync(this.onStop(() => resume(Effect.void))));
  }

  /** How long it worked well between two times. A backoff starts afresh after enough of that. */
  healthyTime(from: number, to: number): number {
    return Math.max(0, (this.lastSuccessAt ?? to) - from);
  }

  /** Lets the caller of `start` or `restart` go on. */
  ready(): void {
    this.#ready = true;
    this.starters.release(Effect.void);
  }

  /** Begins stopping. */
  stop(): void {
    if (this.stopping) return;
    this.status = "stopping";
    this.#onStop?.forEach((listener) => listener());
    this.#onStop = undefined;
  }

  /** Begins stopping with an error, unless there is one already. */
  fail(error: unknown): void {
    if (this.status === "stopped") return;
    if (error instanceof StopTimedOut) this.overdue ??= error;
    this.failure ??= { error };
    this.stop();
  }

  /** Calls `listener` when stopping begins, or now if it has. Gives a function that takes the listener off. */
  onStop(listener: () => void): () => void {
    if (this.stopping) listener();
    else {
      this.#onStop ??= new Set();
      this.#onStop.add(listener);
    }
    return () => void this.#onStop?.delete(listener);
  }

  /** Runs an effect that is interrupted when stopping begins, and gives its exit. */
  untilStopping<A, E>(effect: Effect.Effect<A, E, unknown>): Effect.Effect<Exit.Exit<A, E>> {
    return Effect.callback((resume) => {
      const fiber = fork(this.services, this.stopping ? Effect.interrupt : effect);
      const forget = this.onStop(() => fiber.interruptUnsafe());
      fiber.addObserver((exit) => {
        forget();
        resume(Effect.succeed(exit));
      });
    });
  }
}
