// The time as a behavior sees it: the clock's, or that of its events. `newest` never goes back, and neither does the
// watermark, which follows it at the distance of `lateness`. All keys of a behavior share one timeline.
import { isPending } from "../../../loop/internal.ts";
import { InvalidOption } from "../../../loop/mod.ts";
import type { CellEvent } from "../../api/event.ts";
import type { AnyContext } from "./implementation.ts";
import { type SavedSources, Sources } from "./sources.ts";
import { andThen, whenSettled } from "./steps.ts";
import { Tally } from "./tally.ts";
import type { TimeSettings } from "./timing.ts";

/** A timeline as data. */
export interface SavedTimeline {
  readonly newest: number;
  readonly front: number;
  readonly frontSeenAt: number;
  readonly sources: SavedSources | undefined;
}

/** How far the clocks of two healthy machines may differ. */
const SKEW = 5 * 60_000;

const END_OF_1970 = Date.UTC(1971, 0);

export class Timeline {
  /** The newest time seen. With several sources it is that of the slowest. */
  newest = -Infinity;
  /** With `maxAhead`: the newest time of any source, and the clock's time when it was seen. */
  #front = -Infinity;
  #frontSeenAt = 0;
  /** Without `maxAhead`: the latest time to believe, as of the last look at the clock. */
  #horizon = -Infinity;
  readonly #sources: Sources | undefined;
  #late: Tally | undefined;
  #ahead: Tally | undefined;

  constructor(readonly settings: TimeSettings) {
    const { sources, idle } = settings;
    if (sources !== undefined || idle < Infinity) this.#sources = new Sources(sources ?? [""]);
  }

  /** The time before which no further event is expected. */
  get watermark(): number {
    return this.newest - this.settings.lateness;
  }

  /** Whether it goes by the events' own time. */
  get isEventTime(): boolean {
    return this.settings.timeOf !== undefined;
  }

  /** The clock's time at which the next source will be idle, or `Infinity`. */
  get idleAt(): number {
    return this.#sources === undefined ? Infinity : this.#sources.quietSince + this.settings.idle;
  }

  /** The counts for a behavior's `details`. */
  get details(): Record<string, number> {
    const late = this.#late?.count ?? 0;
    const ahead = this.#ahead?.count ?? 0;
    return ahead === 0 && this.settings.maxAhead === Infinity ? { late } : { late, ahead };
  }

