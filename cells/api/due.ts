import type { Duration } from "../../loop/effect.ts";
import { millisOption } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";

/** When an event is to be delivered, in milliseconds: after a span, or at a time of the wall clock. */
export type Due = { readonly delay: number } | { readonly at: number };

/** The latest time that a `Date` can hold. */
export const END_OF_TIME = 8.64e15;

/** Returns how many milliseconds are left at the time `now`. */
export function millisUntil(due: Due, now: number): number {
  return "at" in due ? Math.max(0, due.at - now) : due.delay;
}

/** Reads the first argument of `schedule`. It throws `InvalidOption`. */
export function dueOption(when: Duration.Input | Date): Due {
  return when instanceof Date ? timeOption("when", when) : delayOption("when", when);
}

export function delayOption(option: string, input: Duration.Input): Due {
  const delay = millisOption(option, input);
  if (delay < END_OF_TIME / 2) return { delay };
  throw new InvalidOption(option, "a finite duration", input);
}

export function timeOption(option: string, input: Date | number): Due {
  const at = input instanceof Date ? input.getTime() : input;
  if (typeof at === "number" && Math.abs(at) <= END_OF_TIME) return { at };
  throw new InvalidOption(option, "a valid Date, or milliseconds since 1970", input);
}
