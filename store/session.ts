/**
 * What the durable engine needs of a database. A driver implements `Session`, and `tests/store/suite.ts` holds every
 * driver to it.
 *
 * A *worker* is one start of a cell in one session. It claims events, runs them and commits their ends. Whatever
 * changes a cell's rows holds that cell's lock, so its transactions take turns. A session that does not renew its lease
 * is *evicted*, and its workers lose their claims. A worker from which anything was taken is *stale* until it reclaims.
 *
 * Every call may reject with `StoreUnavailable`, after which a commit or a poll is safe to make again, or with
 * `StoreFailed`, after which that call has changed nothing.
 */
import type { CellStatus, Changes, CommitResult, InboxEvent, KeyedEvent, Limit, Mail, StoredState } from "./changes.ts";
import type { EventState } from "./event_states.ts";
import type { Records } from "./records.ts";

/** The half that anybody may use, without being a worker. To add events, commit changes that have no `work`. */
export interface ClientCalls {
  /** Applies all the changes or none, and renews the lease. What it has stored or claimed is synced to disk. */
  commit(changes: Changes): Promise<CommitResult>;
  /** Returns a statement that puts an event into a cell's inbox. */
  statementFor(cell: string, event: InboxEvent): [sql: string, values: Array<string | null>];
  /** The events that a filter picks, by serial. Those whose ids are forgotten by `now` are left out. */
  listEvents(
    cell: string,
    filter: EventFilter,
    after: number,
    limit: Limit,
    now: number,
  ): Promise<ReadonlyArray<EventRow>>;
  /**
   * An `until` for a filter, up to which a listing reads about `rows` events after a serial. It is `null` if no more are
   * left than that.
   */
  windowAfter(cell: string, after: number, rows: number): Promise<number | null>;
  /** How the first `MOST_CELLS` cells stand, by name, or one cell. What it costs does not grow with their events. */
  overview(now: number, cell?: string): Promise<ReadonlyArray<CellOverview>>;
  /**
   * Acts on the events that a filter picks, and returns how many. A worker that had one becomes stale. With a key, it
   * returns `null` and does nothing while an event that was there by `now` has yet to get its own.
   */
  control(cell: string, action: Action, filter: EventFilter, now: number): Promise<number | null>;
  /** Gives a message to the run that has an id. The message's own begins with `MESSAGE`. */
  notify(cell: string, id: string, message: Mail, now: number): Promise<Notified>;
  /**
   * What some runs have beyond the entries and the mail that the caller knows, in the order asked. It returns none after
   * the one with which their sizes reach `bytes`.
   */
  readHistories(cell: string, runs: ReadonlyArray<KnownHistory>, bytes: number): Promise<ReadonlyArray<StoredHistory>>;
  setPaused(cell: string, isPaused: boolean): Promise<void>;
  /** A cell's dead letters after a place, in the order of their deaths. */
  listDead(cell: string, after: number, limit: Limit): Promise<ReadonlyArray<DeadEvent>>;
  /** Schedules dead letters for the time `redriveAt`, or without one removes them. */
  removeDead(cell: string, filter: DeadFilter, redriveAt: number | null): Promise<{ count: number; upTo: number }>;
  /** Gives another recipient to the rows of the outbox that have no owner, or removes them. Returns how many. */
  redirect(cell: string, from: string, to: string | null): Promise<number>;
}

/** The half for running a cell. */
export interface WorkerCalls {
  /** Makes a worker, and the cell if it is new, and wakes the runs that are suspended with an error. It rejects with `StoreLocked`. */
  join(cell: string): Promise<Joined>;
  /** Ends a worker. Its claims are given back, and count against no event. */
  leave(worker: number): Promise<void>;
  /**
   * Reserves keys for requests that are to run without a row, at less cost than a commit. Each worker is its cell's only
   * one, and was idle at its last commit. Returns those for which nothing has changed since, and which so have their keys.
   */
  reserve(reservations: ReadonlyArray<Reservation>): Promise<ReadonlyArray<number>>;
  /** Renews the lease, also one that has run out, and fetches the news. */
  poll(request: PollRequest): Promise<Poll>;
  /**
   * The states of some keys, in the order asked, and `null` for each that has the revision given. It returns none after
   * the one with which their sizes reach `bytes`.
   */
  readStates(cell: string, keys: ReadonlyArray<KnownState>, bytes: number): Promise<ReadonlyArray<StoredState | null>>;
}

/** One user's connection to a store. */
export interface Session extends ClientCalls, WorkerCalls {
  /** Where replies for this session are sent. No other session ever has it. */
  readonly address: string;
  /** For how many milliseconds after the start of a poll or commit it is not evicted. It may be `Infinity`. */
  readonly lease: number;
  /** How many milliseconds the database's clock is ahead of this machine's. */
  readonly clockOffset: number;
  /** Whether other processes may be writing. */
  readonly hasOtherWriters: boolean;
  /** Whether `onSignal` is known to work just now. If not, news is found by polling. */
  readonly hearsSignals: boolean;
  /** Where durable scenes and shared cron lines are kept. Using them needs no `join` and no `poll`. */
  readonly records: Records;
  /** Has `listener` called when a poll may bring news. */
  onSignal(listener: () => void): void;
  /** Ends its workers, and lets go of the database. It never rejects. */
  close(): Promise<void>;
}

