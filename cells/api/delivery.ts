import { Duration } from "../../loop/effect.ts";
import { countOption, flagOption, knownOptions, optionalFunction, recurrenceOption } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { delayOption, type Due, END_OF_TIME, timeOption } from "./due.ts";
import type { DeliveryOptions } from "./event.ts";

/** `DeliveryOptions`, read and checked. At least one is set. */
export interface Delivery {
  readonly id: string | undefined;
  readonly due: Due | undefined;
  readonly priority?: number | undefined;
  readonly replaces?: boolean | undefined;
  readonly series?: Series | undefined;
  readonly transaction?: DeliveryOptions["transaction"];
  /** Set for a request with an id, which is an event whose result is waited for. */
  readonly isRequest?: boolean;
}

/** A cron line, or the milliseconds of an interval. */
export interface Series {
  readonly when: string | number;
  readonly timeZone?: string | undefined;
}

const OPTIONS = ["id", "delay", "at", "priority", "replace", "repeat", "timeZone", "transaction"] as const;

const KNOWN = [...OPTIONS, "scene"];

const LONGEST_ID = 256;

const HIGHEST_PRIORITY = 2 ** 31 - 1;

/** Reads the options of an emit, and returns nothing if they ask for a plain one. It throws `InvalidOption`. */
export function deliveryOption(options: DeliveryOptions): Delivery | undefined {
  knownOptions(options, KNOWN);
  if (OPTIONS.every((option) => options[option] === undefined)) return undefined;
  const { id, delay, at, priority, replace, repeat, timeZone, transaction } = options;
  if (delay !== undefined && at !== undefined) throw new InvalidOption("at", "left out where `delay` is given", at);
  if (flagOption("replace", replace) || repeat !== undefined) {
    if (id === undefined) throw new InvalidOption("id", "given with `replace` or `repeat`", id);
    if (transaction !== undefined) {
      throw new InvalidOption("transaction", "left out with `replace` or `repeat`", transaction);
    }
  }
  if (repeat === undefined && timeZone !== undefined) {
    throw new InvalidOption("timeZone", "left out without `repeat`", timeZone);
  }
  return {
    id: id === undefined ? undefined : idOption(id),
    due: at !== undefined ? timeOption("at", at) : delay !== undefined ? delayOption("delay", delay) : undefined,
    priority: countOption("priority", priority, 0, -HIGHEST_PRIORITY, HIGHEST_PRIORITY) || undefined,
    replaces: replace || undefined,
    series: repeat === undefined ? undefined : seriesOption(repeat, timeZone),
    transaction: optionalFunction("transaction", transaction),
  };
}

/** Reads the id of an event or of a schedule, or a name like it. It throws `InvalidOption`. */
export function idOption(id: string, option = "id"): string {
  if (typeof id === "string" && id !== "" && id.length <= LONGEST_ID) return id;
  throw new InvalidOption(option, `a string of 1 to ${LONGEST_ID} characters`, id);
}

/** Returns the first time of a series after `now`, where the last one was at `since`. */
export function nextTurn({ when, timeZone }: Series, now: number, since: number): number {
  return recurrenceOption("repeat", when, timeZone).next(now, since);
}

/** Returns the id of a series' turn at a time. */
export function turnId(id: string, time: number): string {
  return `${id}@${new Date(time).toISOString()}`;
}

function seriesOption(repeat: string | Duration.Input, timeZone: string | undefined): Series {
  if (recurrenceOption("repeat", repeat, timeZone).next(0, 0) > END_OF_TIME / 2) {
    throw new InvalidOption("repeat", "a finite duration, or a cron line that has a time", repeat);
  }
  // That call has shown it to be a cron line or a duration.
  return { when: typeof repeat === "string" ? repeat : Duration.toMillis(repeat as Duration.Input), timeZone };
}
