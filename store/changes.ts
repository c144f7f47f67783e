/**
 * What a commit takes and returns. A store never looks into a `cell`, `key`, `name`, `id` or `data`: each is well-formed
 * text without a NUL, and the first four are at most 1,024 bytes. Times are whole milliseconds.
 */
import type { EventState } from "./event_states.ts";

/** One transaction. */
export interface Changes {
  /** It grows with each new transaction of a session. One that is given again takes effect once. */
  readonly serial: number;
  readonly now: number;
  /** Each cell stands here once. One that the store lacks is made. */
  readonly cells: ReadonlyArray<CellChanges>;
  /** Answers for other sessions, by their `address`. Those for a session that has gone are dropped. */
  readonly replies: ReadonlyArray<{ readonly to: string; readonly data: string }>;
}

/** The part of a transaction that concerns one cell. */
export interface CellChanges {
  readonly cell: string;
  readonly add: ReadonlyArray<NewEvent>;
  /** Whether the worker has worked out the keys in `add`. They count only if its `keying` is the cell's. */
  readonly hasKeys: boolean;
  /** For the cell's runs. It takes effect first, and what is for a run that has ended is dropped. */
  readonly mail?: ReadonlyArray<Mail & { readonly run: number }> | undefined;
  /** It is missing where the session only sends to the cell. */
  readonly work?: Work | undefined;
}

export interface NewEvent {
  readonly key: string | null;
  readonly data: string;
  /** What it counts towards its cell's bound. */
  readonly size: number;
  /** It is not added if the cell remembers this id. */
  readonly id?: string | undefined;
  /** Set on a timer that can be cancelled. */
  readonly name?: string | undefined;
  readonly due?: number | undefined;
  readonly priority?: number | undefined;
  /** Removes the event of its id, if that has not begun. A commit has no id twice, if the second has this or `repeat`. */
  readonly replaces?: boolean | undefined;
  /** Makes it a series, or changes the series of its id. That keeps its time if this text is the same. */
  readonly repeat?: string | undefined;
  /** If nothing precedes it, the worker may run it without a row. Its key is then reserved. */
  readonly mayBypass?: boolean | undefined;
  /** The run that waits for it. If `control` ends the event, that run gets mail with its id and `CANCELLED`. */
  readonly parent?: Parent | undefined;
  /** Makes it a dead letter. That is how one that has had no row gets one. */
  readonly death?: Pick<Setback, "failures" | "error" | "id"> | undefined;
}

/** A run, which is an event of a workflow, by its cell and its serial. */
export type Parent = readonly [cell: string, run: number];

/** What reaches a run from outside, and wakes it. A run takes an `id` once. */
export interface Mail {
  readonly id: string | null;
  readonly data: string;
}

/** One row of what a run has done. Only its worker appends these, and numbers them from 1. */
export interface HistoryEntry {
  readonly run: number;
  readonly part: number;
  readonly data: string;
}

/** An event that a user's own transaction adds. It waits in the inbox, which no lock guards, for a commit. */
export type InboxEvent = Pick<NewEvent, "data" | "id" | "due" | "priority">;

