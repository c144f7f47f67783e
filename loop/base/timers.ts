import { Clock, Context, Duration, Effect, type Fiber } from "../effect.ts";
import { fork } from "./fork.ts";
import { runWithoutAsyncContext } from "./async_context.ts";
import { sleepInBackground } from "./keep_alive.ts";

/** Milliseconds on a clock that never jumps, for measuring spans. */
export function monotonicMillis(clock: Clock.Clock): number {
  return Number(clock.monotonicTimeNanosUnsafe()) / 1e6;
}

/** A timer knows nothing of a suspend, or of a clock that is set. So a wait for a date reads the wall clock this often. */
export const CLOCK_CHECK = 60_000;

/** A call that is due later. */
export interface Timer {
  /** Prevents the call. It is harmless after the call, or twice. */
  cancel(): void;
}

/** A timer of `Timers`. */
export interface Deadline extends Timer {
  /** When it is due, on the clock of `Timers.now`. */
  readonly due: number;
}

/** How long a sleep may go on, and keep the process alive, once every deadline has been cancelled. */
const IDLE_SLEEP = 1000;

class Entry implements Deadline {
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

  constructor(readonly onEmpty: () => void) {}

  add(entry: Entry): void {
    this.#settle(entry, this.entries.push(entry) - 1);
  }

  remove(entry: Entry): void {
    const last = this.entries.pop()!;
    if (last !== entry) this.#settle(last, entry.index);
    entry.index = -1;
    if (this.entries.length === 0) this.onEmpty();
  }

  #settle(entry: Entry, index: number): void {
    const entries = this.entries;
    const moveUpTo = (from: number): void => {
      entries[index] = entries[from];
      entries[index].index = index;
      index = from;
    };
    while (index > 0 && entry.precedes(entries[(index - 1) >> 1])) moveUpTo((index - 1) >> 1);
    for (let child = 2 * index + 1; child < entries.length; child = 2 * index + 1) {
      if (child + 1 < entries.length && entries[child + 1].precedes(entries[child])) child++;
      if (!entries[child].precedes(entry)) break;
      moveUpTo(child);
    }
    entries[index] = entry;
    entry.index = index;
  }
}

/**
 * Any number of deadlines on one sleep of Effect's `Clock`. Setting and cancelling a deadline touches the real timer
 * only when it is due before all others. The sleep outlasts cancelled deadlines by up to a second, so the owner must
 * call `clear`. Calls are made in no async context.
 */
export class Timers {
  readonly #heap = new Heap(() => this.#shortenSleep());
  readonly #services: Context.Context<never>;
  readonly #clock: Clock.Clock;
  #sleeper: Fiber.Fiber<void> | undefined;
  #wakesAt = Infinity;
  #isLongSleep = false;
  #order = 0;

  /** With `inBackground`, which `maySleepInBackground` must allow, deadlines do not keep the process alive. */
  constructor(services: Context.Context<never>, readonly inBackground = false) {
    this.#services = services;
    this.#clock = Context.get(services, Clock.Clock);
  }

  /** The time that deadlines are measured on, in milliseconds. */
  get now(): number {
    return monotonicMillis(this.#clock);
  }

  /** Calls `call`, which must not throw, after `millis`. It never calls from inside `after`. */
  after(millis: number, call: () => void): Deadline {
    const entry = new Entry(this.#heap, this.now + millis, this.#order++, call);
    if (millis === Infinity) return entry;
    this.#heap.add(entry);
    if (entry.due < this.#wakesAt) this.#sleepUntil(entry.due);
    return entry;
  }

  /** Like `after`, at a time of the wall clock. */
  at(time: number, call: () => void): Timer {
    const left = (): number => time - this.#clock.currentTimeMillisUnsafe();
    const wait = (): Timer => this.after(Math.min(Math.max(0, left()), CLOCK_CHECK), look);
    const look = (): void => {
      if (left() > 0) timer = wait();
      else call();
    };
    let timer = wait();
    return { cancel: () => timer.cancel() };
  }

  /** Whether a deadline is past. Its call may be still to come, where the thread was blocked. */
  hasPassed(deadline: Deadline | undefined): boolean {
    return deadline !== undefined && deadline.due !== Infinity && this.now > deadline.due + 1e-6;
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
    this.#isLongSleep = false;
    if (due === Infinity) return;
    const left = due - this.now;
    this.#isLongSleep = left > IDLE_SLEEP;
    const sleep = Effect.map(this.#sleep(left), () => this.#wake());
    this.#sleeper = runWithoutAsyncContext(() => fork(this.#services, sleep));
  }

  #sleep(millis: number): Effect.Effect<void> {
    if (millis <= 0) return Effect.yieldNow;
    return this.inBackground ? sleepInBackground(millis) : this.#clock.sleep(Duration.millis(millis));
  }

  /** The sleep is not simply cancelled, since a caller that sets and cancels deadlines by turns would pay for each. */
  #shortenSleep(): void {
    if (!this.#isLongSleep) return;
    this.#sleepUntil(Math.min(this.#wakesAt, this.now + IDLE_SLEEP));
    this.#isLongSleep = false;
  }

  #wake(): void {
    const entries = this.#heap.entries;
    // The allowance of a nanosecond is for the rounding of fractions of a millisecond.
    const now = this.now + 1e-6;
    // Deadlines that these calls set wait for the next round, so that a delay of zero cannot spin here.
    const before = this.#order;
    this.#sleeper = undefined;
    this.#wakesAt = -Infinity;
    this.#isLongSleep = false;
    while (entries.length > 0 && entries[0].due <= now && entries[0].order < before) {
      const entry = entries[0];
      entry.cancel();
      runWithoutAsyncContext(entry.call);
    }
    this.#sleepUntil(entries[0]?.due ?? Infinity);
  }
}
