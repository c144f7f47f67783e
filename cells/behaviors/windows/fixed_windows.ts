import { isPending } from "../../../loop/internal.ts";
import type { CellEvent } from "../../api/event.ts";
import type { Key } from "../base/callbacks.ts";
import { whenSettled } from "../base/steps.ts";
import { TimeList } from "../base/time_list.ts";
import { type Contents, eventsOf } from "./fold.ts";
import { FOLD, type OpenWindow, type OpenWindows, type SavedWindow } from "./open_windows.ts";

interface FixedWindow extends OpenWindow {
  value: unknown;
  /** The next window of the same span. Taking the first of a `Map` again and again would be quadratic. */
  next: FixedWindow | undefined;
}

/** The windows of all keys that start at one time. There is at least one. */
interface Span {
  readonly start: number;
  /** Its end. */
  readonly time: number;
  /** It is made for the second key, so that windows without keys need none. */
  byKey: Map<Key | undefined, FixedWindow> | undefined;
  first: FixedWindow;
  last: FixedWindow;
}

/** One of the spans that the latest event lay in. The next event most likely lies in the same ones. */
interface Target {
  start: number;
  span: Span | undefined;
  /** The event's window and its new value, until every fold has succeeded. */
  window: FixedWindow | undefined;
  value: unknown;
}

/** Windows of one size, which start at each multiple of `slide`. */
export class FixedWindows implements OpenWindows<ReadonlyArray<SavedWindow>> {
  held = 0;
  nextEnd = Infinity;
  readonly #byStart = new Map<number, Span>();
  readonly #byEnd = new TimeList<Span>();
  #targets: Target[] = [];
  /** Where windows do not overlap: the open span that the latest event lay in. */
  #tumbling: Span | undefined;

  constructor(readonly size: number, readonly slide: number, readonly contents: Contents) {}

  add(key: Key | undefined, event: CellEvent, time: number, watermark: number): unknown {
    const span = this.#tumbling;
    const window = span !== undefined && span.start <= time && time < span.time ? windowOf(span, key) : undefined;
    if (window === undefined) return this.#addToEach(key, event, time, watermark);
    const value = this.contents.add(window.value, event);
    if (value !== window.value && isPending(value)) return this.#storeLater(window, value);
    return this.#store(window, value);
  }

  takeEnded(watermark: number): OpenWindow | undefined {
    return this.nextEnd <= watermark ? this.#takeFirst(this.#byEnd.first!) : undefined;
  }

  takeEarly(): OpenWindow | undefined {
    const span = this.#byEnd.first;
    span?.byKey?.delete(span.first.key);
    return span && this.#takeFirst(span);
  }

  save(): ReadonlyArray<SavedWindow> {
    const saved: SavedWindow[] = [];
    for (const span of this.#byEnd.toArray()) {
      for (let window: FixedWindow | undefined = span.first; window !== undefined; window = window.next) {
        saved.push([window.key, window.start, window.end, this.contents.save(window.value)]);
      }
    }
    return saved;
  }

  restore(saved: ReadonlyArray<SavedWindow>): void {
    for (const [key, start, end, content] of saved) {
      const value = this.contents.restore(content);
      // The size may have grown since. A window that begins where a new one would takes its events, and so its end.
      const isAligned = Math.round(start / this.slide) * this.slide === start;
      this.#open(this.#byStart.get(start), key, start, isAligned ? Math.max(end, start + this.size) : end, value);
      this.held += this.#weightOf(value);
    }
  }

  #store(window: FixedWindow, value: unknown): true {
    window.value = value;
    if (this.contents.holdsEvents) this.held++;
    return true;
  }

  #storeLater(window: FixedWindow, work: unknown): unknown {
    return whenSettled(work, (value) => this.#store(window, value), FOLD);
  }

  #addToEach(key: Key | undefined, event: CellEvent, time: number, watermark: number): unknown {
    const { size, slide } = this;
    const last = Math.floor(time / slide);
    for (let count = 0;; count++) {
      const start = (last - count) * slide;
      if (start + size <= time) return this.#fold(key, event, 0, count, true);
      if (start + size <= watermark) return this.#fold(key, event, 0, count, false);
      if (count === this.#targets.length || this.#targets[count].start !== start) this.#aim(count, start);
    }
  }

  #aim(index: number, start: number): void {
    this.#targets[index] = { start, span: this.#byStart.get(start), window: undefined, value: undefined };
  }

  /** Folds an event into the first `count` targets. The values are stored at the end, so a failure opens no window. */
  #fold(key: Key | undefined, event: CellEvent, from: number, count: number, isInTime: boolean): unknown {
    const { contents } = this;
    const targets = this.#targets;
    for (let index = from; index < count; index++) {
      const target = targets[index];
      const window = target.span && windowOf(target.span, key);
      const value = window === undefined ? contents.first(event) : contents.add(window.value, event);
      target.window = window;
      if (isPending(value)) return this.#foldLater(value, key, event, index, count, isInTime);
      target.value = value;
    }
    for (let index = 0; index < count; index++) {
      const target = targets[index];
      const { window, start, value } = target;
      if (window === undefined) target.span = this.#open(target.span, key, start, start + this.size, value);
      else window.value = value;
      if (window === undefined || contents.holdsEvents) this.held++;
    }
    if (count === 1 && this.slide === this.size) this.#tumbling = targets[0].span;
    return isInTime;
  }

  #foldLater(
    work: unknown,
    key: Key | undefined,
    event: CellEvent,
    index: number,
    count: number,
    isInTime: boolean,
  ): unknown {
    return whenSettled(work, (value) => {
      this.#targets[index].value = value;
      return this.#fold(key, event, index + 1, count, isInTime);
    }, FOLD);
  }

  /** Adds a window to its span, or to a new one, and returns that span. */
  #open(span: Span | undefined, key: Key | undefined, start: number, end: number, value: unknown): Span {
    const window: FixedWindow = { key, start, end: span?.time ?? end, value, next: undefined };
    if (span === undefined) {
      const created = { start, time: end, byKey: undefined, first: window, last: window };
      this.#byStart.set(start, created);
      this.#byEnd.add(created);
      this.nextEnd = Math.min(this.nextEnd, end);
      return created;
    }
    span.byKey ??= new Map([[span.first.key, span.first]]);
    span.byKey.set(key, window);
    span.last.next = window;
    span.last = window;
    return span;
  }

  #takeFirst(span: Span): OpenWindow {
    const window = span.first;
    this.held -= this.#weightOf(window.value);
    if (window.next !== undefined) {
      span.first = window.next;
    } else {
      this.#byEnd.shift();
      this.#byStart.delete(span.start);
      this.nextEnd = this.#byEnd.first?.time ?? Infinity;
      this.#targets = [];
      this.#tumbling = undefined;
    }
    return window;
  }

  #weightOf(value: unknown): number {
    return this.contents.holdsEvents ? eventsOf(value as CellEvent[]).length : 1; // Such a value is a list of events.
  }
}

function windowOf(span: Span, key: Key | undefined): FixedWindow | undefined {
  if (span.byKey !== undefined) return span.byKey.get(key);
  return span.first.key === key ? span.first : undefined;
}