/** What a worker has done, and what it asks for. The lists take effect in this order, and before `add`. */
export interface Work {
  readonly worker: number;
  /**
   * Set in the commit after a stale one. The worker keeps these events, if they have not moved on and no earlier
   * claimant has them, and gives up all others. `starts` and `failures` are as they were when it claimed them. A run
   * has moved on unless it has as many `entries` as given.
   */
  reclaim?: ReadonlyArray<
    Pick<ClaimedEvent, "serial" | "starts" | "failures"> & { readonly entries?: number | undefined }
  >;
  /** Set if the cell is a workflow. */
  readonly history?: HistoryEntry[] | undefined;
  /** The serials of events. A row that is gone is passed over, here and in the next two. */
  readonly done: number[];
  /** For those that have an id: what they have answered, less data to keep, and `CANCELLED` if a run was that. */
  readonly results: Array<
    { readonly serial: number; readonly result?: string; readonly data?: string; readonly error?: string }
  >;
  readonly setbacks: Setback[];
  readonly release: number[];
  /** Removes the open events of a key and name, unless another worker runs them. */
  readonly cancel: Array<{ readonly key: string | null; readonly name: string }>;
  readonly states: StateWrite[];
  readonly addOutbox: Array<Omit<OutboxRow, "serial">>;
  /** The serials of rows of the outbox that have been delivered, and of those that the worker gives up. */
  readonly removeOutbox: number[];
  readonly releaseOutbox: number[];
  /** The number of the rekeying that the worker's keys agree with, or `null` if they are overruled. */
  keying: number | null;
  /** The keys of the last report's `unkeyed`. */
  keys?: ReadonlyArray<{ readonly serial: number; readonly key: string | null }>;
  /** Has all open events keyed again. The other workers compare their key of this event with the one given. */
  rekey?: Pick<KeyedEvent, "key" | "data">;
  /** The keys of the events that the worker runs without a row. Nobody claims an event of these. */
  readonly reserved: string[];
  /** Set if only the cell's holder may claim events: whether the worker wants to be that. */
  hold?: boolean;
  /** How many events to claim: first those that wait, and then of those in `add`. */
  fetch: Limit;
  /** Set if the cell has limits. Only the head of a key is claimed then. */
  permits?: PermitRequest;
  /** Whether it runs events, and so returns `unkeyed` and may count as the youngest. */
  isActive: boolean;
  /** The latest version of a state that it can run. Events that were deferred for no later one wait again. */
  readonly version: number;
  /** Takes over rows of the outbox that have no owner, for these recipients. With it, the report has `owed`. */
  adopt?: ReadonlyArray<string>;
  /** The id of an event that is done is remembered for so many milliseconds, and among so many later ones. */
  readonly ids: { readonly within: number; readonly count: number };
  /**
   * Stands for the code that works out its keys, and is 0 if there is none. Where that differs from the youngest worker's,
   * it leaves the keys to that one, so that the two meet in the same events.
   */
  readonly keyCode: number;
  /** Stands for its limits. If the youngest worker has new ones, all limited events are woken before any is claimed. */
  readonly limitCode: number;
  /** The cell's subscribers, for the next start. */
  subscribers?: ReadonlyArray<string>;
}

/** What a claimed event needs before it starts: a permit from each of its buckets. Without all, it becomes `limited`. */
export interface PermitRequest {
  /** The events that have started since they got theirs. */
  readonly started: ReadonlyArray<number>;
  readonly asks: ReadonlyArray<{ readonly serial: number; readonly buckets: ReadonlyArray<Bucket> }>;
}

/** It has `most` permits. One comes back `span` milliseconds after its event's start, or without that at its end. */
export interface Bucket {
  readonly name: string;
  readonly most: number;
  readonly span: number | null;
}

/** An attempt after which its event is not done. */
export interface Setback {
  readonly serial: number;
  readonly state: Extract<EventState, "retrying" | "deferred" | "suspended" | "scheduled" | "dead">;
  readonly failures: number;
  readonly error?: string;
  /** When a retry or the next turn may begin, or a run wakes. */
  readonly due?: number;
  /** How much of its mail a run that is suspended has seen. If it has more, it is due at once. */
  readonly mail?: number;
  /** The version that a deferred event waits for. With 0, it waits for the youngest worker. */
  readonly version?: number;
  /** The id under which a dead letter is found, and the data that it keeps if that differs. */
  readonly id?: string;
  readonly data?: string | undefined;
}

/** The state of one key. A large one has an empty `data`, and stands in `parts`, to which commits append. */
export interface StoredState {
  /** It is zero where there is no state. */
  readonly revision: number;
  readonly data: string | null;
  readonly parts: ReadonlyArray<string>;
}

