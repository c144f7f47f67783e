import type { Deadline } from "../../loop/internal.ts";
import type { CellTimer } from "../api/behavior.ts";
import type { RunningCell } from "../kernel/cell.ts";

type WhenDue = (enqueue: () => void, call: () => unknown) => void;

/** A timer that does nothing: what a cell gets once it is stopping. */
export const NO_TIMER: CellTimer = { cancel: () => {} };

/**
 * Has `work` called in the cell's turn after `delay`, and again at that interval if it `repeats`. A call that falls due
 * queues behind the events in the mailbox. A cell whose events also wait elsewhere passes `whenDue` to queue it later.
 */
export function startTimer(
  cell: RunningCell,
  delay: number,
  repeats: boolean,
  work: () => unknown,
  whenDue?: WhenDue,
): CellTimer {
  if (!cell.mailbox.isOpen || cell.network.closedError) return NO_TIMER;
  return new RunningTimer(cell, delay, repeats, work, whenDue);
}

/** A cell may have a timer for each of a million keys, so this is one object and not a set of closures. */
class RunningTimer implements CellTimer {
  readonly #cell: RunningCell;
  /** The time between calls, if it repeats. */
  readonly #interval: number | undefined;
  readonly #work: () => unknown;
  readonly #whenDue: WhenDue | undefined;
  /** The next call, until the timer is over. */
  #armed: Deadline | undefined;
  /** When a repeated call is due. Going by each deadline in turn would let the interval drift. */
  #due: number | undefined;

  constructor(cell: RunningCell, delay: number, repeats: boolean, work: () => unknown, whenDue: WhenDue | undefined) {
    this.#cell = cell;
    this.#interval = repeats ? delay : undefined;
    this.#work = work;
    this.#whenDue = whenDue;
    this.#armed = cell.network.timers.after(delay, this.#onDue.bind(this));
    cell.ensureCold().timers.add(this);
  }

  /** It is a getter, so that it can be passed on without its timer. */
  get cancel(): () => void {
    return () => this.#end();
  }

  #onDue(): void {
    const call = (): unknown => this.#call();
    const enqueue = (): void => this.#cell.addDueTimer(call);
    if (this.#whenDue !== undefined) return this.#whenDue(enqueue, call);
    enqueue();
    this.#cell.dispatcher.runQueued();
  }

  /** The next call is set only when this one has its turn, so calls cannot pile up behind a busy cell. */
  #call(): unknown {
    const armed = this.#armed;
    if (armed === undefined) return;
    const interval = this.#interval;
    if (interval === undefined) {
      this.#end();
    } else {
      const { timers } = this.#cell.network;
      const { now } = timers;
      const due = this.#due ?? armed.due;
      this.#due = due + interval * Math.max(1, Math.floor((now - due) / interval) + 1);
      this.#armed = timers.after(this.#due - now, this.#onDue.bind(this));
    }
    this.#cell.countTimerCall();
    const work = this.#work;
    return work();
  }

  #end(): void {
    this.#armed?.cancel();
    this.#armed = undefined;
    this.#cell.ensureCold().timers.delete(this);
  }
}
