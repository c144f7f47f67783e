// What the running cell needs of the parts that only some cells have. The layers above implement them.
import type { Fate, ListedDeadLetter } from "../api/dead_letter.ts";
import type { EmitError } from "../api/environment.ts";
import type { Envelope } from "../api/event.ts";
import type { AnyBehavior, AnyContext } from "../api/settings.ts";
import type { CellSnapshot } from "../api/snapshot.ts";
import type { SystemTask } from "./system_queue.ts";

/** Runs the events of one start of a cell that has options for I/O, in place of the cell's own loop. */
export interface Executor {
  /** Whether `drain` and a stop have to wait for it. */
  readonly isBusy: boolean;
  /** How many events wait, and how many are in `process`. */
  readonly depth: number;
  readonly runningEvents: number;
  /** When the latest attempt began, on the monotonic clock. */
  readonly lastBeganAt: number | undefined;
  /** The attempts that run, each with its invocation once it has run an Effect. */
  readonly attempts: ReadonlyArray<{ readonly invocation: { readonly waits: ReadonlySet<unknown> } | undefined }>;
  /** The context of the attempt whose first, synchronous part is on the stack. */
  readonly startingAttempt: AnyContext | undefined;
  /** The dead letters and the ids in its store, if it has one. */
  readonly records: StoredRecords | undefined;

  /** Returns why it would not take this event from outside, now or `later`, if there is a reason. */
  objectTo(event: Envelope, later?: boolean): EmitError | undefined;
  /** Queues the call of a timer behind the events of a key, or without one behind those that are ready. */
  addCall(call: SystemTask, key: string | undefined): void;
  /** Queues a scheduled event that is due. It runs only if `claim` returns true when its turn comes. */
  addScheduled(event: Envelope, claim: () => boolean): void;
  /** Whether the event with this id is in `process`. */
  isRunning(id: string): boolean;
  /** Takes the behavior that was made for this start, and returns the one whose hooks the cell is to call. */
  adopt(behavior: AnyBehavior): AnyBehavior;
  /** A `drain` is about to begin. Work that only the store knows of must hold it up. */
  refresh(): void;
  /** A cell or a subscription was added to the network. */
  noteWiring(): void;
  /** Returns the context for `init`, given the one that a plain cell would pass. */
  contextForInit(plain: AnyContext): AnyContext;
  snapshot(): Pick<CellSnapshot, "running" | "retrying" | "scheduled" | "oldestRunning" | "oldestAge" | "stored">;

  /** The cell is stopping. It is harmless twice. */
  beginStop(): void;
  /** Gives up the events that wait. */
  discard(reason: unknown): void;
  /** Gives up the attempts that run. */
  abandon(reason: unknown): void;
}

/** What a store knows of a cell's ended events. Each call may reject with a `StoreError`. */
export interface StoredRecords {
  list(after: number, limit: number): Promise<ListedDeadLetter[]>;
  redrive(ids: ReadonlyArray<string> | undefined, limit: number): Promise<number>;
  drop(ids: ReadonlyArray<string> | undefined, limit: number): Promise<number>;
  fateOf(id: string): Promise<Fate | undefined>;
  redirect(from: string, to: string | null): Promise<number>;
}

/** The events that wait in memory for their time. */
export interface Scheduled {
  readonly size: number;
  /** Makes dead letters of those that are not due yet. */
  cutOff(): void;
  /** Makes dead letters of all. */
  discard(reason: unknown): void;
}

/** The ids that a cell in memory remembers. */
export interface Ids {
  fateOf(id: string): Fate | undefined;
}
