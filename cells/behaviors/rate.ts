import { knownOptions } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { type Callback, type Match, matchOption } from "./base/callbacks.ts";
import type { Controls } from "./base/controls.ts";
import type { AnyContext } from "./base/implementation.ts";
import { type Holder, stateful } from "./base/stateful.ts";
import { andThen } from "./base/steps.ts";
import { type SavedTimeline, Timeline } from "./base/timeline.ts";
import { type Late, type TimeOptions, timeSettings, type WatermarkOptions } from "./base/timing.ts";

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
 *
 * @throws {InvalidOption} for a bad option.
 */
export function rate<In = AnyTopics, R = never, R2 = never>(
  match: Match<In, R> = () => true,
  options: TimeOptions<In, R2> & Pick<WatermarkOptions, "maxAhead"> = {},
): BehaviorFactory<In & Controls, RateOutput<In>, R | R2> {
  const test = matchOption("match", match);
  knownOptions(options, ["time", "maxAhead"]);
  const settings = timeSettings(options);
  return stateful({ kind: "rate", hold: () => new Rate(test, new Timeline(settings)) });
}

/** What is known of the matches so far. */
interface Gaps {
  readonly first: number;
  last: number;
  count: number;
  min: number;
  max: number;
}

interface SavedRate extends Gaps {
  /** Without it, the timeline is at the last match. */
  readonly timeline?: SavedTimeline | undefined;
}

class Rate implements Holder<SavedRate> {
  #gaps: Gaps | undefined;

  constructor(readonly test: Callback, readonly timeline: Timeline) {}

  take(event: CellEvent, context: AnyContext): unknown {
    return andThen(this.test(event), (matches) => {
      if (matches) return andThen(this.timeline.place(event, context), (time) => this.#add(event, time, context));
    }, "The match of rate");
  }

  details(): Record<string, unknown> {
    return this.timeline.details;
  }

  save(): SavedRate | undefined {
    return this.#gaps && { ...this.#gaps, timeline: this.timeline.save() };
  }

  restore({ timeline, ...gaps }: SavedRate): void {
    this.#gaps = gaps;
    this.timeline.restore(timeline ?? { newest: gaps.last, front: gaps.last, frontSeenAt: 0, sources: undefined });
  }

  #add(event: CellEvent, time: number | undefined, context: AnyContext): void {
    if (time === undefined) return;
    if (time < this.timeline.newest) return this.timeline.reportLate(event, time, context);
    const gaps = this.#gaps;
    if (gaps === undefined) {
      this.#gaps = { first: time, last: time, count: 0, min: Infinity, max: 0 };
      return;
    }
    const elapsed = time - gaps.last;
    gaps.last = time;
    gaps.count++;
    gaps.min = Math.min(gaps.min, elapsed);
    gaps.max = Math.max(gaps.max, elapsed);
    context.emit("rate", { event, elapsed, min: gaps.min, max: gaps.max, mean: (time - gaps.first) / gaps.count });
  }
}
