// The state of `Behaviors.join`. Each held event stands in two lists in the order of time: that of all, which says whose
// time is up, and that of its key and side, where a partner finds it. So the first of all is the first of its own too.
import { isPending } from "../../../loop/internal.ts";
import type { CellEvent } from "../../api/event.ts";
import type { Alarm } from "../base/alarm.ts";
import { type Callback, type Key, mapKeyFrom } from "../base/callbacks.ts";
import type { AnyContext } from "../base/implementation.ts";
import { paced, pacedToTheEnd } from "../base/pacing.ts";
import { restoreEvent, type SavedEvent, saveEvent } from "../base/saved.ts";
import type { Holder } from "../base/stateful.ts";
import { andThen, whenSettled } from "../base/steps.ts";
import { Tally } from "../base/tally.ts";
import { TimeList } from "../base/time_list.ts";
import { type SavedTimeline, Timeline } from "../base/timeline.ts";
import type { TimeSettings } from "../base/timing.ts";

/** The options of `join`, read and checked. */
export interface JoinSettings {
  readonly isLeft: Callback;
  readonly isRight: Callback;
  readonly keyOf: Callback;
  readonly within: number;
  readonly time: TimeSettings;
  readonly maxEvents: number;
}

interface Held {
  readonly time: number;
  readonly event: CellEvent;
  readonly isLeft: boolean;
  readonly sides: Sides;
  isMatched: boolean;
}

/** The held events of one key. */
interface Sides {
  readonly key: Key;
  readonly text: string;
  left: TimeList<Held> | undefined;
  right: TimeList<Held> | undefined;
}

interface SavedJoin {
  readonly timeline: SavedTimeline | undefined;
  readonly held: ReadonlyArray<readonly [key: Key, time: number, isLeft: boolean, isMatched: boolean, SavedEvent]>;
}

const LEFT = 1;
const RIGHT = 2;

export class Joining implements Holder<SavedJoin> {
  readonly timeline: Timeline;
  readonly #byKey = new Map<Key, Sides>();
  readonly #all = new TimeList<Held>();
  readonly #overflowed = new Tally();
  #unmatched = 0;

  constructor(readonly alarm: Alarm, readonly settings: JoinSettings) {
    this.timeline = new Timeline(settings.time);
  }

  // Each stage of an event calls the next. Its rare wait stands in a method apart, so the usual way makes no closure.
  take(event: CellEvent, context: AnyContext): unknown {
    const isLeft = this.settings.isLeft(event);
    if (isPending(isLeft)) return this.#after(isLeft, this.#testRight, event, context, 0);
    return this.#testRight(isLeft, event, context);
  }

  onAlarm(context: AnyContext, time: number): unknown {
    const timeline = this.timeline;
    const isIdle = timeline.markIdle(time);
    const until = timeline.isEventTime ? timeline.watermark : time;
    const released = paced(context, () => this.#expire(context, until) || (isIdle && this.#release(context, "idle")));
    return andThen(released, () => this.#setAlarm(context));
  }

  flush(context: AnyContext): unknown {
    return pacedToTheEnd(context, () => this.#release(context, "stop"));
  }

  shed(context: AnyContext): boolean {
    const { size } = this.#all;
    this.#overflowed.add(context, () => "holds as much as a store can, and lets go of the oldest early");
    while (this.#all.size > size / 2) this.#release(context, "size");
    return size > 0;
  }

  details(): Record<string, unknown> {
    const overflowed = this.#overflowed.count;
    return { held: this.#all.size, unmatched: this.#unmatched, ...this.timeline.details, overflowed };
  }

  save(): SavedJoin | undefined {
    const timeline = this.timeline.save();
    if (timeline === undefined && this.#all.size === 0) return undefined;
    const held = this.#all.toArray().map(({ sides, time, isLeft, isMatched, event }) => {
      return [sides.key, time, isLeft, isMatched, saveEvent(event)] as const;
    });
    return { timeline, held };
  }

  restore({ timeline, held }: SavedJoin): void {
    this.timeline.restore(timeline);
    for (const [key, time, isLeft, isMatched, event] of held) {
      this.#hold({ time, event: restoreEvent(event), isLeft, sides: this.#sidesOf(key), isMatched });
    }
  }

  /** Goes on with a stage once the callback before it has given its value. */
  #after(
    work: unknown,
    stage: (value: unknown, event: CellEvent, context: AnyContext, matched: number) => unknown,
    event: CellEvent,
    context: AnyContext,
    matched: number,
  ): unknown {
    return whenSettled(
      work,
      (value) => stage.call(this, value, event, context, matched),
      "A match or the key of a join",
    );
  }

  #testRight(isLeft: unknown, event: CellEvent, context: AnyContext): unknown {
    const matched = isLeft ? LEFT : 0;
    const isRight = this.settings.isRight(event);
    if (isPending(isRight)) return this.#after(isRight, this.#readKey, event, context, matched);
    return this.#readKey(isRight, event, context, matched);
  }

  #readKey(isRight: unknown, event: CellEvent, context: AnyContext, matchedLeft: number): unknown {
    const matched = isRight ? matchedLeft | RIGHT : matchedLeft;
    if (matched === 0) return;
    const key = this.settings.keyOf(event);
    if (isPending(key)) return this.#after(key, this.#place, event, context, matched);
    return this.#place(key, event, context, matched);
  }

  #place(given: unknown, event: CellEvent, context: AnyContext, matched: number): unknown {
    const key = mapKeyFrom("key(event)", given);
    const time = this.timeline.place(event, context);
    if (typeof time === "number") return this.#add(key, time, event, context, matched);
    return this.#addLater(key, time, event, context, matched);
  }

