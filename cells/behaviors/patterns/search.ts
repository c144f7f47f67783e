import type { CellEvent } from "../../api/event.ts";

/** An event that meets at least one test of a pattern. */
export interface Candidate {
  readonly event: CellEvent;
  readonly time: number;
  /** The indexes of the tests that it meets. */
  readonly fits: ReadonlyArray<number>;
}

/** All that a search holds, in a form that only the same kind of search reads. */
export type SearchState = Array<Array<Candidate | undefined>>;

/**
 * Looks for one event for each test of a pattern. It follows the attempt that began first. Where that can run out of
 * time, it also keeps the few later events that the next attempt needs, so that no match is missed.
 */
export interface Search {
  /** The events of the attempt, one for each test that has been met, in the order of the tests. */
  readonly found: ReadonlyArray<Candidate>;
  /** The time of the attempt's first event, or `Infinity` if there is none. */
  readonly start: number;
  state: SearchState;
  /** Whether it matters now if an event meets the test at this index. */
  wants(index: number): boolean;
  /** Gives it the next event in the order of time. */
  offer(candidate: Candidate): void;
  /** Ends the attempt, and goes on with the best that later events have begun. */
  giveUp(): void;
}

/** Makes a search for this many tests. Without `keepsSpares` it holds the one attempt alone. */
export type StartSearch = (length: number, keepsSpares: boolean) => Search;
