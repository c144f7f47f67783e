import type { Duration } from "../../../loop/effect.ts";
import { countOption, knownOptions, periodOption } from "../../../loop/internal.ts";
import type { BehaviorFactory } from "../../api/behavior.ts";
import type { CellEvent } from "../../api/event.ts";
import type { AnyTopics } from "../../api/protocol.ts";
import { callbackOption, type Key, type Match, matchOption, type Reader } from "../base/callbacks.ts";
import type { Controls } from "../base/controls.ts";
import { stateful } from "../base/stateful.ts";
import {
  EVENT_TIME_OPTIONS,
  type TimeOptions,
  timeSettings,
  type WatermarkOptions,
  type WatermarkOutput,
} from "../base/timing.ts";
import { Joining, type JoinSettings } from "./joining.ts";

/** The options of `join`. */
export interface JoinOptions<In = AnyTopics, R = never> extends TimeOptions<In, R>, WatermarkOptions<In, R> {
  /** Gives the key of an event of either side. Only events of the same key are joined. */
  readonly key: Reader<In, Key, R>;
  /** Two events are joined if they are less than this apart. */
  readonly within: Duration.Input;
  /**
   * With `time`: how far an event's time may be behind the newest. Events are held for this much longer.
   *
   * @default `within`
   */
  readonly lateness?: Duration.Input;
  /**
   * With `time`: a source that has sent no event for this long by the clock is idle. When all are, it lets go of all.
   *
   * @default No limit
   */
  readonly idle?: Duration.Input;
  /**
   * How many events it holds. One more makes it let go of the oldest.
   *
   * @default 100,000
   */
  readonly maxEvents?: number;
}

/** Two events that belong together. */
export interface Joined<In = AnyTopics> {
  /** Their key as text. */
  readonly key: string;
  /** The event that matched `left`. */
  readonly left: CellEvent<In>;
  /** The event that matched `right`. */
  readonly right: CellEvent<In>;
}

/** An event that has found no partner. */
export interface Unmatched<In = AnyTopics> {
  /** Its key as text. */
  readonly key: string;
  /** The side that it matched. */
  readonly side: "left" | "right";
  /** The event. */
  readonly event: CellEvent<In>;
  /** Why it is held no longer. Only after `"time"` is it sure that it has no partner. */
  readonly closedBy: "time" | "size" | "idle" | "stop";
}

/** What `join` emits. */
export interface JoinOutput<In = AnyTopics> extends WatermarkOutput<In> {
  /** A left and a right event, as soon as the second of them has come. */
  readonly joined: Joined<In>;
  /** An event that was let go without a partner. */
  readonly unmatched: Unmatched<In>;
}

/**
 * Emits `joined` for each left and right event that have the same key and are less than `within` apart, in either
 * order. An event can have many partners. One that finds none is emitted as `unmatched`.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(
 *   Behaviors.join("ordered", "paid", { key: (event) => event.payload.order, within: "1 hour" }),
 * );
 * await cell.emit("paid", { order: "a" });
 * await cell.emit("ordered", { order: "a" });
 * await cell.emit("ordered", { order: "b" });
 * await cell.advance("1 hour");
 * assert.deepEqual(cell.payloads("joined").map(({ key }) => key), ["a"]);
 * assert.deepEqual(cell.payloads("unmatched").map(({ key, side }) => [key, side]), [["b", "left"]]);
 * ```
 *
 * @throws {InvalidOption} for a bad option.
 */
export function join<In = AnyTopics, R = never>(
  left: Match<In, R>,
  right: Match<In, R>,
  options: JoinOptions<In, R>,
): BehaviorFactory<In & Controls, JoinOutput<In>, R> {
  const isLeft = matchOption("left", left);
  const isRight = matchOption("right", right);
  knownOptions(options, ["key", "within", "time", ...EVENT_TIME_OPTIONS, "maxEvents"]);
  const within = periodOption("within", options.within);
  const settings: JoinSettings = {
    isLeft,
    isRight,
    within,
    keyOf: callbackOption("key", options.key),
    time: timeSettings(options, within),
    maxEvents: countOption("maxEvents", options.maxEvents, 100_000),
  };
  return stateful({ kind: "join", hold: (alarm) => new Joining(alarm, settings) });
}
