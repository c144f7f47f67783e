/**
 * The scheduler of one environment: it gives turns to the cells that have work, one after another.
 *
 * This file owns the run queue, the time slice and the count of busy things. What must hold: turns never nest; while
 * anything is queued or deferred, a task of the event loop is armed to run it; turns and deferred calls run in no async
 * context, whoever set them going. Anyone may call `runQueued` to have the work done now.
 */
import { Clock, Context, Effect, Scheduler } from "../../loop/effect.ts";
import { monotonicMillis, RingBuffer, runWithoutAsyncContext, swapAsyncContext, Waiters } from "../../loop/internal.ts";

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

/** What the dispatcher runs. The two fields are the dispatcher's own. */
export interface Runnable {
  /** The one behind it in the run queue. */
  next: Runnable | undefined;
  /** What one of its events is charged. */
  weight: number;
  turn(): void;
}

/** What a caller of `runQueued` is waiting for. */
interface Goal {
  readonly outcome: unknown;
}

/** Runs cells without a fiber, promise or timer for an event. */
export class Dispatcher {
  /** How many mailboxes are full and make senders wait. Mailboxes keep this count. */
  fullMailboxes = 0;
  /** Whether the slice is used up. Nothing runs then until the event loop has turned. */
  sliceExpired = false;

  #busy = 0;
  #aroundRun: ((run: () => void) => void) | undefined;
  #first: Runnable | undefined;
  #last: Runnable | undefined;
  #running = false;
  #flushing = false;
  #armed = false;
  #sliceEnd = 0;
  #readAt = 0;
  #sliceTime: number | undefined;
  #credit = FULL_WEIGHT;
  #arrivals = 0;
  readonly #deferred = new RingBuffer<() => void>();
  readonly #drainers = new Waiters();
  readonly #tasks: Scheduler.SchedulerDispatcher;
  readonly #clock: Clock.Clock;

  constructor(services: Context.Context<never>) {
    this.#tasks = Context.get(services, Scheduler.Scheduler).makeDispatcher();
    this.#clock = Context.get(services, Clock.Clock);
  }

  /** The time on the monotonic clock, for the ages in snapshots. It is read once for each turn of the event loop. */
  get sliceTime(): number {
    if (!this.#armed) this.#arm();
    return this.#sliceTime ??= monotonicMillis(this.#clock);
  }

  /** Whether any cell is not idle, or anything else has retained the dispatcher. */
  get isBusy(): boolean {
    return this.#busy > 0;
  }

  /** Whether anybody waits for `drain`. */
  get isDraining(): boolean {
    return this.#drainers.size > 0;
  }

  /** Completes when nothing is busy. */
  get drain(): Effect.Effect<void> {
    return this.#drainers.waitUnless(() => {
      this.runQueued();
      return this.#busy === 0 ? Effect.void : undefined;
    });
  }

  /** Completes once the task of the event loop that is armed now has run, so that a stop leaves no timer behind. */
  get afterArmedTask(): Effect.Effect<void> {
    return Effect.callback((resume) => {
      if (this.#armed) this.later(() => resume(Effect.void));
      else resume(Effect.void);
    });
  }

  /** Puts a cell at the end of the run queue, which is linked through the cells. */
  append(cell: Runnable): void {
    if (this.#last === undefined) this.#first = cell;
    else this.#last.next = cell;
    this.#last = cell;
    if (!this.#armed) this.#arm();
  }

  /** Holds `drain` and a stop up, until `release`. */
  retain(): void {
    this.#busy++;
  }

  release(): void {
    this.#busy--;
    if (this.#busy === 0 && this.#drainers.size > 0) this.defer(this.#wakeDrainers);
  }

  /** Has every run of the queue go through `hook`, which must call `run` once. */
  aroundRun(hook: (run: () => void) => void): void {
    this.#aroundRun = hook;
  }

  /**
   * Calls `call` once no behavior is on the stack. Fibers are resumed this way: one that ran inside a turn could not
   * run the queue, and would have to suspend for each of its requests.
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
   * Counts an event from outside, and runs the queue when there are enough of them. It tells whether the sender should give way:
   * one that went on past the end of the slice would fill every mailbox, and cells are slower behind full mailboxes.
   */
  noteArrival(): boolean {
    this.#arrivals++;
    if (this.#arrivals < BATCH) return false;
    this.runQueued();
    return this.sliceExpired;
  }

  /** Gives turns now, until there is no work, the slice is spent, or the goal has its outcome. */
  runQueued(goal?: Goal): void {
    this.#arrivals = 0;
    if (this.#running || (this.#first === undefined && this.#deferred.size === 0)) return;
    if (swapAsyncContext === undefined || this.#aroundRun !== undefined) return this.#runWithClosures(goal);
    const outer = swapAsyncContext(undefined);
    try {
      this.#run(goal);
    } finally {
      swapAsyncContext(outer);
    }
  }

  /** Has the clock read after this cell's next event, however quick the cell has been. */
  expectSlow(cell: Runnable): void {
    cell.weight = FULL_WEIGHT;
  }

  /** Counts one event of this cell, unless the clock has to be read for it. Returns whether it has. */
  chargeIfCovered(cell: Runnable): boolean {
    const credit = this.#credit - cell.weight;
    if (credit <= 0) return false;
    this.#credit = credit;
    return true;
  }

  /** Counts one event of this cell against the slice. */
  charge(cell: Runnable): void {
    this.#credit -= cell.weight;
    if (this.#credit > 0) return;
    const now = performance.now();
    cell.weight = now - this.#readAt < QUICK ? (cell.weight + 3) >> 2 : FULL_WEIGHT;
    this.#credit = FULL_WEIGHT;
    this.#readAt = now;
    this.sliceExpired = now >= this.#sliceEnd;
  }

  /** It stands apart from `runQueued`, so that a request does not pay for the variables that the closures capture. */
  #runWithClosures(goal: Goal | undefined): void {
    const hook = this.#aroundRun;
    const run = (): void => this.#run(goal);
    runWithoutAsyncContext(hook === undefined ? run : () => hook(run));
  }

  #run(goal: Goal | undefined): void {
    if (this.#first !== undefined) this.#giveTurns(goal);
    if (this.#deferred.size > 0 && !this.#flushing) this.#flush();
  }

  #giveTurns(goal: Goal | undefined): void {
    if (this.#sliceEnd === 0) {
      this.#readAt = performance.now();
      this.#sliceEnd = this.#readAt + SLICE;
    }
    this.#running = true;
    for (let cell = this.#first; cell !== undefined && !this.sliceExpired; cell = this.#first) {
      this.#first = cell.next;
      if (cell.next === undefined) this.#last = undefined;
      cell.next = undefined;
      cell.turn();
      if (goal?.outcome !== undefined) break;
    }
    this.#running = false;
    if (!this.#armed) this.#arm();
  }

  #flush(): void {
    this.#flushing = true;
    const deferred = this.#deferred;
    for (let left = deferred.size + KNOCK_ON; left > 0 && deferred.size > 0; left--) deferred.shift()();
    this.#flushing = false;
  }

  /** Asks for a call once the event loop has turned. That is what ends a slice, and starts work that nobody else runs. */
  #arm(): void {
    this.#armed = true;
    this.#tasks.scheduleTask(this.#onTurn, 0);
  }

  readonly #onTurn = (): void => {
    this.#armed = false;
    this.sliceExpired = false;
    this.#sliceEnd = 0;
    this.#sliceTime = undefined;
    this.runQueued();
  };

  readonly #wakeDrainers = (): void => {
    if (this.#busy === 0) this.#drainers.release(Effect.void);
  };
}
