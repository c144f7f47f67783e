import type { RunningEnvironment } from "../../cells/internal.ts";
import { describe } from "../../loop/internal.ts";
import type { SentinelEvent } from "../../loop/mod.ts";
import { groupBy } from "../http/iterables.ts";
import { clipped } from "./label_budget.ts";
import type { DeadLetterRow, Incident } from "./report.ts";

/** How many of the newest are looked at, and how many rows they may make. */
const LOOKED_AT = 100;
const MOST_ROWS = 20;

/** The failures among some events. */
export function recentFailures(events: ReadonlyArray<SentinelEvent>): Incident[] {
  const failures = events.flatMap((event) => "error" in event ? [event] : []);
  return collapse(
    newest(failures).map(({ time, sentinel, child, error }) => {
      return { time, count: 1, owner: clipped(sentinel), name: clipped(child), error: describe(error) };
    }),
    ({ owner, name, error }) => [owner, name, error],
  );
}

/** The newest dead letters of some environments. */
export function recentDeadLetters(
  environments: ReadonlyMap<string, RunningEnvironment>,
  payloads: boolean,
): DeadLetterRow[] {
  const letters = [...environments].flatMap(([owner, { deadLetters }]) => {
    return deadLetters.slice(-LOOKED_AT).map((letter) => ({ ...letter, owner, count: 1 }));
  });
  const described = newest(letters).map((letter) => ({ ...letter, error: describe(letter.reason) }));
  return collapse(described, ({ owner, cell, event, error }) => [owner, cell, event.topic, error])
    .map(({ time, count, owner, cell, event, error }) => {
      const row = { time, count, owner, name: cell, topic: clipped(event.topic), error };
      return payloads ? { ...row, payload: describe(event.payload) } : row;
    });
}

function newest<T extends { readonly time: number }>(things: ReadonlyArray<T>): T[] {
  return things.toReversed().sort((a, b) => b.time - a.time).slice(0, LOOKED_AT);
}

/** Makes one row of those that are alike, so that one noisy part does not push all others off the list. */
function collapse<T extends { count: number }>(rows: ReadonlyArray<T>, likeness: (row: T) => string[]): T[] {
  const groups = groupBy(rows, (row) => JSON.stringify(likeness(row)));
  return Array.from(groups.values(), (alike) => ({ ...alike[0], count: alike.length })).slice(0, MOST_ROWS);
}
