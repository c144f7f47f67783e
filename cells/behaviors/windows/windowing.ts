// The state of `Behaviors.window`. Between two events no open window has ended, and all together hold less than the
// bound. The alarm is for the next end when it goes by the clock, and for the next idle source by event time.
import { isPending } from "../../../loop/internal.ts";
import type { CellEvent } from "../../api/event.ts";
import type { Alarm } from "../base/alarm.ts";
import { type Callback, type Key, mapKeyFrom } from "../base/callbacks.ts";
import type { AnyContext } from "../base/implementation.ts";
import { paced, pacedToTheEnd } from "../base/pacing.ts";
import type { Holder } from "../base/stateful.ts";
import { andThen, whenSettled } from "../base/steps.ts";
import { Tally } from "../base/tally.ts";
import { type SavedTimeline, Timeline } from "../base/timeline.ts";
import type { TimeSettings } from "../base/timing.ts";
import { type Contents, eventsOf } from "./fold.ts";
import type { OpenWindow, OpenWindows } from "./open_windows.ts";

/** Why a window was emitted. */
export type WindowEnd = "time" | "size" | "idle" | "stop";

/** The options of `window`, read and checked. */
export interface WindowSettings {
  readonly time: TimeSettings;
  readonly keyOf: Callback | undefined;
  readonly contents: Contents;
  readonly maxEvents: number;
  makeWindows(): OpenWindows;
}

interface SavedWindowing {
  readonly timeline: SavedTimeline | undefined;
  readonly windows: unknown;
}

/** A window is made of many events, so it does not belong to the scene of the one that happens to close it. */
const NO_SCENE = { scene: null };

export class Windowing implements Holder<SavedWindowing> {
  readonly timeline: Timeline;
  readonly #windows: OpenWindows;
  readonly #overflowed = new Tally();

  constructor(readonly alarm: Alarm, readonly settings: WindowSettings) {
    this.timeline = new Timeline(settings.time);
    this.#windows = settings.makeWindows();
  }

  // Each stage of an event calls the next. Its rare wait stands in a method apart, so the usual way makes no closure.
  take(event: CellEvent, context: AnyContext): unknown {
    const { keyOf } = this.settings;
    if (keyOf === undefined) return this.#place(event, context, undefined);
    const key = keyOf(event);
    if (isPending(key)) return this.#placeLater(event, context, key);
    return this.#place(event, context, mapKeyFrom("key(event)", key));
  }

  onAlarm(context: AnyContext, time: number): unknown {
    const timeline = this.timeline;
    if (!timeline.isEventTime) timeline.tick(context);
    const isIdle = timeline.markIdle(time);
    const emitted = paced(context, () => this.#emitEnded(context) || (isIdle && this.#emitEarly(context, "idle")));
    return andThen(emitted, () => this.#setAlarm(context));
  }

  flush(context: AnyContext): unknown {
    return pacedToTheEnd(context, () => this.#emitEnded(context) || this.#emitEarly(context, "stop"));
  }

  shed(context: AnyContext): boolean {
    const { held } = this.#windows;
    this.#overflowed.add(context, () => "holds as much as a store can, and emits a window early");
    while (this.#windows.held > held / 2 && this.#emitEarly(context, "size"));
    return this.#windows.held < held;
  }

  details(): Record<string, unknown> {
    return { held: this.#windows.held, ...this.timeline.details, overflowed: this.#overflowed.count };
  }

  save(): SavedWindowing | undefined {
    const timeline = this.timeline.save();
    return timeline === undefined && this.#windows.held === 0 ? undefined : { timeline, windows: this.#windows.save() };
  }

  restore({ timeline, windows }: SavedWindowing): void {
    this.timeline.restore(timeline);
    this.#windows.restore(windows);
  }

  #placeLater(event: CellEvent, context: AnyContext, work: unknown): unknown {
    return whenSettled(
      work,
      (key) => this.#place(event, context, mapKeyFrom("key(event)", key)),
      "The key of a window",
    );
  }

  #place(event: CellEvent, context: AnyContext, key: Key | undefined): unknown {
    const time = this.timeline.place(event, context);
    const isPlain = typeof time === "number" && this.#windows.nextEnd > this.timeline.watermark;
    return isPlain ? this.#add(event, context, key, time) : this.#closeAndAdd(event, context, key, time);
  }

  #closeAndAdd(event: CellEvent, context: AnyContext, key: Key | undefined, placed: unknown): unknown {
    return andThen(placed, (time: number | undefined) => {
      if (time === undefined) return;
      return andThen(paced(context, () => this.#emitEnded(context)), () => this.#add(event, context, key, time));
    });
  }

  #add(event: CellEvent, context: AnyContext, key: Key | undefined, time: number): unknown {
    const added = this.#windows.add(key, event, time, this.timeline.watermark);
    if (added === true && this.#windows.held < this.settings.maxEvents) return this.#setAlarm(context);
    return this.#finish(event, context, time, added);
  }

  #finish(event: CellEvent, context: AnyContext, time: number, added: unknown): unknown {
    return andThen(added, (isInTime) => {
      this.#setAlarm(context);
      if (!isInTime) this.timeline.reportLate(event, time, context);
      return paced(context, () => this.#emitOverflow(context));
    });
  }

  #setAlarm(context: AnyContext): void {
    const timeline = this.timeline;
    if (timeline.isEventTime) return this.alarm.setBy(context, timeline.idleAt);
    const { nextEnd } = this.#windows;
    if (nextEnd >= (this.alarm.time ?? Infinity)) return;
    // The timeline is ahead of a clock that was set back, and a window must not stay open for longer because of that.
    this.alarm.setBy(context, nextEnd - Math.max(0, timeline.newest - context.now));
  }

  #emitEnded(context: AnyContext): boolean {
    return this.#emit(context, this.#windows.takeEnded(this.timeline.watermark), "time");
  }

  #emitEarly(context: AnyContext, closedBy: WindowEnd): boolean {
    return this.#emit(context, this.#windows.takeEarly(), closedBy);
  }

  #emitOverflow(context: AnyContext): boolean {
    const { maxEvents, contents } = this.settings;
    if (this.#windows.held < maxEvents) return false;
    const unit = contents.holdsEvents ? "events" : "values";
    this.#overflowed.add(context, () => `holds ${maxEvents} ${unit}, and emits a window early`);
    return this.#emitEarly(context, "size");
  }

  /** Emits a window, and returns whether there was one. */
  #emit(context: AnyContext, window: OpenWindow | undefined, closedBy: WindowEnd): boolean {
    if (window === undefined) return false;
    const { start, end, value } = window;
    const key = window.key === undefined ? undefined : String(window.key);
    if (this.settings.contents.holdsEvents) {
      const events = eventsOf(value as CellEvent[]); // Without a fold, the value is a list of events.
      const group = key === undefined ? { start, end, events, closedBy } : { key, start, end, events, closedBy };
      context.emit("window", group, NO_SCENE);
    } else {
      context.emit("window", { key, start, end, value, closedBy }, NO_SCENE);
    }
    return true;
  }
}
