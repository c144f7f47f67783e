import type * as Duration from "effect/Duration";
import { countOption, flagOption, knownOptions, periodOption } from "../../../loop/internal.ts";
import { InvalidOption } from "../../../loop/mod.ts";
import type { BehaviorFactory } from "../../api/behavior.ts";
import type { CellEvent } from "../../api/event.ts";
import type { AnyTopics } from "../../api/protocol.ts";
import { FixedWindows, type OpenWindows, SessionWindows } from "./open_windows.ts";
import { type AnyContext, type Controls, stateful } from "../base/implementation.ts";
import { Tally } from "../base/tally.ts";
import { type Group, type Late, latenessOption, Timeline, timeOption, type TimeOptions } from "../base/timing.ts";

/** The options of `window`. */
export interface WindowOptions<In = AnyTopics, R = never> extends TimeOptions<In, R> {
  /** Starts a window this often, so that they overlap. The default is the size. */
  readonly slide?: Duration.Input;
  /** Makes session windows, each of which ends after a gap of the size without an event. */
  readonly session?: boolean;
  /** With `time`: keeps a window open until an event's time is this far past its end. The default is zero. */
  readonly lateness?: Duration.Input;
  /** With `time`: emits all that is held when no event has come for this long by the clock. */
  readonly idle?: Duration.Input;
  /** How many events it holds in all windows together. At that many it emits the oldest early. The default is 100,000. */
  readonly maxEvents?: number;
}

/** The events from `start` until just before `end`. */
export interface ClosedWindow<In = AnyTopics> extends Group<In> {
  /** Why it was emitted. After `"size"` and `"idle"`, further events of the same span come as another window. */
  readonly closedBy: "time" | "size" | "idle" | "stop";
}

/** What `window` emits. */
export interface WindowOutput<In = AnyTopics> {
  /** A window with at least one event. */
  readonly window: ClosedWindow<In>;
  /** An event that has missed a window. */
  readonly late: Late<In>;
}

/** The most windows that one event may be in. */
const MAX_OVERLAP = 1000;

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
 */
export function window<In = AnyTopics, R = never>(
  size: Duration.Input,
  options: WindowOptions<In, R> = {},
): BehaviorFactory<In & Controls, WindowOutput<In>, R> {
  knownOptions(options, ["slide", "session", "time", "lateness", "idle", "maxEvents"]);
  const makeWindows = shapeOption(periodOption("size", size), options);
  const timeOf = timeOption(options);
  const lateness = latenessOption(options, 0);
  const idle = options.idle === undefined ? undefined : periodOption("idle", options.idle);
  if (idle && !timeOf) throw new InvalidOption("idle", "left out unless time is given", options.idle);
  const maxEvents = countOption("maxEvents", options.maxEvents, 100_000);

  return stateful((alarm) => {
    const timeline = new Timeline(timeOf);
    const windows = makeWindows();
    const { list } = windows;
    const overflowed = new Tally();
    let alarmAt = Infinity;

    // A window is made of many events, so it does not belong to the scene of the one that happens to close it.
    const emitOldest = (context: AnyContext, closedBy: ClosedWindow["closedBy"]): void =>
      context.emit("window", { ...windows.shift(closedBy === "time"), closedBy }, { scene: null });
    const emitAll = (context: AnyContext, closedBy: ClosedWindow["closedBy"]): void => {
      while (list.length > 0) emitOldest(context, closedBy);
    };
    const emitEnded = (context: AnyContext): void => {
      while (list.length > 0 && list[0].end <= timeline.newest - lateness) emitOldest(context, "time");
    };
    const watchClock = (context: AnyContext): void => {
      if (list.length === 0 || list[0].end >= alarmAt) return;
      alarmAt = list[0].end;
      alarm.set(context, alarmAt - timeline.newest, () => {
        alarmAt = Infinity;
        timeline.tick(context);
        emitEnded(context);
        watchClock(context);
      });
    };
    const add = (event: CellEvent, time: number, context: AnyContext): void => {
      emitEnded(context);
      if (!windows.add(event, time, timeline.newest - lateness)) timeline.reportLate(event, time, context);
      while (windows.held >= maxEvents) {
        overflowed.add(context, () => `holds ${maxEvents} events, and emits a window early`);
        emitOldest(context, "size");
      }
      if (timeOf === undefined) watchClock(context);
      else if (idle !== undefined) alarm.set(context, idle, () => emitAll(context, "idle"));
    };
    return {
      take: (event, context) => timeline.place(event, context, (time) => add(event, time, context)),
      flush: (context) => emitAll(context, "stop"),
      details: () => ({ held: windows.held, late: timeline.late.count, overflowed: overflowed.count }),
    };
  });
}

function shapeOption(size: number, options: Pick<WindowOptions, "slide" | "session">): () => OpenWindows {
  if (flagOption("session", options.session)) {
    if (options.slide !== undefined) throw new InvalidOption("slide", "left out for session windows", options.slide);
    return () => new SessionWindows(size);
  }
  const slide = periodOption("slide", options.slide, size);
  if (slide <= size && size / slide <= MAX_OVERLAP) return () => new FixedWindows(size, slide);
  throw new InvalidOption("slide", `from ${size / MAX_OVERLAP} to ${size} ms, the size`, options.slide);
}
