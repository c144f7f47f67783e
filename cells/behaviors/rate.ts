import { knownOptions } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { type Match, matchOption } from "./base/callbacks.ts";
import { type AnyContext, type Controls, stateful } from "./base/implementation.ts";
import { type Late, Timeline, timeOption, type TimeOptions } from "./base/timing.ts";

/** What `rate` emits. */
export interface RateOutput<In = AnyTopics> {
  /** The milliseconds since the match before, and the least, the most and the mean of all so far. */
  readonly rate: {
    readonly event: CellEvent<In>;
    readonly elapsed: number;
    readonly min: number;
    readonly max: number;
    readonly mean: number;
  };
  /** A match whose own time is before that of an earlier one. */
  readonly late: Late<In>;
}

/**
 * Emits the time between each match and the one before it. By default every event matches.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.rate("heartbeat"));
 * await cell.emit("heartbeat");
 * await cell.advance("3 seconds");
 * await cell.emit("heartbeat");
 * assert.deepEqual(cell.payloads("rate").map(({ elapsed }) => elapsed), [3000]);
 * ```
 */
export function rate<In = AnyTopics, R = never, R2 = never>(
  match: Match<In, R> = () => true,
  options: TimeOptions<In, R2> = {},
): BehaviorFactory<In & Controls, RateOutput<In>, R | R2> {
  const test = matchOption("match", match);
  knownOptions(options, ["time"]);
  const timeOf = timeOption(options);
  return stateful(() => {
    const timeline = new Timeline(timeOf);
    let gaps = -1;
    let first = 0;
    let last = 0;
    let min = Infinity;
    let max = 0;
    const add = (event: CellEvent, time: number, context: AnyContext): void => {
      if (time < timeline.newest) return timeline.reportLate(event, time, context);
      const elapsed = time - last;
      last = time;
      if (++gaps === 0) return void (first = time);
      min = Math.min(min, elapsed);
      max = Math.max(max, elapsed);
      context.emit("rate", { event, elapsed, min, max, mean: (last - first) / gaps });
    };
    return { take: timeline.taking(test, add), details: () => ({ late: timeline.late.count }) };
  });
}
