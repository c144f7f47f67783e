import * as Clock from "effect/Clock";
import * as Context from "effect/Context";
import * as Duration from "effect/Duration";
import * as Effect from "effect/Effect";
import type * as Fiber from "effect/Fiber";
import { fork } from "./fork.ts";

/** Milliseconds on a clock that never jumps, for measuring spans. */
export function monotonicMillis(clock: Clock.Clock): number {
  return Number(clock.monotonicTimeNanosUnsafe()) / 1e6;
}

/** A call that is due later. */
export interface Timer {
  /** Prevents the call. It is harmless after the call, or twice. */
  cancel(): void;
}

class Entry implements Timer {
  /** The place in the heap, or -1 outside it. */
  index = -1;
  constructor(readonly heap: Heap, readonly due: number, readonly order: number, readonly call: () => void) {}

  cancel(): void {
    if (this.index >= 0) this.heap.remove(this);
  }

  precedes(other: Entry): boolean {
    return this.due < other.due || (this.due === other.due && this.order < other.order);
  }
}

/** A binary heap whose entries know their place, so that a cancelled one leaves at once. */
class Heap {
  readonly entries: Entry[] = [];

  add(entry: Entry): void {
    this.#settle(entry, this.entries.push(entry) - 1);
  }

  remove(entry: Entry): void {
    const last = this.entries.pop()!;
    if (last !== entry) this.#settle(last, entry.index);
    entry.index = -1;
  }

  #settle(entry: Entry, index: number): void {
    const entries = this.entries;
    const moveUpTo = (from: number): void => {
      (entries[index] = entries[from]).index = index;
      index = from;
    };
    while (index > 0 && entry.precedes(entries[(index - 1) >> 1])) moveUpTo((index - 1) >> 1);
    for (let child = 2 * index + 1; child < entries.length; child = 2 * index + 1) {
      if (child + 1 < entries.length && entries[child + 1].precedes(entries[child])) child++;
      if (!entries[child].precedes(entry)) break;
      moveUpTo(child);
    }
    (entries[index] = entry).index = index;
  }
}

/**
 * Any number of deadlines on one sleep of Effect's `Clock`. Setting and cancelling a deadline touches the real timer
 * only when it is due before all others. The sleep outlasts cancelled deadlines, so the owner must call `clear`.
 */
export class Timers {
  readonly #heap = new Heap();
  readonly #services: Context.Context<never>;
  readonly #clock: Clock.Clock;
  #sleeper: Fiber.Fiber<void> | undefined;
  #wakesAt = Infinity;
  #order = 0;

  constructor(services: Context.Context<never>) {
    this.#services = services;
    this.#clock = Context.get(services, Clock.Clock);
  }

  /** The time that deadlines are measured on, in milliseconds. */
  get now(): number {
    return monotonicMillis(this.#clock);
  }

  /** Calls `call`, which must not throw, after `millis`. It never calls from inside `after`. */
  after(millis: number, call: () => void): Timer {
    const entry = new Entry(this.#heap, this.now + millis, this.#order++, call);
    if (millis === Infinity) return entry;
    this.#heap.add(entry);
    if (entry.due < this.#wakesAt) this.#sleepUntil(entry.due);
    return entry;
  }

  /** Cancels every deadline, and the sleep. */
  clear(): void {
    for (const entry of this.#heap.entries.splice(0)) entry.index = -1;
    this.#sleepUntil(Infinity);
  }

  #sleepUntil(due: number): void {
    this.#sleeper?.interruptUnsafe();
    this.#sleeper = undefined;
    this.#wakesAt = due;
    if (due === Infinity) return;
    const left = due - this.now;
    const sleep = left > 0 ? this.#clock.sleep(Duration.millis(left)) : Effect.yieldNow;
    this.#sleeper = fork(this.#services, Effect.map(sleep, () => this.#wake()));
  }

  #wake(): void {
    const entries = this.#heap.entries;
    // The allowance of a nanosecond is for the rounding of fractions of a millisecond.
    const now = this.now + 1e-6;
    // Deadlines that these calls set wait for the next round, so that a delay of zero cannot spin here.
    const before = this.#order;
    this.#sleeper = undefined;
    this.#wakesAt = -Infinity;
    while (entries.length > 0 && entries[0].due <= now && entries[0].order < before) {
      const entry = entries[0];
      entry.cancel();
      entry.call();
    }
    this.#sleepUntil(entries[0]?.due ?? Infinity);
  }
}
