import type { Duration } from "../../../loop/effect.ts";
import { countOption, flagOption, knownOptions, periodOption } from "../../../loop/internal.ts";
import { InvalidOption } from "../../../loop/mod.ts";
import type { BehaviorFactory } from "../../api/behavior.ts";
import type { AnyTopics, Untyped } from "../../api/protocol.ts";
import { callbackOption, type Key, type Reader } from "../base/callbacks.ts";
import type { Controls } from "../base/controls.ts";
import { stateful } from "../base/stateful.ts";
import {
  EVENT_TIME_OPTIONS,
  type Group,
  type Late,
  type TimeOptions,
  timeSettings,
  type WatermarkOptions,
  type WatermarkOutput,
} from "../base/timing.ts";
import { FixedWindows } from "./fixed_windows.ts";
import { EVENTS, type Fold, foldOption } from "./fold.ts";
import { SessionWindows } from "./session_windows.ts";
import { Windowing, type WindowSettings } from "./windowing.ts";

/** The options of `window`. */
export interface WindowOptions<In = AnyTopics, R = never> extends TimeOptions<In, R> {
  /**
   * Starts a window this often, so that they overlap.
   *
   * @default The size
   */
  readonly slide?: Duration.Input;
  /**
   * Makes session windows, each of which ends after a gap of the size without an event.
   *
   * @default false
   */
  readonly session?: boolean;
  /**
   * With `time`: keeps a window open until an event's time is this far past its end.
   *
   * @default 0
   */
  readonly lateness?: Duration.Input;
  /**
   * With `time`: a source that has sent no event for this long by the clock is idle. When all are, it emits all it holds.
   *
   * @default No limit
   */
  readonly idle?: Duration.Input;
  /**
   * How many events it holds in all windows together, or with `fold` how many values. At that many it emits the oldest
   * window early.
   *
   * @default 100,000
   */
  readonly maxEvents?: number;
}

/** The options of `window`, with keys and with control of the events' own time. */
export interface KeyedWindowOptions<In = AnyTopics, R = never> extends WindowOptions<In, R>, WatermarkOptions<In, R> {
  /**
   * Keeps the windows of each key apart. All keys share one time, so a silent key's window closes with the others.
   *
   * @default All events share the windows
   */
  readonly key?: Reader<In, Key, R>;
}

/** The options of a `window` that holds values and no events. */
export interface FoldedWindowOptions<In = AnyTopics, Value = Untyped, R = never> extends KeyedWindowOptions<In, R> {
  /** Turns the events of each window into one value as they come. */
  readonly fold: Fold<In, Value, R>;
}

/** The events from `start` until just before `end`. */
export interface ClosedWindow<In = AnyTopics> extends Group<In> {
  /** Why it was emitted. After `"size"` and `"idle"`, further events of the same span come as another window. */
  readonly closedBy: "time" | "size" | "idle" | "stop";
}

/** The value of the events from `start` until just before `end`. */
export interface FoldedWindow<Value = Untyped, K = string | undefined> extends Omit<ClosedWindow, "events"> {
  /** Its key as text, if the option `key` is set. */
  readonly key: K;
  /** What the fold has made of its events. */
  readonly value: Value;
}

/** What `window` emits. */
export interface WindowOutput<In = AnyTopics> {
  /** A window with at least one event. */
  readonly window: ClosedWindow<In>;
  /** An event that has missed a window. */
  readonly late: Late<In>;
}

/** What `window` emits with `key`, `maxAhead` or `sources`. */
export interface KeyedWindowOutput<In = AnyTopics, K = string | undefined> extends WatermarkOutput<In> {
  /** A window with at least one event, and its key as text. */
  readonly window: ClosedWindow<In> & { readonly key: K };
}

/** What `window` emits with `fold`. */
export interface FoldedWindowOutput<In = AnyTopics, Value = Untyped, K = string | undefined>
  extends WatermarkOutput<In> {
  /** A window that has had at least one event. */
  readonly window: FoldedWindow<Value, K>;
}

/** The most windows that one event may be in. */
const MAX_OVERLAP = 1000;

