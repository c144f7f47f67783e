import type { Context, Exit, Fiber, Scope } from "../../loop/effect.ts";
import {
  type Backoff,
  type IntensityMeter,
  IntrusiveList,
  LazySignal,
  type Link,
  type WorkListener,
} from "../../loop/internal.ts";
import type { CellTimer } from "../api/behavior.ts";
import type { MailboxFull } from "../api/errors.ts";
import type { Acknowledger, Envelope } from "../api/event.ts";
import type { Executor, Ids, Scheduled } from "./executor.ts";

interface OpenRequest extends Link<OpenRequest> {
  readonly request: Acknowledger;
}

/** What a cell cannot do at its broker for now, as in "cannot publish to …", and a line about the cause. */
export interface Outage {
  readonly what: string;
  readonly error: string;
}

/**
 * The state that a plain synchronous cell never needs. It is made on first use, which keeps such a cell small. Each
 * group of fields has one file that writes it.
 */
export class ColdState {
  // Written by `cell.ts`.
  deadLetters = 0;
  timerCalls = 0;
  timerFailures = 0;
  /** How many events this start has left undone. */
  undone = 0;
  isTerminating = false;
  executor: Executor | undefined;
  /** The scope of this start, and the services that provide it. */
  scope: Scope.Closeable | undefined;
  services: Context.Context<never> | undefined;
  /** When the cell last began to wait for a hook's Promise or Effect, on the monotonic clock. */
  parkedAt: number | undefined;
  /** The fiber of the Effect that the cell is waiting for. */
  fiber: Fiber.Fiber<unknown, unknown> | undefined;
  /** Hears of the cell's Promises and Effects. It is made once, and disowned when a call is abandoned. */
  workListener: WorkListener | undefined;
  quietListener: (() => void) | undefined;

  // Written by whoever sheds load.
  overflowError: MailboxFull | undefined;

  // Written by `lifecycle/recovery.ts`.
  failures = 0;
  /** The latest of those, and its time on the wall clock. */
  lastFailure: { readonly error: unknown; readonly time: number } | undefined;
  recovery: RecoveryState | undefined;

  // Written by `nats/binding/broker_binding.ts`, which also notes the failures of a partition's behavior above.
  outage: (() => Outage | undefined) | undefined;

  // Written by `messaging/schedules.ts` and `messaging/seen_ids.ts`.
  schedules: Scheduled | undefined;
  ids: Ids | undefined;

  // Written by `messaging/memory_controls.ts` and `messaging/watchers.ts`.
  /** Set while a cell in memory is paused by its user. It gives up the events that wait, for a stop. */
  hold: (() => void) | undefined;
  /** Hears that the event with an id has ended in this process. If it is known to be done, `answer` gives a copy of that. */
  onEnd: ((id: string, answer?: () => Exit.Exit<unknown, unknown> | undefined) => void) | undefined;

  #ending: LazySignal | undefined;
  #stopListeners: Set<() => void> | undefined;
  #requests: IntrusiveList<OpenRequest> | undefined;
  #timers: Set<CellTimer> | undefined;
  #offloaded: Set<Offloaded> | undefined;

  /** The requests to this cell whose callers are suspended. */
  get requests(): IntrusiveList<OpenRequest> {
    return this.#requests ??= new IntrusiveList();
  }

  get hasRequests(): boolean {
    return this.#requests !== undefined && this.#requests.size > 0;
  }

  /** Aborts when this start has ended. */
  get signal(): AbortSignal {
    this.#ending ??= new LazySignal(undefined);
    return this.#ending.signal;
  }

  get timers(): Set<CellTimer> {
    return this.#timers ??= new Set();
  }

  get offloaded(): Set<Offloaded> {
    return this.#offloaded ??= new Set();
  }

  get offloadedCount(): number {
    return this.#offloaded?.size ?? 0;
  }

  /** Cancels the timers and cuts a pause short, so that only the accepted events are left to do. */
  cancelTimers(): void {
    this.#timers?.forEach((timer) => timer.cancel());
    this.recovery?.endPause?.();
    this.schedules?.cutOff();
    this.executor?.beginStop();
    this.hold?.();
  }

  onStopped(listener: () => void): () => void {
    const listeners = this.#stopListeners ??= new Set();
    listeners.add(listener);
    return () => void listeners.delete(listener);
  }

  /** Forgets what belonged to the start that has ended, and tells the listeners. The counts stay. */
  endStart(): void {
    const listeners = this.#stopListeners;
    this.isTerminating = false;
    this.parkedAt = undefined;
    this.scope = undefined;
    this.services = undefined;
    this.recovery = undefined;
    this.schedules = undefined;
    this.executor = undefined;
    this.undone = 0;
    this.#ending?.abort();
    this.#ending = undefined;
    this.#stopListeners = undefined;
    listeners?.forEach((listener) => listener());
  }
}

/** What one start of a cell remembers of its failures. */
export interface RecoveryState {
  readonly meter: IntensityMeter | undefined;
  readonly backoff: Backoff | undefined;
  /** When the cell last went on after a failure, and its counts by then. */
  resumedAt: number;
  successes: number;
  timerFailures: number;
  /** Ends the present pause early, if there is one. */
  endPause: (() => void) | undefined;
}

/** An event that has left the mailbox and is being handled elsewhere, such as in a worker. The first report counts. */
export interface Offloaded {
  readonly event: Envelope;
  /** When it left, on the monotonic clock. */
  readonly since: number;
  /** It has been processed. */
  done(): void;
  /** It has become a dead letter. */
  lost(reason: unknown): void;
}
