import { backgroundTimeout, CLOCK_CHECK, growingPauses, maySleepInBackground } from "../../loop/internal.ts";
import type { Network } from "../kernel/network.ts";

/** One timer that is often set again. It may ring early, so whoever it wakes looks at the time and sets it again. */
export class Wakeup {
  /** On the monotonic clock. */
  #time = Infinity;
  #keepsAlive = false;
  #cancel: (() => void) | undefined;

  constructor(readonly network: Network, readonly ring: () => void) {}

  /** Has it ring after `millis` at the latest. Without `keepsAlive`, the process may end before that. */
  set(millis: number, keepsAlive = false): void {
    if (millis === Infinity) return this.clear();
    const { clock, timers, services } = this.network;
    // The wall clock can be set, and runs on while the machine sleeps. That of a test moves with its timers.
    const delay = Math.ceil(Math.min(Math.max(0, millis), "adjust" in clock ? Infinity : CLOCK_CHECK));
    const time = timers.now + delay;
    if (this.#time <= time + 1 && keepsAlive === this.#keepsAlive) return;
    this.clear();
    this.#time = time;
    this.#keepsAlive = keepsAlive;
    const ring = (): void => {
      this.#time = Infinity;
      this.ring();
    };
    const timer = keepsAlive || !maySleepInBackground(services) ? timers.after(delay, ring) : undefined;
    this.#cancel = timer === undefined ? backgroundTimeout(delay, ring) : () => timer.cancel();
  }

  clear(): void {
    this.#cancel?.();
    this.#cancel = undefined;
    this.#time = Infinity;
  }
}

/** The milliseconds to pause after so many failures of a store in a row. Without jitter, a simulation can be replayed. */
export const pauseAfter: (failures: number) => number = growingPauses(20, 1000, 0);

/** Waits for so many milliseconds on a network's clock. */
export function sleep({ timers }: Network, millis: number): Promise<void> {
  return new Promise((resolve) => timers.after(millis, resolve));
}