/**
 * Folds the events of each key into one value for each window.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.window("1 minute", {
 *   key: (event) => event.payload.shop,
 *   time: (event) => event.payload.at,
 *   fold: { initial: 0, add: (sum, event) => sum + event.payload.price },
 * }));
 * await cell.emit("sold", { shop: "north", price: 2, at: 1000 });
 * await cell.emit("sold", { shop: "north", price: 3, at: 2000 });
 * await cell.emit("sold", { shop: "south", price: 7, at: 61_000 });
 * assert.deepEqual(cell.payloads("window"), [{ key: "north", start: 0, end: 60_000, value: 5, closedBy: "time" }]);
 * ```
 *
 * @throws {InvalidOption} for a bad option.
 */
export function window<In = AnyTopics, Value = Untyped, R = never>(
  size: Duration.Input,
  options: FoldedWindowOptions<In, Value, R> & { readonly key: unknown },
): BehaviorFactory<In & Controls, FoldedWindowOutput<In, Value, string>, R>;
/** Folds the events of each window into one value. */
export function window<In = AnyTopics, Value = Untyped, R = never>(
  size: Duration.Input,
  options: FoldedWindowOptions<In, Value, R>,
): BehaviorFactory<In & Controls, FoldedWindowOutput<In, Value>, R>;
/** Groups the events of each key into windows. */
export function window<In = AnyTopics, R = never>(
  size: Duration.Input,
  options: KeyedWindowOptions<In, R> & { readonly key: unknown },
): BehaviorFactory<In & Controls, KeyedWindowOutput<In, string>, R>;
/** Groups events into windows, with control of their own time. */
export function window<In = AnyTopics, R = never>(
  size: Duration.Input,
  options: KeyedWindowOptions<In, R> & ({ readonly maxAhead: unknown } | { readonly sources: unknown }),
): BehaviorFactory<In & Controls, KeyedWindowOutput<In>, R>;
/**
 * Groups events into tumbling, sliding or session windows, by the clock or by their own time. Tumbling and sliding
 * windows are aligned to the epoch, so a window of a minute starts on the minute.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(
 *   Behaviors.window("1 minute", { time: (event) => event.payload.at, lateness: "5 seconds" }),
 * );
 * for (const at of [1000, 61_000, 59_000, 66_000]) await cell.emit("request", { at });
 * assert.deepEqual(cell.payloads("window").map(({ start, events }) => [start, events.length]), [[0, 2]]);
 * ```
 *
 * @throws {InvalidOption} for a bad option.
 */
export function window<In = AnyTopics, R = never>(
  size: Duration.Input,
  options?: WindowOptions<In, R>,
): BehaviorFactory<In & Controls, WindowOutput<In>, R>;
export function window(
  size: Duration.Input,
  options: Partial<FoldedWindowOptions<Untyped, Untyped, unknown>> = {},
): BehaviorFactory<Untyped, Untyped, unknown> {
  knownOptions(options, ["slide", "session", "time", ...EVENT_TIME_OPTIONS, "maxEvents", "key", "fold"]);
  const millis = periodOption("size", size);
  const isSession = flagOption("session", options.session);
  const slide = slideOption(millis, isSession, options.slide);
  const time = timeSettings(options);
  const needsMerge = isSession && time.timeOf !== undefined;
  const contents = options.fold === undefined ? EVENTS : foldOption(options.fold, needsMerge);
  const settings: WindowSettings = {
    time,
    contents,
    keyOf: options.key === undefined ? undefined : callbackOption("key", options.key),
    maxEvents: countOption("maxEvents", options.maxEvents, 100_000),
    makeWindows: () => isSession ? new SessionWindows(millis, contents) : new FixedWindows(millis, slide, contents),
  };
  const kind = `${isSession ? "session window" : "window"}${contents.holdsEvents ? "" : " with a fold"}`;
  return stateful({ kind, hold: (alarm) => new Windowing(alarm, settings) });
}

function slideOption(size: number, isSession: boolean, input: Duration.Input | undefined): number {
  if (isSession && input !== undefined) throw new InvalidOption("slide", "left out for session windows", input);
  const slide = periodOption("slide", input, size);
  if (slide <= size && size / slide <= MAX_OVERLAP) return slide;
  if (isSession) return size;
  throw new InvalidOption("slide", `from ${size / MAX_OVERLAP} to ${size} ms, the size`, input);
}