  #addLater(key: Key, placed: unknown, event: CellEvent, context: AnyContext, matched: number): unknown {
    return andThen(placed, (time) => time === undefined ? undefined : this.#add(key, time, event, context, matched));
  }

  #add(key: Key, time: number, event: CellEvent, context: AnyContext, matched: number): unknown {
    if (time < this.timeline.watermark) return this.timeline.reportLate(event, time, context);
    const sides = this.#sidesOf(key);
    const held = { time, event, isLeft: matched !== RIGHT, sides, isMatched: false };
    this.#hold(held);
    if (matched === (LEFT | RIGHT)) return this.#addToBoth(held, context);
    const joined = this.#joinAll(held, context);
    return joined === undefined ? this.#tidy(context) : this.#tidyAfter(joined, context);
  }

  #addToBoth(left: Held, context: AnyContext): unknown {
    const right = { ...left, isLeft: false };
    const joined = andThen(this.#joinAll(left, context), () => this.#joinAll(right, context, left));
    return this.#tidyAfter(andThen(joined, () => this.#hold(right)), context);
  }

  #sidesOf(key: Key): Sides {
    let sides = this.#byKey.get(key);
    if (sides === undefined) {
      sides = { key, text: String(key), left: undefined, right: undefined };
      this.#byKey.set(key, sides);
    }
    return sides;
  }

  #hold(held: Held): void {
    const { sides } = held;
    if (held.isLeft) sides.left ??= new TimeList();
    else sides.right ??= new TimeList();
    const own = held.isLeft ? sides.left! : sides.right!;
    own.add(held);
    this.#all.add(held);
  }

  /**
   * Emits an event with each of its partners, but not with `itself` on the other side. By the clock, all that is held
   * is in time: the alarm goes before the events that came after it, and one that came before it may have been held up.
   */
  #joinAll(held: Held, context: AnyContext, itself?: Held): unknown {
    const partners = held.isLeft ? held.sides.right : held.sides.left;
    if (partners === undefined) return;
    const reach = this.timeline.isEventTime ? this.settings.within : Infinity;
    const end = held.time + reach;
    let index = partners.countUpTo(held.time - reach);
    return paced(context, () => {
      const partner = index < partners.size ? partners.at(index) : undefined;
      if (partner === undefined || partner.time >= end) return false;
      index++;
      if (partner === itself) return true;
      const [left, right] = held.isLeft ? [held.event, partner.event] : [partner.event, held.event];
      held.isMatched = true;
      partner.isMatched = true;
      context.emit("joined", { key: held.sides.text, left, right });
      return true;
    });
  }

  #tidyAfter(work: unknown, context: AnyContext): unknown {
    return andThen(work, () => this.#tidy(context));
  }

  /** Lets go of the events whose time is up, and of those past the bound. */
  #tidy(context: AnyContext): unknown {
    this.#setAlarm(context);
    const until = this.timeline.isEventTime ? this.timeline.watermark : -Infinity;
    const hasExpired = this.#all.first!.time + this.settings.within <= until;
    if (hasExpired || this.#all.size > this.settings.maxEvents) return this.#releaseAll(context, until);
  }

  #releaseAll(context: AnyContext, until: number): unknown {
    return paced(context, () => this.#expire(context, until) || this.#makeRoom(context));
  }

  #setAlarm(context: AnyContext): void {
    const timeline = this.timeline;
    const oldest = this.#all.first?.time ?? Infinity;
    this.alarm.setBy(context, timeline.isEventTime ? timeline.idleAt : oldest + this.settings.within);
  }

  #expire(context: AnyContext, until: number): boolean {
    const oldest = this.#all.first;
    return oldest !== undefined && oldest.time + this.settings.within <= until && this.#release(context, "time");
  }

  #makeRoom(context: AnyContext): boolean {
    const { maxEvents } = this.settings;
    if (this.#all.size <= maxEvents) return false;
    this.#overflowed.add(context, () => `holds ${maxEvents} events, and lets go of the oldest early`);
    return this.#release(context, "size");
  }

  /** Lets go of the oldest event, and returns whether there was one. */
  #release(context: AnyContext, closedBy: "time" | "size" | "idle" | "stop"): boolean {
    if (this.#all.size === 0) return false;
    const { event, isLeft, sides, isMatched } = this.#all.shift();
    const own = isLeft ? sides.left! : sides.right!;
    own.shift();
    if (!sides.left?.size && !sides.right?.size) this.#byKey.delete(sides.key);
    if (isMatched) return true;
    this.#unmatched++;
    const side = isLeft ? "left" : "right";
    context.emit("unmatched", { key: sides.text, side, event, closedBy }, { scene: event.scene ?? null });
    return true;
  }
}
