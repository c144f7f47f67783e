import { chainOf } from "../../../cells/operator/internal.ts";
import type { DeadLetter } from "../../../cells/mod.ts";
import { describe, groupBy } from "../../../loop/internal.ts";
import type { SentinelEvent } from "../../../loop/mod.ts";
import { clipped } from "../label_budget.ts";
import type { NetworkSample } from "./network_sample.ts";
import type { DeadLetterRow, FailureRow } from "../report.ts";

/** How many of the newest are looked at, and how many rows they may make. */
const LOOKED_AT = 100;
const LETTERS_LOOKED_AT = 1000;
const MOST_ROWS = 20;

/** The failures among some events, and other kinds of failure. No kind pushes another off the list. */
export function recentFailures(
  events: ReadonlyArray<SentinelEvent>,
  ...others: ReadonlyArray<ReadonlyArray<FailureRow>>
): FailureRow[] {
  const failures = events.flatMap((event) => "error" in event ? [event] : []);
  const ofParts = collapse(
    newest(failures).map(({ time, sentinel, child, error }) => {
      return { time, count: 1, owner: clipped(sentinel), name: clipped(child), error: describe(error), thrown: error };
    }),
    ({ owner, name, error }) => [owner, name, error],
  ).map(({ thrown, alike: _, ...row }) => ({ kind: "part" as const, ...row, chain: chainOf(thrown) }));
  return newest([...ofParts, ...others.flatMap((rows) => newest(rows).slice(0, MOST_ROWS))]);
}

/** The latest failure of each of an environment's cells, also where the event is tried again or a timer has failed. */
export function cellFailures({ row, cells }: NetworkSample): FailureRow[] {
  const failures = [...cells.values()].flatMap(({ snapshot, lastFailure }) =>
    lastFailure ? [{ ...lastFailure, snapshot }] : []
  );
  return newest(failures).slice(0, MOST_ROWS).map(({ time, error, snapshot }) => {
    return {
      kind: "cell",
      time,
      count: 1,
      owner: row.id,
      name: snapshot.id,
      error: describe(error),
      chain: chainOf(error),
    };
  });
}

/** The newest dead letters of some environments. */
export function recentDeadLetters(
  environments: ReadonlyMap<string, ReadonlyArray<DeadLetter>>,
  payloads: boolean,
): DeadLetterRow[] {
  const letters = [...environments].flatMap(([owner, deadLetters]) => {
    return deadLetters.slice(-LETTERS_LOOKED_AT).map((letter) => ({ ...letter, owner, count: 1 }));
  });
  const described = newest(letters, LETTERS_LOOKED_AT).map((letter) => ({ ...letter, error: describe(letter.reason) }));
  return collapse(described, ({ owner, cell, event, error }) => [owner, cell, event.topic, error])
    .map(({ time, count, owner, cell, event, error, reason, attempts, alike }) => {
      const row = { time, count, owner, name: cell, topic: clipped(event.topic), error, chain: chainOf(reason) };
      const ids = alike.map((letter) => letter.event.id);
      return { ...row, ids, attempts, payload: payloads ? describe(event.payload) : undefined };
    });
}

function newest<T extends { readonly time: number }>(things: ReadonlyArray<T>, count = LOOKED_AT): T[] {
  return things.toReversed().sort((a, b) => b.time - a.time).slice(0, count);
}

/** Makes one row of those that are alike, so that one noisy part does not push all others off the list. */
function collapse<T extends { count: number }>(
  rows: ReadonlyArray<T>,
  likeness: (row: T) => string[],
): Array<T & { alike: T[] }> {
  const groups = groupBy(rows, (row) => JSON.stringify(likeness(row)));
  return Array.from(groups.values(), (alike) => ({ ...alike[0], count: alike.length, alike })).slice(0, MOST_ROWS);
}
