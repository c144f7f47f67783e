// A cell as a job queue: the records of its events, and its limits.
import type * as Stream from "effect/Stream";
import type { Duration } from "../../loop/effect.ts";
import type { CellEvent } from "./event.ts";
import type { AnyTopics, Untyped } from "./protocol.ts";

/** Where an event stands. */
export type EventState = "scheduled" | "waiting" | "running" | "retrying" | "suspended" | "done" | "dead" | "cancelled";

/** What is known of one event. Times are in milliseconds since 1970. */
export interface EventRecord {
  /** Its place in a listing. Pass that of a page's last record as `after`, for the next page. */
  readonly serial: number;
  /** Its id. */
  readonly id: string;
  /** Its topic. */
  readonly topic: string;
  /** Its payload. Of an event that is done, only a store keeps it, and only up to 16 KiB. */
  readonly payload: Untyped;
  /** Its key, if it has one and that has been worked out. */
  readonly key: string | undefined;
  /** Where it stands. */
  readonly state: EventState;
  /** Its priority. */
  readonly priority: number;
  /** How many attempts have begun. */
  readonly attempts: number;
  /** When it was accepted. A cell in memory without options for I/O knows that only of an event with an `id`. */
  readonly createdAt: number | undefined;
  /** When it may run, if it is scheduled or retrying, or when a suspended run wakes by itself. */
  readonly dueAt: number | undefined;
  /** When it ended. */
  readonly endedAt: number | undefined;
  /** Why its last attempt has failed, or what it gave to `event.fail`. */
  readonly error: unknown;
  /** What it gave to `event.respond`. */
  readonly result: Untyped;
  /** What a workflow's run has done, and what it waits for. Only `getEvent` and `watch` give it. */
  readonly steps?: ReadonlyArray<StepRecord>;
}

/** What is known of one step of a run. Times are in milliseconds since 1970. */
export interface StepRecord {
  /** The name that the body gave it. An undo has that of its step. */
  readonly name: string;
  /** Which function of the body made it. */
  readonly kind: "step" | "call" | "sleep" | "wait" | "undo";
  /** Where it stands. One that was open at a cancel or at the run's end is `"cancelled"`. */
  readonly state: "running" | "waiting" | "retrying" | "done" | "failed" | "undone" | "cancelled";
  /** How many attempts have begun. */
  readonly attempts: number;
  /** When it began. */
  readonly startedAt: number;
  /** When its sleep, its timeout or its pause before a retry ends. */
  readonly dueAt: number | undefined;
  /** When it ended. */
  readonly endedAt: number | undefined;
  /** What it has given to the body. */
  readonly result: Untyped;
  /** Why its last attempt has failed. */
  readonly error: unknown;
  /** The event of a `call`, if that is in the same store. */
  readonly child: { readonly cell: string; readonly id: string } | undefined;
}

/** Which of a cell's events to list. */
export interface EventPage {
  /** Only those in this state. */
  readonly state?: EventState | undefined;
  /** Only those of this key. */
  readonly key?: string | number | undefined;
  /** Only those of this topic. */
  readonly topic?: string | undefined;
  /** Begins after the record with this `serial`. */
  readonly after?: number | undefined;
  /**
   * The most records on the page, up to 10,000.
   * @default 100
   */
  readonly limit?: number | undefined;
}

/** Picks events by the ids that their senders gave, by their key, or by both. */
export interface EventSelection {
  /** The events with these ids. */
  readonly ids?: ReadonlyArray<string> | undefined;
  /** The events of this key. */
  readonly key?: string | number | undefined;
}

/** The record of an event, now and at each change. It ends with the event. */
export interface EventWatch extends AsyncIterable<EventRecord> {
  /** The same records as a `Stream`. */
  readonly stream: Stream.Stream<EventRecord, Error>;
}

/** A bound on a cell's attempts, in all processes together. It has `concurrency`, or `rate` and `per`, or both. */
export interface CellLimit<In = AnyTopics> {
  /** Makes it a limit for each group of events, and returns an event's group. */
  readonly by?: (event: CellEvent<In>) => string | number;
  /** The most attempts at once. */
  readonly concurrency?: number;
  /** The most attempts that start in any span of `per`. */
  readonly rate?: number;
  /** The span for `rate`. */
  readonly per?: Duration.Input;
}
