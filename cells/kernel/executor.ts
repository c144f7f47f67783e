// What the running cell needs of the parts that only some cells have. The layers above implement them.
import type { Action, Driver, Session } from "../../store/internal.ts";
import type { Fate, ListedDeadLetter } from "../api/dead_letter.ts";
import type { Delivery } from "../api/delivery.ts";
import type { EmitError } from "../api/environment.ts";
import type { Envelope } from "../api/event.ts";
import type { EventRecord, EventState, StepRecord } from "../api/queue.ts";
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
  /** The attempts that run, each with its invocation once it has run an Effect, and the timer of its timeout. */
  readonly attempts: ReadonlyArray<
    { readonly invocation: { readonly waits: ReadonlySet<unknown> } | undefined; readonly deadline: object | undefined }
  >;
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
  /** The events that it has in memory and that have not ended. A cell with a store has them there. */
  openEvents(): OpenEvent[];
  /** Looks again for what may start. */
  update(): void;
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
  snapshot(): Pick<
    CellSnapshot,
    "running" | "retrying" | "scheduled" | "suspended" | "oldestRunning" | "oldestAge" | "stored"
  >;

  /** The cell is stopping. It is harmless twice. */
  beginStop(): void;
  /** Gives up the events that wait. */
  discard(reason: unknown): void;
  /** Gives up the attempts that run. */
  abandon(reason: unknown): void;
}

/** A record, and whether its event has answered, which neither its `result` nor its `error` shows. */
export interface Found extends EventRecord {
  readonly answer: "result" | "error" | undefined;
  /** Set for a workflow's run: how many entries its history has. */
  readonly entries?: number | undefined;
}

/** Picks the events with these ids or serials, this key and this state, as far as they are given. */
export interface Picker {
  readonly serials?: ReadonlyArray<number> | undefined;
  readonly ids?: ReadonlyArray<string> | undefined;
  readonly key?: string | undefined;
  readonly state?: EventState | undefined;
}

/** Looking at a cell's events and acting on them, in memory or in a store. */
export interface Controls {
  /** Returns up to `limit` records after a serial, of one topic if that is given. */
  find(picker: Picker, after: number, limit: number, topic?: string): Promise<Found[]>;
  /** Returns how many events it has acted on. */
  act(action: Action, picker: Picker): Promise<number>;
  setPaused(isPaused: boolean): Promise<void>;
  stateOf(key: string | undefined): Promise<unknown>;
}

/** An event that a cell has in memory, and that has not ended. */
export interface OpenEvent extends Pick<EventRecord, "key" | "state" | "attempts"> {
  readonly event: Envelope;
  readonly serial?: number;
  readonly createdAt?: number;
  readonly dueAt?: number | undefined;
  readonly error?: unknown;
  /** Takes it out, so that it counts as never accepted. It is missing where that cannot be done. */
  withdraw?(reason: unknown): void;
  /** It is there if it waits for a time. */
  runNow?: (() => void) | undefined;
}

/** A session, and the time by its store's clock. */
export interface Loan {
  readonly driver: Driver;
  readonly session: Session;
  readonly now: number;
}

/** What a store knows of a cell's events. Each call may reject with a `StoreError`. */
export interface StoredRecords extends Controls {
  /** The environment's session on the store, for an operator to borrow. */
  lend(): Promise<Loan>;
  list(after: number, limit: number): Promise<ListedDeadLetter[]>;
  redrive(ids: ReadonlyArray<string> | undefined, limit: number): Promise<number>;
  drop(ids: ReadonlyArray<string> | undefined, limit: number): Promise<number>;
  fateOf(id: string): Promise<Fate | undefined>;
  /** Returns the statement that emits an event in a user's transaction. */
  statementFor(event: Envelope, delivery: Delivery): Promise<[sql: string, values: Array<string | null>]>;
  /** Writes down what a schema is about to be given, and may change in place. Not every value can be. */
  encodeInput(payload: unknown): string | undefined;
  /** The program waits for an event, and so has wired its network. */
  noteWait(): void;
  /** Whether this process has the event with an id, and so will tell of its end. */
  isClaimed(id: string): boolean;
  /** Returns whether the message is no repeat. */
  notify(id: string, name: string, payload: unknown, messageId: string | undefined): Promise<boolean>;
  stepsOf(run: Found): Promise<StepRecord[]>;
  redirect(from: string, to: string | null): Promise<number>;
}

/** The events that wait in memory for their time. */
export interface Scheduled {
  readonly size: number;
  openEvents(): OpenEvent[];
  /** Makes dead letters of those that are not due yet. */
  cutOff(): void;
  /** Makes dead letters of all. */
  discard(reason: unknown): void;
}

/** The ids that a cell in memory remembers. */
export interface Ids {
  fateOf(id: string): Fate | undefined;
}
