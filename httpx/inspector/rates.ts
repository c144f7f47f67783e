import type { Rate } from "./report.ts";

/** How much a counter has grown. One that is lower than before has begun again from zero. */
export function growth(count: number, before = 0): number {
  return count >= before ? count - before : count;
}

/** The growth in each second of a window, which is in milliseconds. */
export function rateOf(count: number, before: number | undefined, window: number | null): Rate {
  return window === null ? null : growth(count, before) * 1000 / window;
}

/** Adds two rates. */
export function plus(a: Rate, b: Rate): Rate {
  return a === null ? b : a + (b ?? 0);
}

/** The sum of one figure of some things. */
export function sumOf<T>(things: ReadonlyArray<T>, figure: (thing: T) => Rate): number {
  return things.reduce((sum, thing) => sum + (figure(thing) ?? 0), 0);
}
