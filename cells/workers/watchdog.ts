import type { Timer, Timers } from "../../loop/internal.ts";
import { GRACE } from "./messages.ts";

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

/** Notices a worker that does not answer an order to abort, because synchronous code holds its thread. */
export class AbortWatch {
  #unanswered = 0;
  #grace: ReturnType<typeof setTimeout> | undefined;

  constructor(readonly bite: () => void) {}

  ordered(): void {
    this.#unanswered++;
    this.#grace ??= setTimeout(this.bite, GRACE);
  }

  answered(): void {
    this.stop();
    this.#unanswered--;
    if (this.#unanswered > 0) this.#grace = setTimeout(this.bite, GRACE);
  }

  stop(): void {
    if (this.#grace !== undefined) clearTimeout(this.#grace);
    this.#grace = undefined;
  }
}
