/**
 * What the durable engine needs of a database. A driver implements `Session`, and `tests/store/suite.ts` holds every
 * driver to it.
 *
 * A cell has a fixed number of queues. A queue has at most one owner, whose `Lease` has an epoch that each commit
 * checks. Every call may reject with `StoreUnavailable`, after which the same call is safe to make again, or with
 * `StoreFailed`, after which nothing has changed.
 */
import type { Records } from "./records.ts";
import type {
  DeadRow,
  EventRow,
  IdRow,
  OutboxRow,
  Progress,
  StateRow,
  StoredDeadRow,
  StoredEvent,
  StoredTimer,
  TimerRow,
  Usage,
} from "./rows.ts";

/** A cell's numbers in the store. Its queues, and their order, never change. */
export interface StoredCell {
  readonly cell: number;
  readonly queues: ReadonlyArray<number>;
}

/** The ownership of a queue. */
export interface Lease {
  readonly queue: number;
  readonly epoch: number;
}

/** A queue that has just been taken. */
export interface Grant extends Lease {
  /** No event or outbox row of the queue has a higher `seq`. */
  readonly lastSeq: number;
  /** Whether the owner before ended without releasing it. */
  readonly abandoned: boolean;
  /** How many of its events are parked. */
  readonly parked: number;
}

/** What a poll has found out about one cell. */
export interface CellStatus {
  readonly cell: number;
  /** How many live sessions have joined it, this one included, and how many of those are older than this one. */
  readonly members: number;
  readonly rank: number;
  /** The queues that this session owns, and those that no live session owns. */
  readonly owned: ReadonlyArray<Lease>;
  readonly free: ReadonlyArray<number>;
  /** The earliest `due` among the timers and parked events of the queues that this session owns. */
  readonly nextDue: number | undefined;
  readonly usage: Usage;
}

/** What a poll returns. */
export interface Poll {
  readonly cells: ReadonlyArray<CellStatus>;
  /** The replies that were addressed to this session. The poll removes them. */
  readonly replies: ReadonlyArray<string>;
}

/** A read returns at most `rows` rows, and none after the one with which their sizes reach `bytes`. */
export interface Limit {
  readonly rows: number;
  readonly bytes: number;
}

/** What is due in some queues. */
export interface Due {
  /** By `due`, then by `serial`, within the limit. */
  readonly timers: ReadonlyArray<StoredTimer>;
  /** The parked events whose time has come, by `due`, within a limit of their own. */
  readonly parked: ReadonlyArray<StoredEvent>;
  /** The earliest `due` of the timers and parked events that were not returned. It is past if the limit cut some off. */
  readonly next: number | undefined;
}

/** One transaction. The lists take effect in the order in which they stand here. No list names a row twice. */
export class Changes {
  /** Unless this session still holds each of these, nothing changes. */
  readonly leases: Lease[] = [];
  /** New ids, as `"waiting"`. Unless each is unknown, or ended at or before `expired`, nothing changes. */
  readonly claimIds: Array<{ readonly cell: number; readonly id: string; readonly expired: number }> = [];
  /** Timers that this commit moves to their queue. Unless each is still there, nothing changes. */
  readonly removeTimers: StoredTimer[] = [];
  readonly addEvents: EventRow[] = [];
  /** A row that is gone is passed over, here and in `removeEvents`. */
  readonly progress: Array<Progress & { readonly queue: number; readonly seq: number }> = [];
  readonly removeEvents: Array<{ readonly queue: number; readonly seq: number; readonly size: number }> = [];
  /** Removes the timer or event of this name. */
  readonly cancel: Array<{ readonly queue: number; readonly key: string | null; readonly name: string }> = [];
  /** Serials follow the order of this list. A timer with a name comes with a `cancel` of that name. */
  readonly addTimers: TimerRow[] = [];
  readonly states: StateRow[] = [];
  /** Sets the fate of ids that have been claimed. */
  readonly settleIds: IdRow[] = [];
  readonly addDead: DeadRow[] = [];
  readonly addOutbox: OutboxRow[] = [];
  readonly removeOutbox: Array<{ readonly queue: number; readonly seq: number }> = [];
  /** Answers for other sessions, by their `address`. Those for a session that has gone may be dropped. */
  readonly replies: Array<{ readonly to: string; readonly data: string }> = [];

