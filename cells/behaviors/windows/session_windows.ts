import { isPending, RingBuffer } from "../../../loop/internal.ts";
import type { CellEvent } from "../../api/event.ts";
import type { Key } from "../base/callbacks.ts";
import { andThen, whenSettled } from "../base/steps.ts";
import { TimeList } from "../base/time_list.ts";
import { type Contents, eventsOf } from "./fold.ts";
import { FOLD, type OpenWindow, type OpenWindows, type SavedWindow } from "./open_windows.ts";

interface Session {
  readonly key: Key | undefined;
  /** Its start. */
  time: number;
  end: number;
  value: unknown;
  /** What it counts towards the bound, or zero once it has been merged into another. */
  weight: number;
}

/** A time at which to look at a session. An event moves the end on and leaves this behind, which costs it nothing. */
interface Reminder {
  readonly time: number;
  readonly session: Session;
}

type Ended = readonly [key: Key | undefined, end: number];

/** The reminder's time is kept too, since it decides the order of sessions that end at once. */
type SavedSession = readonly [...SavedWindow, reminder: number];

interface SavedSessions {
  readonly open: ReadonlyArray<SavedSession>;
  readonly ended: ReadonlyArray<Ended>;
  readonly forgottenUntil: number;
}

/** Windows that last until their key has had no event for `gap`. An event that is out of order can join two. */
export class SessionWindows implements OpenWindows<SavedSessions> {
  held = 0;
  nextEnd = Infinity;
  readonly #byKey = new Map<Key | undefined, TimeList<Session>>();
  #reminders = new TimeList<Reminder>();
  /** How many reminders are for sessions that were merged into others. */
  #stale = 0;
  /** The end of each key's last session, for one gap after it. An earlier event might have belonged to that session. */
  readonly #endOf = new Map<Key | undefined, number>();
  readonly #ended = new RingBuffer<Ended>();
  #forgottenUntil = -Infinity;

  constructor(readonly gap: number, readonly contents: Contents) {}

  add(key: Key | undefined, event: CellEvent, time: number, watermark: number): unknown {
    const sessions = this.#byKey.get(key);
    const last = sessions?.last;
    if (last !== undefined && last.time <= time && time < last.end) return this.#extend(last, event, time);

    const place = sessions?.countUpTo(time) ?? 0;
    const previous = place > 0 ? sessions!.at(place - 1) : undefined;
    const next = sessions !== undefined && place < sessions.size ? sessions.at(place) : undefined;
    const before = previous !== undefined && time < previous.end ? previous : undefined;
    const after = next !== undefined && next.time < time + this.gap ? next : undefined;
    if (before !== undefined) {
      return after ? this.#join(before, after, event, place) : this.#extend(before, event, time);
    }
    if (time < watermark && time < (this.#endOf.get(key) ?? this.#forgottenUntil)) return false;
    if (after !== undefined) return this.#extend(after, event, time);
    return time + this.gap > watermark && this.#begin(key, event, time);
  }

  takeEnded(watermark: number): OpenWindow | undefined {
    const window = this.#takeEndedBy(watermark);
    if (window === undefined) return undefined;
    this.#noteEnd([window.key, window.end]);
    while (this.#ended.size > 0 && this.#ended.at(0)[1] + this.gap <= watermark) {
      const [key, end] = this.#ended.shift();
      if (this.#endOf.get(key) === end) this.#endOf.delete(key);
      this.#forgottenUntil = end;
    }
    return window;
  }

  takeEarly(): OpenWindow | undefined {
    return this.#takeEndedBy(Number.MAX_VALUE);
  }

  save(): SavedSessions {
    const open = this.#liveReminders().map(({ session, time }): SavedSession => {
      return [session.key, session.time, session.end, this.contents.save(session.value), time];
    });
    return { open, ended: this.#ended.toArray(), forgottenUntil: this.#forgottenUntil };
  }

  restore({ open, ended, forgottenUntil }: SavedSessions): void {
    for (const [key, time, end, content, reminder] of open) {
      const value = this.contents.restore(content);
      const weight = this.contents.holdsEvents ? eventsOf(value as CellEvent[]).length : 1; // That is a list of events.
      this.#open({ key, time, end, value, weight }, reminder);
    }
    for (const end of ended) this.#noteEnd(end);
    this.#forgottenUntil = forgottenUntil;
  }

  #begin(key: Key | undefined, event: CellEvent, time: number): unknown {
    return andThen(this.contents.first(event), (value) => {
      this.#open({ key, time, end: time + this.gap, value, weight: 1 });
      return true;
    }, FOLD);
  }

  #open(session: Session, reminder = session.end): void {
    let sessions = this.#byKey.get(session.key);
    if (sessions === undefined) {
      sessions = new TimeList();
      this.#byKey.set(session.key, sessions);
    }
    sessions.add(session);
    this.held += session.weight;
    this.#reminders.add({ time: reminder, session });
    this.nextEnd = Math.min(this.nextEnd, reminder);
  }

