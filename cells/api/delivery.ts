import type * as Duration from "effect/Duration";
import { knownOptions, millisOption } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import type { DeliveryOptions } from "./event.ts";

/** When an event is to be delivered, in milliseconds: after a span, or at a time of the wall clock. */
export type Due = { readonly delay: number } | { readonly at: number };

/** `DeliveryOptions`, read and checked. At least one of the two is set. */
export interface Delivery {
  readonly id: string | undefined;
  readonly due: Due | undefined;
}

const OPTIONS = ["id", "delay", "at", "scene"];

const LONGEST_ID = 256;

/** The latest time that a `Date` can hold. */
const END_OF_TIME = 8.64e15;

/** Reads the options of an emit, and returns nothing if they ask for a plain one. It throws `InvalidOption`. */
export function deliveryOption(options: DeliveryOptions): Delivery | undefined {
  knownOptions(options, OPTIONS);
  const { id, delay, at } = options;
  if (id === undefined && delay === undefined && at === undefined) return undefined;
  if (delay !== undefined && at !== undefined) throw new InvalidOption("at", "left out where `delay` is given", at);
  const due = at !== undefined ? timeOption("at", at) : delay !== undefined ? delayOption("delay", delay) : undefined;
  return { id: id === undefined ? undefined : idOption(id), due };
}

/** Reads the id of an event or of a schedule. It throws `InvalidOption`. */
export function idOption(id: string): string {
  if (typeof id === "string" && id !== "" && id.length <= LONGEST_ID) return id;
  throw new InvalidOption("id", `a string of 1 to ${LONGEST_ID} characters`, id);
}

/** Reads the first argument of `schedule`. It throws `InvalidOption`. */
export function dueOption(when: Duration.Input | Date): Due {
  return when instanceof Date ? timeOption("when", when) : delayOption("when", when);
}

function delayOption(option: string, input: Duration.Input): Due {
  const delay = millisOption(option, input);
  if (delay < END_OF_TIME / 2) return { delay };
  throw new InvalidOption(option, "a finite duration", input);
}

function timeOption(option: string, input: Date | number): Due {
  const at = input instanceof Date ? input.getTime() : input;
  if (typeof at === "number" && Math.abs(at) <= END_OF_TIME) return { at };
  throw new InvalidOption(option, "a valid Date, or milliseconds since 1970", input);
}
