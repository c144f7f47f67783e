import type { Status } from "../../loop/mod.ts";

/** Counts of events since the first start. `accepted` is always the sum of the other three. */
export interface EventCounts {
  /** Taken into a mailbox, or dropped at its door. */
  readonly accepted: number;
  /** Handled to the end. */
  readonly processed: number;
  /** Failed, dropped, or left over at a stop. */
  readonly deadLetters: number;
  /** In a mailbox, or being handled. */
  readonly pending: number;
}

/** One subscription, as plain data. */
export interface SubscriptionSnapshot {
  /** The subscriber's id. */
  readonly id: string;
  /** The topics that it is limited to, if it is. */
  readonly topics?: ReadonlyArray<string>;
  /** How many events have gone along it. */
  readonly delivered: number;
}

/** What a durable cell has in its store. The counts cover all processes, as of the last commit or poll. */
export interface StoredSnapshot {
  /** The name of the store. */
  readonly store: string;
  /** The events that are waiting or running. */
  readonly events: number;
  /** The size of those and of the scheduled ones. */
  readonly bytes: number;
  /** The size at which senders wait. */
  readonly maxBytes: number;
  /** The dead letters that have been neither redriven nor dropped. */
  readonly deadLetters: number;
  /** How many emitted events wait for subscribers that have gone, by their ids. They count as pending. */
  readonly owed?: Readonly<Record<string, number>>;
  /** How many milliseconds ago the oldest event that waits or runs here was accepted, if there is one. */
  readonly oldestAge?: number;
  /** What is wrong with the store, for as long as it fails. */
  readonly error?: string;
}

/** One cell, as plain data. */
export interface CellSnapshot extends EventCounts {
  /** Its id. */
  readonly id: string;
  /** What it is doing. A `blocked` cell waits for room in a full mailbox, and a `paused` one for its schedule. */
  readonly status: "starting" | "idle" | "working" | "blocked" | "paused" | "stopping" | "stopped";
  /** How many events are in its mailbox. */
  readonly depth: number;
  /** How many its mailbox holds. */
  readonly capacity: number;
  /** How many events it has emitted or sent. */
  readonly emitted: number;
  /** How often its behavior has failed. */
  readonly failures: number;
  /** How many events are in `process` now. It is there for a cell with options for I/O, as are the next two. */
  readonly running?: number;
  /** How many events wait for their next attempt. */
  readonly retrying?: number;
  /** How many events wait for their time. They are not counted as accepted until then. */
  readonly scheduled?: number;
  /** How many runs of a workflow wait for a time, a message or a child. They are not counted as pending. */
  readonly suspended?: number;
  /** For how many milliseconds the oldest of the running calls has run, if there is one. */
  readonly oldestRunning?: number;
  /** How many milliseconds ago the oldest pending event came, in a cell with options for I/O and no store. */
  readonly oldestAge?: number;
  /** What it has in its store, if it has one. */
  readonly stored?: StoredSnapshot;
  /** Its subscribers. */
  readonly subscribers: ReadonlyArray<SubscriptionSnapshot>;
  /** What its behavior's `details` gives. */
  readonly details?: Readonly<Record<string, unknown>>;
}

/** An environment, as plain data. Its counts include cells that are gone. */
export interface EnvironmentSnapshot extends EventCounts {
  /** Its id. */
  readonly id: string;
  /** Its status. */
  readonly status: Status;
  /** Its cells, in the order of their starts. */
  readonly cells: ReadonlyArray<CellSnapshot>;
}