export interface Joined {
  readonly worker: number;
  /** Those of the cell's last run. */
  readonly subscribers: ReadonlyArray<string>;
  /** Some of the keyed events that the worker would not be given soon, to compare its own keys with. */
  readonly sample: ReadonlyArray<KeyedEvent>;
  readonly status: CellStatus;
}

export interface Reservation {
  readonly worker: number;
  readonly keys: ReadonlyArray<string>;
}

export interface PollRequest {
  /** The serials of the last poll's replies. They stay until then, since an answer may get lost. */
  readonly received: ReadonlyArray<number>;
  /** How many cells the caller knows of. */
  readonly knownCells: number;
  /** Whether to evict a session whose lease has run out. */
  readonly mayEvict: boolean;
}

export interface Poll {
  /** This session's workers that have reason to commit. */
  readonly signalled: ReadonlyArray<number>;
  readonly replies: ReadonlyArray<{ readonly serial: number; readonly data: string }>;
  /** The addresses of the other sessions. */
  readonly peers: ReadonlyArray<string>;
  /** All cells, if there are more than the caller knows of. */
  readonly cells: ReadonlyArray<string> | null;
}

export interface KnownState {
  readonly key: string;
  readonly revision: number;
}

/** Picks the events in some states, with these ids or serials and this key if given. */
export interface EventFilter {
  readonly states: ReadonlyArray<EventState>;
  readonly ids: ReadonlyArray<string> | null;
  readonly key: string | null;
  readonly serials?: ReadonlyArray<number> | undefined;
  /** For a listing: the last serial to look at, and a text that the data must hold. */
  readonly window?: { readonly until: number; readonly text: string | null } | undefined;
}

/** What an operator wants to know of a cell. */
export interface CellOverview extends Pick<CellStatus, "counts" | "oldest" | "nextDue" | "isPaused"> {
  readonly name: string;
  readonly isWorkflow: boolean;
  /** Those that are alive, each with a name for its process and the number of events that it has claimed. */
  readonly workers: ReadonlyArray<{ readonly process: string; readonly claimed: number }>;
  /** These three are counted among `GLANCE` rows each. `misfits` are the runs that are suspended with an error. */
  readonly limited: ReadonlyArray<{ readonly bucket: string; readonly most: number | null; readonly events: number }>;
  readonly misfits: number;
  readonly inbox: number;
}

/**
 * To `cancel` a run that has begun, or to `runNow` one that is suspended, gives it mail. A parent does not hear of a
 * child that it `dismiss`es, which is otherwise the same as a cancel. To `kill` ends a run like any other event. To
 * `purge` also removes the state of the filter's key.
 */
export type Action = "cancel" | "dismiss" | "kill" | "runNow" | "purge";

export type Notified = "taken" | "repeat" | "unknown" | "full";

/** How much of a run's history the caller has. */
export interface KnownHistory {
  readonly run: number;
  readonly entries: number;
  readonly mail: number;
}

export interface StoredHistory {
  readonly entries: ReadonlyArray<string>;
  readonly mail: ReadonlyArray<Mail & { readonly time: number }>;
}

export interface EventRow {
  readonly serial: number;
  readonly state: EventState;
  readonly key: string | null;
  readonly id: string | null;
  readonly priority: number;
  readonly failures: number;
  readonly created: number;
  readonly due: number | null;
  readonly ended: number | null;
  readonly error: string | null;
  readonly result: string | null;
  /** How many entries its history has, if its cell is a workflow. */
  readonly entries: number | null;
  readonly data: string;
}

export interface DeadEvent {
  /** It grows with each death. */
  readonly place: number;
  readonly data: string;
  readonly error: string;
  readonly failures: number;
  readonly ended: number;
}

/** The oldest `limit` dead letters, among these ids and up to this place if given. */
export interface DeadFilter {
  readonly ids: ReadonlyArray<string> | null;
  readonly upTo: number | null;
  readonly limit: number;
}

/** How much one commit stages, prunes, hands out for keys, or adopts. */
export const PAGE: Limit = { rows: 512, bytes: 4 * 2 ** 20 };

/** With up to this many events of a kind, a listing sorts them. With more, it reads on in the order of all events. */
export const FEW = 5000;

/** The bounds of an overview. */
export const MOST_CELLS = 1000;
export const GLANCE = 1000;

/** The most characters in an event. */
export const LARGEST_EVENT: number = 8 * 2 ** 20;

/** The most messages that a run takes, and the size of a run at which it takes no more. */
export const MOST_MESSAGES = 10_000;
export const LARGEST_RUN: number = 64 * 2 ** 20;

/** A run that is suspended with an error is due within this many milliseconds. */
export const MISFIT_PAUSE = 60_000;

/** The version of the tables, and of what their columns hold. */
export const VERSION = 2;
