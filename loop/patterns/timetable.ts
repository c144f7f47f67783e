import { CLOCK_CHECK } from "../base/timers.ts";
import { Clock, type Duration, Effect, Schedule } from "../effect.ts";
import { InvalidOption } from "../base/errors.ts";
import { periodOption } from "../base/options.ts";
import { type AnySchedule, Backoff, pause } from "../restart/backoff.ts";
import { CronLine, isCronLine } from "./cron.ts";

/** Makes, for one run, the effect that waits until the next turn is due. That returns `false` if there is none. */
export type Timetable = () => Effect.Effect<boolean, unknown, unknown>;

/** Times of the wall clock that recur: a cron line or an interval. Unlike a `Schedule`, it can go on from a stored time. */
export interface Recurrence {
  /** The first time after `now`, in a series that has had a turn at `since`, or began then. */
  next(now: number, since: number): number;
}

/** A clock that goes back by more than this was wrong before, so the times that it has passed count again. */
export const CORRECTION: number = 3 * 3_600_000;

/** Reads a cron line or a duration. It throws `InvalidOption`. */
export function recurrenceOption(option: string, when: unknown, timeZone: string | undefined): Recurrence {
  if (typeof when === "string" && isCronLine(when)) return new CronLine(option, when, timeZone);
  if (Schedule.isSchedule(when)) {
    throw new InvalidOption(option, "a cron line or a duration, which a store can keep", "a Schedule");
  }
  refuseZone(timeZone);
  const period = Math.ceil(periodOption(option, when as Duration.Input)); // That call checks it.
  return { next: (now, since) => since + period * (Math.floor((now - since) / period) + 1) };
}

/** Reads a `Schedule` or a cron line. It throws `InvalidOption`. */
export function timetableOption(when: unknown, timeZone: string | undefined): Timetable {
  if (typeof when === "string") return cronTimetable(new CronLine("when", when, timeZone));
  if (!Schedule.isSchedule(when)) throw new InvalidOption("when", "a Schedule or a cron line", when);
  refuseZone(timeZone);
  return () => {
    const next = new Backoff(when as AnySchedule).next(undefined); // `Periodic.start` has checked its types.
    return Effect.flatMap(next, (delay) => delay === undefined ? Effect.succeed(false) : Effect.as(pause(delay), true));
  };
}

function refuseZone(timeZone: string | undefined): void {
  if (timeZone !== undefined) throw new InvalidOption("timeZone", "left out, unless there is a cron line", timeZone);
}

function cronTimetable(line: CronLine): Timetable {
  /** The time of the latest turn. A clock that is set back a little must not bring it up again. */
  let latest = -Infinity;
  return () =>
    Effect.gen(function* () {
      while (true) {
        const now = yield* Clock.currentTimeMillis;
        const isRepeat = !line.isInterval && latest > now && latest - now <= CORRECTION;
        const due = line.next(isRepeat ? latest : now);
        if (!(yield* sleepUntil(due))) continue;
        latest = due;
        return true;
      }
    });
}

/** Waits for a time of the wall clock. It ends early with `false` if the clock is set back, since another may be next. */
export function sleepUntil(time: number): Effect.Effect<boolean> {
  return Effect.gen(function* () {
    for (let now = yield* Clock.currentTimeMillis; now < time;) {
      const before = now;
      yield* Effect.sleep(Math.min(time - now, CLOCK_CHECK));
      now = yield* Clock.currentTimeMillis;
      if (now < before) return false;
    }
    return true;
  });
}
