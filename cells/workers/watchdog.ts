import type { Timer, Timers } from "../../loop/internal.ts";

/** How many real milliseconds an overdue worker has to report what it had finished, and to end by itself. */
const GRACE = 1000;

/**
 * Notices a worker that makes no progress. It warns first, since the delay may be this thread's own, with the worker's
 * messages still unread.
 */
export class Watchdog {
  #timer: Timer | undefined;
  #grace: ReturnType<typeof setTimeout> | undefined;

  constructor(readonly timers: Timers, readonly warn: () => void, readonly bite: () => void) {}

  /** Starts the time afresh. */
  start(timeout: number): void {
    this.stop();
    this.#timer = this.timers.after(timeout, () => {
      this.#grace = setTimeout(this.bite, GRACE);
      this.warn();
    });
  }

  stop(): void {
    this.#timer?.cancel();
    if (this.#grace !== undefined) clearTimeout(this.#grace);
    this.#timer = undefined;
    this.#grace = undefined;
  }
}
