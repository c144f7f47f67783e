import type { StoredCell } from "../../cells/operator/internal.ts";
import type { EventRecord, StepRecord } from "../../cells/mod.ts";
import type { ErrorLink } from "../../loop/internal.ts";

/** One store, with the cells of all processes. */
export interface StoreRow {
  readonly name: string;
  readonly cells: ReadonlyArray<StoredCell>;
  /** Why it cannot be read just now. */
  readonly error?: string;
}

/** Names a cell, in a store or in an environment. */
export interface Place {
  readonly store?: string | undefined;
  readonly environment?: string | undefined;
  readonly cell: string;
}

/** An outcome as text. Values are there only with the option `payloads`. */
interface Outcome {
  /** The error and then its causes. */
  readonly chain: ReadonlyArray<ErrorLink>;
  readonly result?: string | undefined;
}

/** One event. */
export interface EventRow extends Omit<EventRecord, "payload" | "result" | "error" | "steps">, Outcome {
  readonly place: Place;
  readonly payload?: string | undefined;
}

/** One step of a run. */
export interface StepRow extends Omit<StepRecord, "result" | "error">, Outcome {}

/** What `events.json` answers: the events that a search has found, a page of a cell's, or one with its steps. */
export interface EventsReport {
  /** By the clock of the events' times. */
  readonly time: number;
  readonly place: Place | null;
  readonly events: ReadonlyArray<EventRow>;
  /** The `after` for the next page. */
  readonly next: number | null;
  /** The cells that there was no time to look through to their ends, or that have more. */
  readonly unfinished: ReadonlyArray<Place>;
  /** For a workflow's run. Of too many steps, the open ones and the latest are listed. */
  readonly run: {
    readonly steps: ReadonlyArray<StepRow>;
    readonly omitted: number;
    readonly waitsFor: ReadonlyArray<string>;
  } | null;
}
