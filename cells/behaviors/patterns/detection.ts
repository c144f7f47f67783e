import type { Duration } from "../../../loop/effect.ts";
import { countOption, knownOptions } from "../../../loop/internal.ts";
import { InvalidOption } from "../../../loop/mod.ts";
import type { BehaviorFactory } from "../../api/behavior.ts";
import type { AnyTopics, Untyped } from "../../api/protocol.ts";
import type { Callback, Reader } from "../base/callbacks.ts";
import { stateful } from "../base/stateful.ts";
import { Timeline } from "../base/timeline.ts";
import {
  EVENT_TIME_OPTIONS,
  type Group,
  optionalPeriod,
  timeSettings,
  type WatermarkOptions,
  type WatermarkOutput,
} from "../base/timing.ts";
import { ClockDetector, EventTimeDetector, type Pattern } from "./detectors.ts";
import type { StartSearch } from "./search.ts";

/** The options of `pair`, `sequence` and `combo`. */
export interface DetectionOptions {
  /**
   * How long after the first match the last must have come.
   *
   * @default No limit
   */
  readonly within?: Duration.Input;
}

/** The options of `pair`, `sequence` and `combo` when they go by the events' own time. */
export interface TimedDetectionOptions<In = AnyTopics, R = never> extends DetectionOptions, WatermarkOptions<In, R> {
  /** Gives an event's own time, as milliseconds or a `Date`. Every event moves time on, also one that is no match. */
  readonly time: Reader<In, number | Date, R>;
  /**
   * How far an event's time may be behind the newest. Events wait for this long, and are taken in the order of time.
   *
   * @default 0
   */
  readonly lateness?: Duration.Input;
  /**
   * A source that has sent no event for this long by the clock is idle. When all are, an attempt has run out of time.
   *
   * @default No limit
   */
  readonly idle?: Duration.Input;
  /**
   * How many events wait to be put in order. One more makes it take the oldest early.
   *
   * @default 100,000
   */
  readonly maxEvents?: number;
}

/** What a behavior emits that looks for a pattern of events: the pattern, under its own name, or what it had so far. */
export type DetectionOutput<Name extends string, In = AnyTopics> = {
  readonly [Topic in Name | "timeout" | "unfinished"]: Group<In>;
};

/** What such a behavior emits when it goes by the events' own time. */
export type TimedDetectionOutput<Name extends string, In = AnyTopics> = DetectionOutput<Name, In> & WatermarkOutput<In>;

/** The options of all three, whichever time they go by. */
export type AnyDetectionOptions = Partial<TimedDetectionOptions<Untyped, unknown>>;

/** Makes a behavior that looks for a pattern, and emits it under its name. */
export function detecting<In, Out, R>(
  name: string,
  tests: ReadonlyArray<Callback>,
  options: AnyDetectionOptions,
  startSearch: StartSearch,
): BehaviorFactory<In, Out, R> {
  knownOptions(options, ["within", "time", ...EVENT_TIME_OPTIONS, "maxEvents"]);
  const within = optionalPeriod("within", options.within);
  const pattern: Pattern = { name, tests, within, startSearch: () => startSearch(tests.length, within < Infinity) };
  const time = timeSettings(options);
  const kind = `${name} of ${tests.length}`;
  if (time.timeOf === undefined) {
    if (options.maxEvents === undefined) return stateful({ kind, hold: (alarm) => new ClockDetector(alarm, pattern) });
    throw new InvalidOption("maxEvents", "left out unless time is given", options.maxEvents);
  }
  const maxEvents = countOption("maxEvents", options.maxEvents, 100_000);
  return stateful({
    kind: `${kind} by event time`,
    hold: (alarm) => new EventTimeDetector(alarm, pattern, new Timeline(time), maxEvents),
  });
}
