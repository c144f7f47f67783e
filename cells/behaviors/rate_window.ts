import type * as Duration from "effect/Duration";
import { countOption, knownOptions, millisOption, periodOption } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { type Match, matchOption } from "./base/callbacks.ts";
import { type AnyContext, type Controls, stateful } from "./base/implementation.ts";
import { type Group, type Late, latenessOption, Timeline, timeOption, type TimeOptions } from "./base/timing.ts";

/** The options of `rateWindow`. */
export interface RateWindowOptions<In = AnyTopics, R = never> extends TimeOptions<In, R> {
  /** How many matches make a burst. */
  readonly count: number;
  /** The first and the last of them are less than this apart. */
  readonly within: Duration.Input;
  /** How far a match's own time may be behind the newest. The default is `within`. */
  readonly lateness?: Duration.Input;
  /** How long after a burst matches do not count, so that a long one gives few alerts. The default is zero. */
  readonly cooldown?: Duration.Input;
}

/** What `rateWindow` emits. */
export interface RateWindowOutput<In = AnyTopics> {
  /** The matches of a burst, in the order of their times. */
  readonly burst: Group<In>;
  /** A match that was further behind than `lateness`. */
  readonly late: Late<In>;
}

/**
 * Emits `burst` as soon as `count` matches lie within a duration. A match belongs to one burst at most.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(
 *   Behaviors.rateWindow("error", { count: 3, within: "1 minute", time: (event) => event.payload.at }),
 * );
 * for (const at of [0, 70_000, 90_000, 80_000]) await cell.emit("error", { at });
 * assert.deepEqual(cell.payloads("burst").map(({ start, end }) => [start, end]), [[70_000, 90_000]]);
 * ```
 */
export function rateWindow<In = AnyTopics, R = never, R2 = never>(
  match: Match<In, R>,
  options: RateWindowOptions<In, R2>,
): BehaviorFactory<In & Controls, RateWindowOutput<In>, R | R2> {
  const test = matchOption("match", match);
  knownOptions(options, ["count", "within", "time", "lateness", "cooldown"]);
  const count = countOption("count", options.count);
  const within = periodOption("within", options.within);
  const timeOf = timeOption(options);
  const lateness = latenessOption(options, within);
  const cooldown = millisOption("cooldown", options.cooldown, 0);

  return stateful(() => {
    const timeline = new Timeline(timeOf);
    /** In the order of time. No `count` of them lie within the duration, which is what bounds the list. */
    let held: Array<{ readonly time: number; readonly event: CellEvent }> = [];
    let quietUntil = -Infinity;
    let suppressed = 0;

    const add = (event: CellEvent, time: number, context: AnyContext): void => {
      const earliest = timeline.newest - lateness;
      if (time < earliest) return timeline.reportLate(event, time, context);
      if (time < quietUntil) return void suppressed++;
      while (held.length > 0 && held[0].time <= earliest - within) held.shift();
      const place = held.findLastIndex((other) => other.time <= time) + 1;
      held.splice(place, 0, { time, event });

      for (let first = Math.max(0, place - count + 1); first <= place && first + count <= held.length; first++) {
        const start = held[first].time;
        const end = held[first + count - 1].time;
        if (end - start >= within) continue;
        const events = held.splice(first, count).map((match) => match.event);
        if (cooldown > 0) {
          quietUntil = end + cooldown;
          held = held.filter((match) => match.time >= quietUntil);
        }
        return context.emit("burst", { start, end, events });
      }
    };
    return {
      take: timeline.taking(test, add),
      details: () => ({ held: held.length, late: timeline.late.count, suppressed }),
    };
  });
}
