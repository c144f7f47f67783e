import * as Clock from "effect/Clock";
import * as Cron from "effect/Cron";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { InvalidOption } from "../base/errors.ts";
import { type AnySchedule, Backoff, pause } from "../restart/backoff.ts";

/** Makes, for one run, the effect that waits until the next turn is due. That returns `false` if there is none. */
export type Timetable = () => Effect.Effect<boolean, unknown, unknown>;

const SHORTHANDS = new Map([
  ["@yearly", "0 0 1 1 *"],
  ["@annually", "0 0 1 1 *"],
  ["@monthly", "0 0 1 * *"],
  ["@weekly", "0 0 * * 0"],
  ["@daily", "0 0 * * *"],
  ["@midnight", "0 0 * * *"],
  ["@hourly", "0 * * * *"],
]);

/** A timer knows nothing of a suspend or of a clock that is set, so the wall clock is read at least this often. */
export const LOOK_EVERY = 60_000;

/** A clock that goes back by more than this was wrong before, so the times that it has passed count again. */
export const CORRECTION: number = 3 * 3_600_000;

/** Reads a `Schedule` or a cron line. It throws `InvalidOption`. */
export function timetableOption(when: unknown, timeZone: string | undefined): Timetable {
  if (typeof when === "string") return cronTimetable(when, timeZone);
  if (!Schedule.isSchedule(when)) throw new InvalidOption("when", "a Schedule or a cron line", when);
  if (timeZone !== undefined) throw new InvalidOption("timeZone", "left out, unless there is a cron line", timeZone);
  return () => {
    const next = new Backoff(when as AnySchedule).next(undefined); // `Periodic.start` has checked its types.
    return Effect.flatMap(next, (delay) => delay === undefined ? Effect.succeed(false) : Effect.as(pause(delay), true));
  };
}

function cronTimetable(given: string, timeZone: string | undefined): Timetable {
  const { cron, isInterval } = parseCron(given, timeZone);
  /** The time of the latest turn. A clock that is set back a little must not bring it up again. */
  let latest = -Infinity;
  const nextAfter = (now: number): number => {
    const isRepeat = !isInterval && latest > now && latest - now <= CORRECTION;
    return Cron.next(cron, isRepeat ? latest : now).getTime();
  };
  return () =>
    Effect.gen(function* () {
      let now = yield* Clock.currentTimeMillis;
      let due = nextAfter(now);
      while (now < due) {
        const before = now;
        yield* Effect.sleep(Math.min(due - now, LOOK_EVERY));
        now = yield* Clock.currentTimeMillis;
        // The clock has been set back if it shows less than it did before the sleep.
        if (now < before) due = nextAfter(now);
      }
      latest = due;
      return true;
    });
}

/**
 * A line whose hour or minute begins with `*` is an interval, as in Vixie cron: it keeps its beat through an hour that
 * the clock repeats. Any other line names times of day, and each of those comes once.
 */
export function parseCron(given: string, timeZone: string | undefined): { cron: Cron.Cron; isInterval: boolean } {
  const line = SHORTHANDS.get(given.trim().toLowerCase()) ?? given;
  if (
    timeZone !== undefined && (typeof timeZone !== "string" || Cron.parse("* * * * *", timeZone)._tag === "Failure")
  ) {
    throw new InvalidOption("timeZone", 'a time zone, such as "Europe/Berlin"', timeZone);
  }
  if (line.trim().startsWith("@")) {
    throw new InvalidOption("when", `a cron line, or one of ${[...SHORTHANDS.keys()].join(", ")}`, line);
  }
  const isInterval = line.trim().split(/\s+/).slice(-5, -3).some((field) => field.startsWith("*"));
  const parsed = Cron.parse(line, timeZone, { onDstOverlap: isInterval ? "both" : "earlier" });
  if (parsed._tag === "Failure") throw new InvalidOption("when", `a cron line (${parsed.failure.message})`, line);
  try {
    Cron.next(parsed.success, 0);
  } catch {
    throw new InvalidOption("when", "a cron line that some date matches", line);
  }
  return { cron: parsed.success, isInterval };
}