  /** Whether a restored timeline has reached a time that it would not believe now. */
  isInFuture(context: AnyContext): boolean {
    const { maxAhead } = this.settings;
    // Times that `maxAhead` has let in step by step may have passed the clock.
    if (!this.isEventTime || (maxAhead < Infinity && this.#frontSeenAt !== 0)) return false;
    const reached = Math.max(this.newest, this.#sources?.fastest ?? -Infinity);
    return reached > this.#horizonAt(context.now) + (maxAhead < Infinity ? maxAhead : 0);
  }

  /** Moves on to the clock's time. A clock that is set back stands still here, so that it makes no event late. */
  tick(context: AnyContext): number {
    this.newest = Math.max(this.newest, context.now);
    return this.newest;
  }

  /** Moves on to an event's time. It returns Work that gives that time, or `undefined` if the event was set aside. */
  place(event: CellEvent, context: AnyContext): unknown {
    const { timeOf } = this.settings;
    if (timeOf === undefined) return this.tick(context);
    const given = timeOf(event);
    return isPending(given) ? this.#placeLater(event, given, context) : this.#placeAt(event, given, context);
  }

  /** Stops waiting for the sources that are idle at this time of the clock, and returns whether all are. */
  markIdle(now: number): boolean {
    const sources = this.#sources;
    if (sources === undefined || this.settings.idle === Infinity) return false;
    sources.markIdle(this.settings.idle, now);
    this.newest = Math.max(this.newest, sources.slowest);
    return sources.quietSince === Infinity;
  }

  reportLate(event: CellEvent, time: number, context: AnyContext): void {
    const behind = this.newest - time;
    this.#late ??= new Tally();
    this.#late.add(context, () => `got the event "${event.topic}" too late, ${behind} ms behind the newest`);
    context.emit("late", { event, time, behind });
  }

  /** Returns `undefined` if there is nothing to keep: by the clock, and before the first event. */
  save(): SavedTimeline | undefined {
    const sources = this.#sources?.save();
    const hasSeen = this.newest > -Infinity || sources?.some(({ newest }) => newest > -Infinity);
    if (!this.isEventTime || !hasSeen) return undefined;
    return { newest: this.newest, front: this.#front, frontSeenAt: this.#frontSeenAt, sources };
  }

  restore(saved: SavedTimeline | undefined): void {
    if (saved === undefined) return;
    this.newest = saved.newest;
    this.#front = Math.max(saved.front, saved.newest);
    this.#frontSeenAt = saved.frontSeenAt;
    this.#sources?.restore(saved.sources ?? []);
  }

  #placeLater(event: CellEvent, work: unknown, context: AnyContext): unknown {
    return whenSettled(work, (given) => this.#placeAt(event, given, context), 'The option "time" of a behavior');
  }

  #placeAt(event: CellEvent, given: unknown, context: AnyContext): unknown {
    const time = typeof given !== "number" && given instanceof Date ? given.getTime() : given;
    if (typeof time !== "number" || !(Math.abs(time) <= Number.MAX_SAFE_INTEGER)) {
      throw new InvalidOption("time(event)", "milliseconds or a valid Date", given);
    }
    if (this.settings.sourceOf !== undefined) return this.#placeBySource(event, time, context);
    return this.#advance(event, time, 0, context);
  }

  #placeBySource(event: CellEvent, time: number, context: AnyContext): unknown {
    const names = this.settings.sources!;
    return andThen(this.settings.sourceOf!(event), (name) => {
      const source = names.indexOf(name);
      if (source < 0) throw new InvalidOption("source(event)", `one of the sources (${names.join(", ")})`, name);
      return this.#advance(event, time, source, context);
    }, 'The option "source" of a behavior');
  }

  #advance(event: CellEvent, time: number, source: number, context: AnyContext): number | undefined {
    const isBelieved = this.settings.maxAhead === Infinity
      ? time <= this.#horizon || this.#checkClock(event, time, context)
      : time <= this.#front || this.#checkStep(event, time, context);
    if (!isBelieved) return;
    const sources = this.#sources;
    sources?.hear(source, time, context.now);
    const reached = sources === undefined ? time : sources.slowest;
    if (reached > this.newest) this.newest = reached;
    return time;
  }

  /** An event that is ahead by no more than `lateness` makes no punctual one late. */
  #horizonAt(now: number): number {
    // A test clock that starts at zero tells no date, and the events of a test often have real ones.
    const date = now < END_OF_1970 ? Date.now() : now;
    return date + Math.max(SKEW, this.settings.lateness);
  }

  /** Believes any time up to about the clock's, so that old events can come at any speed, or reports the event. */
  #checkClock(event: CellEvent, time: number, context: AnyContext): boolean {
    const { now } = context;
    this.#horizon = this.#horizonAt(now);
    if (time <= this.#horizon) return true;
    this.#reportAhead(event, time, time - now, context);
    return false;
  }

  /**
   * Moves the front to a time, or reports the event as too far ahead. The front is taken to have moved on with the
   * clock, and a time near the clock's is always believed. Otherwise one quiet night would set all later events aside.
   */
  #checkStep(event: CellEvent, time: number, context: AnyContext): boolean {
    const { maxAhead } = this.settings;
    const { now } = context;
    const isFirst = this.#front === -Infinity;
    const expected = isFirst ? now : this.#front + Math.max(0, now - this.#frontSeenAt);
    if (time - expected <= maxAhead || Math.abs(time - now) <= maxAhead) {
      this.#front = time;
      this.#frontSeenAt = now;
      return true;
    }
    this.#reportAhead(event, time, time - (isFirst ? now : this.#front), context);
    return false;
  }

  #reportAhead(event: CellEvent, time: number, ahead: number, context: AnyContext): void {
    this.#ahead ??= new Tally();
    this.#ahead.add(context, () => `sets the event "${event.topic}" aside, whose time is ${ahead} ms ahead`);
    context.emit("ahead", { event, time, ahead });
  }
}
