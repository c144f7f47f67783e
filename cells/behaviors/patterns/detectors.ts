// The state of `pair`, `sequence` and `combo`: a search, and the clock or the timeline that ends its attempts.
import type { CellEvent } from "../../api/event.ts";
import type { Alarm } from "../base/alarm.ts";
import type { Callback } from "../base/callbacks.ts";
import type { AnyContext } from "../base/implementation.ts";
import { paced, pacedToTheEnd } from "../base/pacing.ts";
import { restoreEvent, type SavedEvent, saveEvent } from "../base/saved.ts";
import type { Holder } from "../base/stateful.ts";
import { andThen, inTurn } from "../base/steps.ts";
import { Tally } from "../base/tally.ts";
import { TimeList } from "../base/time_list.ts";
import type { SavedTimeline, Timeline } from "../base/timeline.ts";
import type { Candidate, Search } from "./search.ts";

/** A pattern, read and checked. */
export interface Pattern {
  readonly name: string;
  readonly tests: ReadonlyArray<Callback>;
  readonly within: number;
  startSearch(): Search;
}

type SavedCandidate = readonly [time: number, fits: ReadonlyArray<number>, event: SavedEvent];
type SavedSearch = ReadonlyArray<ReadonlyArray<SavedCandidate | undefined>>;

function saveCandidate({ time, fits, event }: Candidate): SavedCandidate {
  return [time, fits, saveEvent(event)];
}

function restoreCandidate([time, fits, event]: SavedCandidate): Candidate {
  return { time, fits, event: restoreEvent(event) };
}

abstract class Detector {
  protected search: Search;

  constructor(readonly alarm: Alarm, readonly pattern: Pattern) {
    this.search = pattern.startSearch();
  }

  /** The time at which the attempt runs out, or `Infinity`. */
  protected get deadline(): number {
    return this.search.start + this.pattern.within;
  }

  /** Calls `next` with the indexes of the tests that an event meets. `search` narrows them down to those it wants. */
  protected test(event: CellEvent, search: Search | undefined, next: (fits: number[]) => unknown): unknown {
    const fits: number[] = [];
    const tested = inTurn(this.pattern.tests, (test, index) => {
      if (search?.wants(index) === false) return;
      return andThen(test(event), (matches) => {
        if (matches) fits.push(index);
      }, "A match of a pattern");
    });
    return andThen(tested, () => next(fits));
  }

  protected offer(candidate: Candidate, context: AnyContext): void {
    this.search.offer(candidate);
    if (this.search.found.length === this.pattern.tests.length) this.finish(this.pattern.name, candidate.time, context);
  }

  /** Emits the attempt, if there is one, and starts afresh. */
  protected finish(topic: string, end: number, context: AnyContext): void {
    const { found, start } = this.search;
    if (found.length === 0) return;
    this.search = this.pattern.startSearch();
    emitGroup(topic, start, end, found, context);
  }

  protected timeOut(end: number, context: AnyContext): void {
    const { found, start } = this.search;
    this.search.giveUp();
    emitGroup("timeout", start, end, found, context);
  }

  protected saveSearch(): SavedSearch {
    return this.search.state.map((list) => list.map((candidate) => candidate && saveCandidate(candidate)));
  }

  protected restoreSearch(saved: SavedSearch): void {
    this.search.state = saved.map((list) => list.map((candidate) => candidate && restoreCandidate(candidate)));
  }
}

function emitGroup(
  topic: string,
  start: number,
  end: number,
  found: ReadonlyArray<Candidate>,
  context: AnyContext,
): void {
  const events = found.map(({ event }) => event);
  context.emit(topic, { start, end, events }, { scene: events.at(-1)!.scene ?? null });
}

/** Only the alarm ends an attempt. An event that was accepted in time counts, however long it has waited for the cell. */
export class ClockDetector extends Detector implements Holder<SavedSearch> {
  take(event: CellEvent, context: AnyContext): unknown {
    return this.test(event, this.search, (fits) => {
      if (fits.length === 0) return;
      const { deadline } = this;
      this.offer({ event, time: context.now, fits }, context);
      if (this.deadline !== deadline) this.alarm.set(context, this.deadline);
    });
  }

