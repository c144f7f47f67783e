import * as Clock from "effect/Clock";
import type * as Context from "effect/Context";
import * as Cron from "effect/Cron";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import type * as Scope from "effect/Scope";
import type { AnyWork, LoopContext } from "../run/attempt.ts";
import { Backoff, pause, scheduleOption } from "../restart/backoff.ts";
import { InvalidOption } from "../base/errors.ts";
import { type Loop, type LoopOptions, loopSettings, OWN_WORK_OPTIONS, RunningLoop } from "../run/loop.ts";
import type { ObservableError } from "../lifecycle/observable.ts";
import { checked, flagOption } from "../base/options.ts";
import { runTask, type Task, type TaskContext } from "../run/task.ts";
import type { EffectBound, IfEffect, WorkError, WorkServices } from "../base/work.ts";

/** The options of periodic work: those of a loop, and two more. */
export interface PeriodicOptions<E = unknown, Decision = unknown, Last = unknown, SE = never, SR = never>
  extends Omit<LoopOptions<E, Decision, Last, SE, SR>, "awaitReady"> {
  /** Takes a turn at the start of each run as well, before the first wait. */
  readonly immediately?: boolean;
  /** The zone of a cron line, such as `Europe/Berlin`. The default is the machine's. */
  readonly timeZone?: string;
}

/** Makes, for one run, the effect that gives the delay before each turn, or `undefined` when there are no more. */
type Timetable = () => Effect.Effect<number | undefined, unknown, unknown>;

function timetableOf(when: unknown, timeZone: string | undefined): Timetable {
  if (typeof when === "string") return cronTimetable(when, timeZone);
  const schedule = Schedule.isSchedule(when) && scheduleOption("when", when);
  if (!schedule) throw new InvalidOption("when", "a Schedule or a cron line", when);
  if (timeZone !== undefined) throw new InvalidOption("timeZone", "left out, unless there is a cron line", timeZone);
  return () => new Backoff(schedule).next(undefined);
}

function cronTimetable(line: string, timeZone: string | undefined): Timetable {
  if (
    timeZone !== undefined && (typeof timeZone !== "string" || Cron.parse("* * * * *", timeZone)._tag === "Failure")
  ) {
    throw new InvalidOption("timeZone", 'a time zone, such as "Europe/Berlin"', timeZone);
  }
  const parsed = Cron.parse(line, timeZone);
  if (parsed._tag === "Failure") throw new InvalidOption("when", `a cron line (${parsed.failure.message})`, line);
  try {
    Cron.next(parsed.success, 0);
  } catch {
    throw new InvalidOption("when", "a cron line that some date matches", line);
  }
  return () => {
    let due = -Infinity;
    return Effect.map(Clock.currentTimeMillis, (now) => {
      // A timer may fire a moment early, and the same minute must not come up twice.
      due = Cron.next(parsed.success, Math.max(now, due)).getTime();
      return due - now;
    });
  };
}

function repeated(work: AnyWork, timetable: Timetable, immediately: boolean): AnyWork {
  const turns = Effect.fnUntraced(function* (turn: Effect.Effect<unknown, unknown, unknown>, loop?: LoopContext) {
    const nextDelay = timetable();
    if (immediately) yield* turn;
    for (let delay = yield* nextDelay; delay !== undefined; delay = yield* nextDelay) {
      yield* loop ? Effect.raceFirst(pause(delay), loop.shallStop) : pause(delay);
      if (loop?.signal.aborted) return;
      yield* turn;
    }
  });
  // It stays what it was, so that a stop interrupts an Effect and tells a function. A task's context has no `ready`.
  return Effect.isEffect(work) ? turns(Effect.scoped(work)) : (loop) => turns(runTask(work as Task, loop), loop);
}

const OPTIONS = [...OWN_WORK_OPTIONS, "immediately", "timeZone"];

/** Starts periodic work. */
export interface PeriodicModule {
  /**
   * Starts a loop that waits as `when` says, takes one turn of the work, and waits again, until a schedule ends. Turns
   * never overlap, and times that pass during a turn do not pile up. A failed turn is a failure of the loop.
   *
   * ```ts
   * import * as Schedule from "effect/Schedule";
   * import { open, Periodic } from "@tidewell/core/loop";
   *
   * await using app = await open(Periodic.start("0 3 * * *", () => console.log("tidying up"), {
   *   timeZone: "Europe/Berlin",
   *   recover: Schedule.forever,
   * }));
   * ```
   */
  start<
    W = never,
    R = never,
    Decision = never,
    Last = never,
    SE = never,
    SR = never,
    TE = never,
    TR = never,
    Given extends EffectBound = never,
  >(
    when: Schedule.Schedule<unknown, undefined, TE, TR> | string,
    work: Given | ((context: TaskContext<R>) => W),
    options?: PeriodicOptions<NoInfer<WorkError<IfEffect<Given> | W> | TE>, Decision, Last, SE, SR>,
  ): Effect.Effect<
    Loop<WorkError<IfEffect<Given> | W | Decision | Last> | SE | TE>,
    InvalidOption | ObservableError,
    Scope.Scope | WorkServices<IfEffect<Given> | W | Decision | Last> | R | SR | TR
  >;
}

/** Work on a `Schedule` or a cron line. */
export const Periodic: PeriodicModule = {
  start: (when, work, options = {}) =>
    Effect.contextWith((services: Context.Context<Scope.Scope>) => {
      const make = checked(() => {
        const settings = loopSettings(work, options, OPTIONS, "periodic");
        const immediately = flagOption("immediately", options.immediately);
        const turns = repeated(settings.work, timetableOf(when, options.timeZone), immediately);
        return new RunningLoop<never>({ ...settings, work: turns }, services, "periodic");
      });
      return Effect.flatMap(make, (loop) => loop.launch);
    }),
};
