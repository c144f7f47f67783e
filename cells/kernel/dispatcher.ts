import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Scheduler from "effect/Scheduler";
import { RingBuffer, Waiters } from "../../loop/internal.ts";
import type { RunningCell } from "./cell.ts";

/** How long the dispatcher may hold the event loop, in real milliseconds. */
const SLICE = 2;

/**
 * Reading the clock costs more than a small behavior, so each event is charged its cell's weight, and the clock is read
 * when this much has been charged. A cell starts at the full weight, and keeps it for as long as it is slow.
 */
export const FULL_WEIGHT = 128;

/** The milliseconds between two readings below which the cell at work counts as quick. */
const QUICK = 0.1;

/** How many calls that deferred calls defer in their turn are made before the event loop gets to run. */
const KNOCK_ON = 1024;

/** The most events from outside that gather before they are worked on. They do not quite fill a default mailbox. */
const BATCH = 192;

/** Gives turns to the cells that have work, one after another. It needs no fiber, promise or timer for an event. */
export class Dispatcher {
  /** How many cells are not idle, and other holds on `drain`. */
  busy = 0;
  /** How many mailboxes are full and make senders wait. While there is none, no cell looks for one. */
  fullMailboxes = 0;
  /** Whether the slice is used up. Nothing runs then until the event loop has turned. */
  sliceExpired = false;

  #first: RunningCell | undefined;
  #last: RunningCell | undefined;
  #running = false;
  #flushing = false;
  #armed = false;
  #sliceEnd = 0;
  #readAt = 0;
  #credit = FULL_WEIGHT;
  #arrivals = 0;
  readonly #deferred = new RingBuffer<() => void>();
  readonly #drainers = new Waiters();
  readonly #tasks: Scheduler.SchedulerDispatcher;

  constructor(services: Context.Context<never>) {
    this.#tasks = Context.get(services, Scheduler.Scheduler).makeDispatcher();
  }

  /** Completes when nothing is busy. */
  get drain(): Effect.Effect<void> {
    return this.#drainers.waitUnless(() => {
      this.runQueued();
      return this.busy === 0 ? Effect.void : undefined;
    });
  }

  /** Puts a cell at the end of the run queue, which is linked through the cells. */
  append(cell: RunningCell): void {
    if (this.#last === undefined) this.#first = cell;
    else this.#last.next = cell;
    this.#last = cell;
    if (!this.#armed) this.#arm();
  }

  /** Takes one off `busy`. */
  release(): void {
    if (--this.busy === 0 && this.#drainers.size > 0) this.defer(this.#wakeDrainers);
  }

  /**
   * Calls `call` once no behavior is on the stack. Fibers are resumed this way: one that ran inside a turn could not
   * pump, and would have to suspend for each of its requests.
   */
  defer(call: () => void): void {
    this.#deferred.push(call);
    if (!this.#armed) this.#arm();
  }

  /**
   * Calls `call` once the event loop has turned. Senders that waited for room go on this way: by then there is room for
   * many events, where a sender that was resumed for each free slot would be suspended for each event.
   */
  later(call: () => void): void {
    this.#tasks.scheduleTask(call, 0);
  }

  /**
   * Counts an event from outside, and pumps when there are enough of them. It tells whether the sender should give way:
   * one that went on past the end of the slice would fill every mailbox, and cells are slower behind full mailboxes.
   */
  noteArrival(): boolean {
    if (++this.#arrivals < BATCH) return false;
    this.runQueued();
    return this.sliceExpired;
  }

  /** Gives turns now, until there is no work, the slice is spent, or the goal has its outcome. */
  runQueued(goal?: { readonly outcome: unknown }): void {
    this.#arrivals = 0;
    if (this.#running) return;
    if (this.#first !== undefined) {
      if (this.#sliceEnd === 0) this.#sliceEnd = (this.#readAt = performance.now()) + SLICE;
      this.#running = true;
      for (let cell = this.#first; cell !== undefined && !this.sliceExpired; cell = this.#first!) {
        if ((this.#first = cell.next) === undefined) this.#last = undefined;
        cell.next = undefined;
        cell.turn();
        if (goal?.outcome !== undefined) break;
      }
      this.#running = false;
      if (!this.#armed) this.#arm();
    }
    if (this.#deferred.size > 0 && !this.#flushing) this.#flush();
  }

  /** Counts one event of this cell against the slice. */
  charge(cell: RunningCell): void {
    if ((this.#credit -= cell.weight) > 0) return;
    const now = performance.now();
    cell.weight = now - this.#readAt < QUICK ? (cell.weight + 3) >> 2 : FULL_WEIGHT;
    this.#credit = FULL_WEIGHT;
    this.#readAt = now;
    this.sliceExpired = now >= this.#sliceEnd;
  }

  #flush(): void {
    this.#flushing = true;
    const deferred = this.#deferred;
    for (let left = deferred.size + KNOCK_ON; left > 0 && deferred.size > 0; left--) deferred.shift()();
    this.#flushing = false;
  }

  /** Asks for a call once the event loop has turned. That is what ends a slice, and starts work that nobody pumps. */
  #arm(): void {
    this.#armed = true;
    this.#tasks.scheduleTask(this.#onTurn, 0);
  }

  readonly #onTurn = (): void => {
    this.#armed = this.sliceExpired = false;
    this.#sliceEnd = 0;
    this.runQueued();
  };

  readonly #wakeDrainers = (): void => {
    if (this.busy === 0) this.#drainers.release(Effect.void);
  };
}