  onAlarm(context: AnyContext, time: number): void {
    while (this.deadline <= time) this.timeOut(context.now, context);
    this.alarm.set(context, this.deadline);
  }

  flush(context: AnyContext): void {
    this.finish("unfinished", context.now, context);
  }

  details(): Record<string, unknown> {
    return { held: this.search.found.length };
  }

  save(): SavedSearch | undefined {
    return this.search.found.length === 0 ? undefined : this.saveSearch();
  }

  restore(saved: SavedSearch): void {
    this.restoreSearch(saved);
  }
}

interface SavedDetection {
  readonly timeline: SavedTimeline;
  readonly search: SavedSearch;
  readonly waiting: ReadonlyArray<SavedCandidate>;
  readonly reached: number;
}

/** Events wait until the watermark has reached them, so that the search gets them in the order of their times. */
export class EventTimeDetector extends Detector implements Holder<SavedDetection> {
  readonly #waiting = new TimeList<Candidate>();
  readonly #overflowed = new Tally();
  /** The time of the last event that the search was given. It is past the watermark if that event was taken early. */
  #reached = -Infinity;

  constructor(alarm: Alarm, pattern: Pattern, readonly timeline: Timeline, readonly maxEvents: number) {
    super(alarm, pattern);
  }

  take(event: CellEvent, context: AnyContext): unknown {
    const { timeline } = this;
    return this.test(event, undefined, (fits) =>
      andThen(timeline.place(event, context), (time: number | undefined) => {
        if (time === undefined) return;
        const { watermark } = timeline;
        const isLate = time < watermark || time < this.#reached;
        if (fits.length > 0 && isLate) timeline.reportLate(event, time, context);
        if (fits.length > 0 && !isLate) this.#waiting.add({ event, time, fits });
        this.alarm.setBy(context, timeline.idleAt);
        return paced(context, () => this.#step(watermark, watermark, context) || this.#makeRoom(context));
      }));
  }

  onAlarm(context: AnyContext, time: number): unknown {
    const until = this.timeline.markIdle(time) ? Number.MAX_VALUE : this.timeline.watermark;
    this.alarm.setBy(context, this.timeline.idleAt);
    return paced(context, () => this.#step(until, until, context));
  }

  flush(context: AnyContext): unknown {
    return pacedToTheEnd(context, () => {
      const end = Math.max(this.timeline.newest, this.#reached);
      if (this.#step(Infinity, end, context)) return true;
      this.finish("unfinished", end, context);
      return false;
    });
  }

  details(): Record<string, unknown> {
    const held = this.search.found.length + this.#waiting.size;
    return { held, ...this.timeline.details, overflowed: this.#overflowed.count };
  }

  save(): SavedDetection | undefined {
    const timeline = this.timeline.save();
    const waiting = this.#waiting.toArray().map(saveCandidate);
    return timeline && { timeline, search: this.saveSearch(), waiting, reached: this.#reached };
  }

  restore({ timeline, search, waiting, reached }: SavedDetection): void {
    this.timeline.restore(timeline);
    this.restoreSearch(search);
    for (const candidate of waiting) this.#waiting.add(restoreCandidate(candidate));
    this.#reached = reached;
  }

  /** Takes the next event up to `takeUntil`, or first ends an attempt. It returns false if nothing is left to do. */
  #step(takeUntil: number, expireUntil: number, context: AnyContext): boolean {
    const next = this.#waiting.first;
    const isDue = next !== undefined && next.time <= takeUntil;
    if (this.deadline <= (isDue ? next.time : expireUntil)) {
      this.timeOut(this.deadline, context);
      return true;
    }
    if (!isDue) return false;
    this.#reached = next.time;
    this.offer(this.#waiting.shift(), context);
    return true;
  }

  #makeRoom(context: AnyContext): boolean {
    if (this.#waiting.size <= this.maxEvents) return false;
    const takesEvent = this.#waiting.first!.time < this.deadline;
    if (takesEvent) this.#overflowed.add(context, () => `holds ${this.maxEvents} events, and takes the oldest early`);
    return this.#step(Infinity, -Infinity, context);
  }
}
