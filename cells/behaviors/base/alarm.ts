import type { CellTimer } from "../../api/behavior.ts";
import { keepsAlarm } from "../../api/builtin.ts";
import type { AnyContext } from "./implementation.ts";

/** The behavior that an alarm wakes. */
export interface AlarmOwner {
  "~onAlarm"(context: AnyContext): unknown;
}

/** The one timer of a built-in behavior. It is a time and no closure, so that a store can keep it. */
export class Alarm {
  /** When it is due on the `Clock`, if it is set. */
  time: number | undefined;
  #timer: CellTimer | undefined;

  constructor(readonly owner: AlarmOwner) {}

  /** Replaces the setting. `Infinity` clears it. */
  set(context: AnyContext, time: number): void {
    if (time === Infinity) return this.clear(context);
    if (time === this.time) return;
    const { now } = context;
    this.time = Math.max(time, now);
    if (keepsAlarm(context)) context.setAlarm(this.time);
    else this.#startTimer(context, this.time - now);
  }

  /** Sets it, unless it is due by then anyway. A deadline that moves on with each event then costs no timer each time. */
  setBy(context: AnyContext, time: number): void {
    if (time < (this.time ?? Infinity)) this.set(context, time);
  }

  clear(context: AnyContext): void {
    if (this.time === undefined) return;
    this.#forget();
    if (keepsAlarm(context)) context.setAlarm(undefined);
  }

  /** Starts the timer for a time that was restored. A store has kept its own. */
  resume(context: AnyContext): void {
    if (this.time === undefined || keepsAlarm(context)) return;
    this.#startTimer(context, Math.max(0, this.time - context.now));
  }

  /**
   * Clears an alarm that is due, and returns its time. Every event that was accepted before that time has been handled.
   * That is not so for the clock's time, which is later if the cell was held up, so deadlines must go by this one.
   */
  take(context: AnyContext): number {
    const time = this.time ?? context.now;
    this.#forget();
    return time;
  }

  #startTimer(context: AnyContext, delay: number): void {
    this.#timer?.cancel();
    // The cell follows whatever the hook returns.
    this.#timer = context.after(delay, () => this.owner["~onAlarm"](context) as void);
  }

  #forget(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    this.time = undefined;
  }
}
