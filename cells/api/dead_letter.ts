import type { CellEvent } from "./event.ts";

/** An event that was accepted and not processed. */
export interface DeadLetter {
  /** The id of the cell that it was meant for. */
  readonly cell: string;
  /** The event. */
  readonly event: CellEvent;
  /** What the behavior threw or failed with, or the error that says why it never got the event. */
  readonly reason: unknown;
  /** When, in milliseconds on Effect's `Clock`. */
  readonly time: number;
  /** How many attempts were made. It is there for a cell with `retry`, `timeout`, `key`, `concurrency` or `store`. */
  readonly attempts?: number;
}

/** A dead letter on a page of `listDeadLetters`. */
export interface ListedDeadLetter extends DeadLetter {
  /** Its place in the list. Pass that of a page's last letter as `after`, for the next page. */
  readonly serial: number;
}

/** Which page of a cell's dead letters to list. */
export interface DeadLetterPage {
  /** Begins after the letter with this `serial`. */
  readonly after?: number | undefined;
  /**
   * The most letters on the page, up to 10,000.
   * @default 100
   */
  readonly limit?: number | undefined;
}

/** Picks some of a cell's dead letters. Without either field, it picks all. */
export interface DeadLetterFilter {
  /** Only the events with these ids. */
  readonly ids?: ReadonlyArray<string> | undefined;
  /** Only this many, oldest first. */
  readonly limit?: number | undefined;
}

/** What has become of an event that was emitted with an `id`. */
export type Fate = "waiting" | "running" | "done" | "dead" | "cancelled";