export interface StateWrite extends Omit<StoredState, "parts"> {
  readonly key: string;
  /** Unless the stored state has this revision, the commit is stale. */
  readonly expected: number;
  /** Replaces the parts from this index on. */
  readonly parts?: { readonly from: number; readonly texts: ReadonlyArray<string> } | undefined;
}

/** Something that a cell outside the store has still to be given. */
export interface OutboxRow {
  readonly serial: number;
  readonly recipient: string;
  readonly data: string;
}

/** At most `rows` rows, and none after the one with which their sizes reach `bytes`. */
export interface Limit {
  readonly rows: number;
  readonly bytes: number;
}

export interface KeyedEvent {
  readonly key: string | null;
  /** The worker that has worked out the key. A later worker has a higher number, and 0 is for a cell without keys. */
  readonly keyedBy: number;
  readonly data: string;
}

export interface ClaimedEvent extends KeyedEvent {
  readonly serial: number;
  readonly name: string | null;
  /** The id that its sender gave. */
  readonly id: string | null;
  readonly priority: number;
  readonly size: number;
  /** When it was accepted, or fell due. */
  readonly time: number;
  readonly failures: number;
  /** How often its worker was evicted since its last failure. */
  readonly starts: number;
}

/** What has become of an event in `add`. A `claimed` one is stored too. */
export type Admission = "stored" | "claimed" | "bypassed" | "repeat";

/** How a commit went. A stale one has changed nothing, since something was taken from this worker. */
export type CommitResult =
  | { readonly reports: ReadonlyArray<Report>; readonly stale?: undefined }
  | { readonly stale: number };

/** The outcome for one cell, in the order of `Changes.cells`. */
export interface Report {
  readonly admissions: ReadonlyArray<Admission>;
  /** The serial of the first in `add`. The rest follow without gaps, and then those of `addOutbox`. */
  readonly first: number;
  readonly claimed: ReadonlyArray<ClaimedEvent>;
  readonly reclaimed: ReadonlyArray<number>;
  /** The keys that were cancelled or purged since its last report, for the requests that it runs without a row. */
  readonly cancelled: ReadonlyArray<string> | null;
  /** How much mail each of the worker's runs has, if that may have changed. Those with none are left out. */
  readonly mail: ReadonlyArray<{ readonly serial: number; readonly mail: number }> | null;
  /** The events that have got their permits. The others that asked are the worker's no more. */
  readonly granted: ReadonlyArray<number>;
  readonly adopted: ReadonlyArray<OutboxRow>;
  /** Events whose key is to be worked out. Nothing behind them is claimed until then. */
  readonly unkeyed: ReadonlyArray<Pick<ClaimedEvent, "serial" | "key" | "data">>;
  /** Whether there was no more for the worker to claim. It is signalled when there is. */
  readonly isIdle: boolean;
  /** How many rows of the outbox have no owner, by recipient. */
  readonly owed: Readonly<Record<string, number>> | null;
  readonly status: CellStatus;
}

export interface CellStatus {
  /** The counters that are not empty. `queued` covers the states that have none of their own. */
  readonly counts: Readonly<Partial<Record<Counter, { readonly events: number; readonly bytes: number }>>>;
  /** The earliest time of an event that is scheduled, retrying or suspended, or of a permit that one waits for. */
  readonly nextDue: number | null;
  /** The `time` of the first event that waits, or of the first that is retrying if that is earlier. */
  readonly oldest: number | null;
  readonly isPaused: boolean;
  readonly workers: number;
  /** The youngest worker that is active, and its `keyCode`. */
  readonly youngest: number;
  readonly keyCode: number | null;
  readonly holder: number | null;
  /** It changes whenever a worker comes. */
  readonly joins: number;
  /** How often the cell has been rekeyed, and the event that showed the need, if the worker has not seen it. */
  readonly keying: number;
  readonly witness: KeyedEvent | null;
}

export type Counter = "queued" | "scheduled" | "retrying" | "suspended" | "done" | "dead";
