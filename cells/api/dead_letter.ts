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
}