  /** `serial` grows with each new transaction of a session. One that is given again takes effect only once. */
  constructor(readonly serial: number) {}
}

/** How a commit went. Only `"committed"` has changed anything, and then it is synced to disk. */
export type CommitResult =
  | { readonly outcome: "committed"; readonly usage: ReadonlyMap<number, Usage> }
  | { readonly outcome: "fenced"; readonly queues: ReadonlyArray<number> }
  | { readonly outcome: "conflict" };

/** Which dead letters of a cell to act on: the oldest `limit`, up to a serial, and only these ids if given. */
export interface DeadFilter {
  readonly ids: ReadonlyArray<string> | undefined;
  readonly upTo: number;
  readonly limit: number;
}

/** One user's connection to a store. */
export interface Session {
  /** Where replies for this session are sent. No other session ever has it. */
  readonly address: string;
  /**
   * For how many milliseconds after the start of a poll its queues stay its own. It is `Infinity` where one process has
   * the store to itself, so that nothing changes behind its back.
   */
  readonly lease: number;
  /** Whether `onSignal` is known to work just now. If not, others' writes are found by polling. */
  readonly hearsSignals: boolean;
  /** Where durable scenes and shared cron lines are kept. Using them needs no `join` and no `poll`. */
  readonly records: Records;
  /** Has `listener` called when another session may have written for this one, joined, left or released a queue. */
  onSignal(listener: () => void): void;

  /** Makes the cell if it is new, and makes this session one of its members. It rejects with `StoreLocked`. */
  join(name: string): Promise<StoredCell>;
  /** Ends the membership. Queues that were not released are free from now on, and count as abandoned. */
  leave(cell: number): Promise<void>;
  /** Renews this session's lease, also one that has run out, and reports on each cell that it has joined. */
  poll(): Promise<Poll>;
  /** Takes those of the queues that no other live session owns, each with a new epoch. */
  acquire(queues: ReadonlyArray<number>): Promise<ReadonlyArray<Grant>>;
  /** Gives queues up. A lease that is no longer held is passed over. */
  release(leases: ReadonlyArray<Lease>): Promise<void>;

  /** Applies all the changes or none. `usage` has every cell that the session has joined. */
  commit(changes: Changes): Promise<CommitResult>;

  /** A queue's events after a `seq`, in order. `blocked` marks one that is parked, or has the key of one that is. */
  readEvents(queue: number, after: number, limit: Limit): Promise<ReadonlyArray<StoredEvent & { blocked: boolean }>>;
  /** For each range, the events of its key after `after` and up to `upTo`, in order. Each range has the whole limit. */
  readKeys(
    ranges: ReadonlyArray<{ queue: number; key: string; after: number; upTo: number }>,
    limit: Limit,
  ): Promise<ReadonlyArray<ReadonlyArray<StoredEvent>>>;
  /** What is due at or before `now`. */
  readDue(queues: ReadonlyArray<number>, now: number, limit: Limit): Promise<Due>;
  /** The state of each key, in the order asked. */
  readStates(keys: ReadonlyArray<{ queue: number; key: string }>): Promise<ReadonlyArray<string | undefined>>;
  /** A queue's whole outbox, in order. */
  readOutbox(queue: number): Promise<ReadonlyArray<OutboxRow>>;
  /** The row of each id, in the order asked. */
  readIds(cell: number, ids: ReadonlyArray<string>): Promise<ReadonlyArray<IdRow | undefined>>;
  /** Removes at most `limit` ids that are done: those that ended at or before `expired`, or are not among the newest `keep`. */
  pruneIds(cell: number, expired: number, keep: number, limit: number): Promise<number>;

  /** A cell's dead letters after a serial, in order. */
  readDead(cell: number, after: number, limit: Limit): Promise<ReadonlyArray<StoredDeadRow>>;
  /** The highest serial among a cell's dead letters, or zero. */
  lastDead(cell: number): Promise<number>;
  /** Turns dead letters into timers that are due at once, in order, and their ids into `"waiting"`. Returns how many. */
  redrive(cell: number, filter: DeadFilter): Promise<number>;
  /** Removes dead letters, and forgets their ids. Returns how many. */
  dropDead(cell: number, filter: DeadFilter): Promise<number>;

  /** Leaves every cell, and lets go of the database. It never rejects. */
  close(): Promise<void>;
}
