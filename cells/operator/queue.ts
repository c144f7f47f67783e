/** What an operator does with one cell, from the inspector or from the command line. */
import type { EventState, StepRecord } from "../api/queue.ts";
import type { Found } from "../kernel/executor.ts";

export type { Found };

/** Which events to list. */
export interface Listing {
  readonly state?: EventState | undefined;
  readonly key?: string | undefined;
  readonly topic?: string | undefined;
  readonly after: number;
  readonly limit: number;
}

/** Some events, by serial. */
export interface Page {
  readonly events: ReadonlyArray<Found>;
  /** The `after` for the next page, if there may be one. */
  readonly next: number | null;
  /** Whether the deadline came before the page was full. */
  readonly isCut: boolean;
}

/**
 * The events of one cell. A store has no index for a topic, for the key of an event that is not queued, or for an id that
 * its sender did not give. Looking for those ends at a `deadline`, on the clock of `performance.now`.
 */
export interface Queue {
  readonly cell: string;
  list(listing: Listing, deadline: number): Promise<Page>;
  /** What the indexes have under a text, as an id or as a key. */
  lookUp(text: string, limit: number): Promise<ReadonlyArray<Found>>;
  /** The latest event with an id, and this serial if that is known. */
  get(id: string, serial: number | undefined, deadline: number): Promise<Found | undefined>;
  stepsOf(run: Found): Promise<ReadonlyArray<StepRecord>>;
  /** These two return how many events they have acted on. */
  act(action: "cancel" | "runNow", serials: ReadonlyArray<number>): Promise<number>;
  clear(action: "redrive" | "drop", ids: ReadonlyArray<string> | undefined, limit: number): Promise<number>;
  setPaused(isPaused: boolean): Promise<void>;
}

/** Makes a page of events that were read with room for one more. */
export function pageOf(found: ReadonlyArray<Found>, limit: number): Page {
  return { events: found.slice(0, limit), next: found.length > limit ? found[limit - 1].serial : null, isCut: false };
}

/** Several lists as one, by serial and with each event once. */
export function merged(...lists: ReadonlyArray<ReadonlyArray<Found>>): Found[] {
  return [...new Map(lists.flat().map((it) => [it.serial, it])).values()].sort((a, b) => a.serial - b.serial);
}

/** What a run waits for, in words. */
export function waitsOf(run: Found, steps: ReadonlyArray<StepRecord>): string[] {
  if (run.dueAt === 0) return ["a worker, to take the cancel, the message or the result that has come"];
  return steps.flatMap(({ name, kind, state, child }) => {
    if (state === "retrying") return `the next attempt of ${kind === "undo" ? "undoing" : "the step"} "${name}"`;
    if (state !== "waiting" && state !== "running") return [];
    if (child !== undefined) return `"${child.id}" in "${child.cell}"`;
    const what = { step: "the step", call: "the call", undo: "the undo of", sleep: "the sleep", wait: "the message" };
    return `${what[kind]} "${name}"`;
  });
}
