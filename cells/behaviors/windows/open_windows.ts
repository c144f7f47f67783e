import type { CellEvent } from "../../api/event.ts";

/** A window that still takes events. It begins at `start`, and ends just before `end`. */
export interface OpenWindow {
  start: number;
  end: number;
  events: CellEvent[];
}

/** The windows that have events and have not been emitted. */
export abstract class OpenWindows {
  /** In the order of their starts, which is that of their ends too. */
  readonly list: OpenWindow[] = [];
  /** How many events they hold. An event counts once for each window that it is in. */
  held = 0;

  /** Puts an event into its windows. It gives false if one of them had ended by `closedUntil`. */
  abstract add(event: CellEvent, time: number, closedUntil: number): boolean;

  /** Takes out the oldest window. There must be one. */
  shift(_hasEnded: boolean): OpenWindow {
    const window = this.list.shift()!;
    this.held -= window.events.length;
    return window;
  }

  /** The place of the last window that starts by this time, or -1. Most events are new, so it looks from the back. */
  protected lastFrom(time: number, from: number = this.list.length - 1): number {
    while (from >= 0 && this.list[from].start > time) from--;
    return from;
  }
}

/** Windows of one size, which start at each multiple of `slide`. */
export class FixedWindows extends OpenWindows {
  constructor(readonly size: number, readonly slide: number) {
    super();
  }

  add(event: CellEvent, time: number, closedUntil: number): boolean {
    const { list, size, slide } = this;
    let place = list.length - 1;
    const last = Math.floor(time / slide);
    for (let back = 0;; back++) {
      const start = (last - back) * slide;
      if (start + size <= time) return true;
      if (start + size <= closedUntil) return false;
      place = this.lastFrom(start, place);
      if (place >= 0 && list[place].start === start) list[place].events.push(event);
      else list.splice(place + 1, 0, { start, end: start + size, events: [event] });
      this.held++;
    }
  }
}

/** Windows that last until there has been no event for `gap`. An event that is out of order can join two. */
export class SessionWindows extends OpenWindows {
  /** The end of the last session that has ended. An earlier event might have belonged to it. */
  #endedUntil = -Infinity;

  constructor(readonly gap: number) {
    super();
  }

  add(event: CellEvent, time: number, closedUntil: number): boolean {
    const { list } = this;
    const end = time + this.gap;
    const place = this.lastFrom(time);
    const before = place >= 0 && time < list[place].end ? list[place] : undefined;
    const after = place + 1 < list.length && list[place + 1].start < end ? list[place + 1] : undefined;
    if (time < this.#endedUntil || (!before && !after && end <= closedUntil)) return false;

    const session = before ?? after ?? { start: time, end, events: [] };
    if (!before && !after) list.splice(place + 1, 0, session);
    if (before && after) {
      list.splice(place + 1, 1);
      session.end = after.end;
      session.events = before.events.concat(after.events);
    }
    session.start = Math.min(session.start, time);
    session.end = Math.max(session.end, end);
    session.events.push(event);
    this.held++;
    return true;
  }

  override shift(hasEnded: boolean): OpenWindow {
    const session = super.shift(hasEnded);
    if (hasEnded) this.#endedUntil = session.end;
    return session;
  }
}