  #extend(session: Session, event: CellEvent, time: number): unknown {
    const value = this.contents.add(session.value, event);
    if (value !== session.value && isPending(value)) return this.#storeLater(session, value, time);
    return this.#store(session, value, time);
  }

  #storeLater(session: Session, work: unknown, time: number): unknown {
    return whenSettled(work, (value) => this.#store(session, value, time), FOLD);
  }

  #store(session: Session, value: unknown, time: number): true {
    session.value = value;
    if (time < session.time) session.time = time;
    if (time + this.gap > session.end) session.end = time + this.gap;
    if (this.contents.holdsEvents) {
      session.weight++;
      this.held++;
    }
    return true;
  }

  /** Makes one session of two and the event between them. `place` is the index of the later one. */
  #join(before: Session, after: Session, event: CellEvent, place: number): unknown {
    const { contents } = this;
    const joined = andThen(contents.merge(before.value, after.value), (value) => contents.add(value, event), FOLD);
    return andThen(joined, (value) => {
      this.#byKey.get(after.key)!.removeAt(place);
      before.end = after.end;
      if (contents.holdsEvents) before.weight += after.weight;
      else this.held--;
      after.weight = 0;
      after.value = undefined;
      this.#stale++;
      if (this.#stale > this.#reminders.size / 2) this.#dropStale();
      return this.#store(before, value, before.time);
    }, FOLD);
  }

  #takeEndedBy(time: number): OpenWindow | undefined {
    while (this.nextEnd <= time) {
      const reminder = this.#reminders.shift();
      const { session } = reminder;
      const hasEnded = session.weight > 0 && session.end === reminder.time;
      if (session.weight === 0) this.#stale--;
      else if (!hasEnded) this.#reminders.add({ time: session.end, session });
      this.nextEnd = this.#reminders.first?.time ?? Infinity;
      if (hasEnded) return this.#remove(session);
    }
    return undefined;
  }

  /** Takes out a session, which is the first of its key. */
  #remove({ key, time, end, value, weight }: Session): OpenWindow {
    const sessions = this.#byKey.get(key)!;
    if (sessions.size === 1) this.#byKey.delete(key);
    else sessions.shift();
    this.held -= weight;
    return { key, start: time, end, value };
  }

  #noteEnd(ended: Ended): void {
    this.#endOf.set(ended[0], ended[1]);
    this.#ended.push(ended);
  }

  #liveReminders(): Reminder[] {
    return this.#reminders.toArray().filter(({ session }) => session.weight > 0);
  }

  #dropStale(): void {
    const live = this.#liveReminders();
    this.#reminders = new TimeList();
    this.#stale = 0;
    for (const reminder of live) this.#reminders.add(reminder);
    this.nextEnd = live[0].time;
  }
}
