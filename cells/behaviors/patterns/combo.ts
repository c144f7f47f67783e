import type { BehaviorFactory } from "../../api/behavior.ts";
import type { CellEvent } from "../../api/event.ts";
import type { AnyTopics } from "../../api/protocol.ts";
import { type Callback, type Match, matchesOption } from "../base/callbacks.ts";
import { detecting, type DetectionOptions, type DetectionOutput, type Search } from "./detection.ts";
import { andThen, inTurn } from "../base/steps.ts";
import type { Controls } from "../base/implementation.ts";

/**
 * Emits `combo` when each match has an event of its own, in whatever order they came, and `timeout` when that does not
 * happen in time. The events are given in the order of the matches.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.combo(["paid", "packed"], { within: "1 day" }));
 * for (const topic of ["packed", "paid"]) await cell.emit(topic);
 * assert.deepEqual(cell.payloads("combo")[0].events.map((event) => event.topic), ["paid", "packed"]);
 * ```
 */
export function combo<In = AnyTopics, R = never>(
  matches: ReadonlyArray<Match<In, R>>,
  options: DetectionOptions = {},
): BehaviorFactory<In & Controls, DetectionOutput<"combo", In>, R> {
  return detecting("combo", matchesOption("matches", matches), options, searchInAnyOrder);
}

interface Candidate {
  readonly event: CellEvent;
  /** The indexes of the tests that it meets. */
  readonly fits: number[];
}

function searchInAnyOrder(tests: ReadonlyArray<Callback>): Search {
  const seats: Array<Candidate | undefined> = tests.map(() => undefined);
  let found: CellEvent[] = [];

  /** An event that meets several tests moves over for one that needs its seat. Otherwise a combo could be missed. */
  const seat = (candidate: Candidate, tried: Set<number>): boolean => {
    const index = candidate.fits.find((index) => seats[index] === undefined) ??
      candidate.fits.find((index) => !tried.has(index) && seat(seats[index]!, tried.add(index)));
    if (index !== undefined) seats[index] = candidate;
    return index !== undefined;
  };
  return {
    get found() {
      return found;
    },
    offer(event) {
      const fits: number[] = [];
      const tested = inTurn(tests, (test, index) => andThen(test(event), (matches) => matches && fits.push(index)));
      return andThen(tested, () => {
        if (fits.length > 0 && seat({ event, fits }, new Set())) found = seats.flatMap((it) => it ? [it.event] : []);
      });
    },
  };
}
