import process from "node:process";
import { getHeapStatistics } from "node:v8";
import { backgroundTimeout, runWithoutAsyncContext } from "../../../loop/internal.ts";

/** The milliseconds between two beats. A pause of the event loop that is shorter can go unseen. */
const BEAT = 100;

/** What the process uses. Sizes are in bytes, and times in milliseconds. */
export interface Usage {
  readonly uptime: number;
  readonly cpuTime: number;
  readonly resident: number;
  readonly heapUsed: number;
  readonly heapLimit: number;
}

/** Reads the process's use of memory and processor. It needs no permission. */
export function readUsage(): Usage {
  const { user, system } = process.cpuUsage();
  const { rss, heapUsed } = process.memoryUsage();
  const heapLimit = getHeapStatistics().heap_size_limit;
  return { uptime: process.uptime() * 1000, cpuTime: (user + system) / 1000, resident: rss, heapUsed, heapLimit };
}

/** A timer that does not keep the process alive. How late it fires is the lag of the event loop. */
export class Heartbeat {
  #dueAt = Infinity;
  #worst = 0;
  #cancel: (() => void) | undefined;

  /** The most milliseconds that a beat has been late since `resetLag`. One that is overdue now counts too. */
  get lag(): number {
    return Math.max(this.#worst, performance.now() - this.#dueAt);
  }

  resetLag(): void {
    this.#worst = 0;
  }

  start(onBeat: () => void): void {
    const beat = (): void => {
      this.#worst = this.lag;
      this.start(onBeat);
      onBeat();
    };
    this.#dueAt = performance.now() + BEAT;
    this.#cancel = runWithoutAsyncContext(() => backgroundTimeout(BEAT, beat));
  }

  stop(): void {
    this.#cancel?.();
    this.#dueAt = Infinity;
  }
}
