import type { Duration } from "../../loop/effect.ts";
import { countOption, knownOptions, millisOption, periodOption } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { type Callback, type Match, matchOption } from "./base/callbacks.ts";
import type { Controls } from "./base/controls.ts";
import type { AnyContext } from "./base/implementation.ts";
import { restoreEvent, type SavedEvent, saveEvent } from "./base/saved.ts";
import { type Holder, stateful } from "./base/stateful.ts";
import { andThen } from "./base/steps.ts";
import { TimeList } from "./base/time_list.ts";
import { type SavedTimeline, Timeline } from "./base/timeline.ts";
import { type Group, type Late, type TimeOptions, timeSettings, type WatermarkOptions } from "./base/timing.ts";

/** The options of `rateWindow`. */
export interface RateWindowOptions<In = AnyTopics, R = never>
  extends TimeOptions<In, R>, Pick<WatermarkOptions, "maxAhead"> {
  /** How many matches make a burst. */
  readonly count: number;
  /** The first and the last of them are less than this apart. */
  readonly within: Duration.Input;
  /**
   * How far a match's own time may be behind the newest.
   *
   * @default `within`
   */
  readonly lateness?: Duration.Input;
  /**
   * How long after a burst matches do not count, so that a long one gives few alerts.
   *
   * @default Zero
   */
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
 *
 * @throws {InvalidOption} for a bad option.
 */
export function rateWindow<In = AnyTopics, R = never, R2 = never>(
  match: Match<In, R>,
  options: RateWindowOptions<In, R2>,
): BehaviorFactory<In & Controls, RateWindowOutput<In>, R | R2> {
  const test = matchOption("match", match);
  knownOptions(options, ["count", "within", "time", "lateness", "maxAhead", "cooldown"]);
  const count = countOption("count", options.count);
  const within = periodOption("within", options.within);
  const time = timeSettings(options, within);
  const settings = { test, count, within, cooldown: millisOption("cooldown", options.cooldown, 0) };
  return stateful({ kind: "rateWindow", hold: () => new RateWindow(settings, new Timeline(time)) });
}

interface Settings {
  readonly test: Callback;
  readonly count: number;
  readonly within: number;
  readonly cooldown: number;
}

interface SavedMatches {
  readonly timeline: SavedTimeline | undefined;
  readonly matches: ReadonlyArray<readonly [time: number, event: SavedEvent]>;
  readonly quietUntil: number;
}

class RateWindow implements Holder<SavedMatches> {
  /** No `count` of them lie within the duration, which is what bounds the list. */
  readonly #held = new TimeList<{ readonly time: number; readonly event: CellEvent }>();
  #quietUntil = -Infinity;
  #suppressed = 0;

  constructor(readonly settings: Settings, readonly timeline: Timeline) {}

  take(event: CellEvent, context: AnyContext): unknown {
    return andThen(this.settings.test(event), (matches) => {
      if (matches) return andThen(this.timeline.place(event, context), (time) => this.#add(event, time, context));
    }, "The match of rateWindow");
  }

  details(): Record<string, unknown> {
    return { held: this.#held.size, ...this.timeline.details, suppressed: this.#suppressed };
  }

  save(): SavedMatches | undefined {
    const timeline = this.timeline.save();
    if (timeline === undefined && this.#held.size === 0 && this.#quietUntil === -Infinity) return undefined;
    const matches = this.#held.toArray().map(({ time, event }) => [time, saveEvent(event)] as const);
    return { timeline, matches, quietUntil: this.#quietUntil };
  }

  restore({ timeline, matches, quietUntil }: SavedMatches): void {
    this.timeline.restore(timeline);
    for (const [time, event] of matches) this.#held.add({ time, event: restoreEvent(event) });
    this.#quietUntil = quietUntil;
  }

  #add(event: CellEvent, time: number | undefined, context: AnyContext): void {
    if (time === undefined) return;
    const { count, within, cooldown } = this.settings;
    const { watermark } = this.timeline;
    const held = this.#held;
    if (time < watermark) return this.timeline.reportLate(event, time, context);
    if (time < this.#quietUntil) {
      this.#suppressed++;
      return;
    }
    while (held.size > 0 && held.first!.time <= watermark - within) held.shift();
    held.add({ time, event });
    const first = this.#findBurst(held.countUpTo(time) - 1);
    if (first === undefined) return;

    const matches = Array.from({ length: count }, () => held.removeAt(first));
    const end = matches[count - 1].time;
    if (cooldown > 0) this.#quietUntil = end + cooldown;
    while (held.size > 0 && held.first!.time < this.#quietUntil) held.shift();
    context.emit("burst", { start: matches[0].time, end, events: matches.map((match) => match.event) });
  }

  /** Returns the index at which the earliest burst around a new match begins, if there is one. */
  #findBurst(place: number): number | undefined {
    const { count, within } = this.settings;
    const held = this.#held;
    let first = Math.max(0, place - count + 1);
    while (first <= place && first + count <= held.size) {
      // A later burst ends no sooner, so it cannot begin with a match that is too early for this end.
      const tooEarly = held.countUpTo(held.at(first + count - 1).time - within);
      if (tooEarly <= first) return first;
      first = tooEarly;
    }
    return undefined;
  }
}
