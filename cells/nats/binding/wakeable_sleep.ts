import type { Timers } from "../../../loop/internal.ts";

/** A sleep for one `async` loop, which can be cut short. A wake that comes while the loop is awake ends its next sleep. */
export class WakeableSleep {
  #woken = false;
  #wake: (() => void) | undefined;

  constructor(readonly timers: Timers) {}

  sleep(millis: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = this.timers.after(millis, () => this.wake());
      this.#wake = () => {
        this.#wake = undefined;
        this.#woken = false;
        timer.cancel();
        resolve();
      };
      if (this.#woken) this.#wake();
    });
  }

  wake(): void {
    this.#woken = true;
    this.#wake?.();
  }

  /** Sleeps for all of `millis`, through any wake, unless `isOver` holds after one. */
  async sleepUnless(isOver: () => boolean, millis: number): Promise<void> {
    const due = this.timers.now + millis;
    while (!isOver() && this.timers.now < due) await this.sleep(due - this.timers.now);
  }
}
