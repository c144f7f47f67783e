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
