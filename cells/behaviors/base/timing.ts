import type * as Duration from "effect/Duration";
import { knownOptions, millisOption, optionalFunction, periodOption } from "../../../loop/internal.ts";
import { InvalidOption } from "../../../loop/mod.ts";
import type { CellEvent } from "../../api/event.ts";
import type { AnyTopics } from "../../api/protocol.ts";
import type { Callback, Reader } from "./callbacks.ts";
import { andThen } from "./steps.ts";
import type { AnyContext, Holder } from "./implementation.ts";
import { Tally } from "./tally.ts";

/** The option of a behavior that can go by the events' own time. */
export interface TimeOptions<In = AnyTopics, R = never> {
  /** Gives an event's own time, as milliseconds or a `Date`. The default is the clock's time when it is processed. */
  readonly time?: Reader<In, number | Date, R>;
}

/** Events that belong together. Times are in milliseconds. */
export interface Group<In = AnyTopics> {
  /** When the group begins. */
  readonly start: number;
  /** When it ends. */
  readonly end: number;
  /** Its events. Requests among them can still be answered. */
  readonly events: ReadonlyArray<CellEvent<In>>;
}

/** An event that came too late to count. */
export interface Late<In = AnyTopics> {
  /** The event. */
  readonly event: CellEvent<In>;
  /** Its own time. */
  readonly time: number;
  /** How many milliseconds that is behind the newest time seen. */
  readonly behind: number;
}

/** Reads the `time` option. */
export function timeOption(options: { readonly time?: unknown }): Callback | undefined {
  return optionalFunction("time", options.time as Callback | undefined); // That call is the check.
}

/** Reads options that have `within` alone. Without it there is no limit. */
export function withinOption(options: { readonly within?: Duration.Input }): number {
  knownOptions(options, ["within"]);
  return options.within === undefined ? Infinity : periodOption("within", options.within);
}

/** Reads the `lateness` option. By the clock, nothing is late. */
export function latenessOption(
  { time, lateness }: { readonly time?: unknown; readonly lateness?: Duration.Input },
  fallback: number,
): number {
  if (time === undefined) {
    if (lateness === undefined) return 0;
    throw new InvalidOption("lateness", "left out unless time is given", lateness);
  }
  const millis = millisOption("lateness", lateness, fallback);
  if (millis < Infinity) return millis;
  throw new InvalidOption("lateness", "a finite duration", lateness);
}

/** The time as a behavior sees it: the clock's, or that of its events. */
export class Timeline {
  /** The newest time seen. */
  newest = -Infinity;
  readonly late: Tally = new Tally();

  constructor(readonly timeOf: Callback | undefined) {}

  /** Moves on to the clock's time. A clock that is set back stands still here, so that it makes no event late. */
  tick(context: AnyContext): number {
    return this.newest = Math.max(this.newest, context.now);
  }

  /** Calls `next` with an event's time. */
  place(event: CellEvent, context: AnyContext, next: (time: number) => void): unknown {
    if (this.timeOf === undefined) return next(this.tick(context));
    return andThen(this.timeOf(event), (given) => {
      const time = given instanceof Date ? given.getTime() : given;
      if (typeof time !== "number" || !(Math.abs(time) <= Number.MAX_SAFE_INTEGER)) {
        throw new InvalidOption("time(event)", "milliseconds or a valid Date", given);
      }
      if (time > this.newest) this.newest = time;
      next(time);
    });
  }

  /** Makes a behavior's `take`, which calls `add` for each event that meets the test. */
  taking(test: Callback, add: (event: CellEvent, time: number, context: AnyContext) => void): Holder["take"] {
    return (event, context) =>
      andThen(test(event), (matches) => matches && this.place(event, context, (time) => add(event, time, context)));
  }

  reportLate(event: CellEvent, time: number, context: AnyContext): void {
    const behind = this.newest - time;
    this.late.add(context, () => `got the event "${event.topic}" too late, ${behind} ms behind the newest`);
    context.emit("late", { event, time, behind });
  }
}
