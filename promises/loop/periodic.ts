import { Effect, Schedule } from "../../loop/effect.ts";
import { checked, isCronLine, periodOption } from "../../loop/internal.ts";
import * as Core from "../../loop/mod.ts";
import type { Duration, Plain } from "../base/plain.ts";
import { coreLoopOptions, type Loop, type LoopOptions } from "./loop.ts";
import { startPart } from "./parts.ts";
import { coreWork, type TaskContext } from "./work.ts";

/** The options of periodic work. */
export interface PeriodicOptions
  extends Omit<LoopOptions, "awaitReady">, Plain<Omit<Core.PeriodicOptions, keyof LoopOptions>> {}

/** Starts periodic work. */
export interface PeriodicModule {
  /**
   * Starts a loop that takes a turn of the work at each interval, or at the times of a cron line. Turns never overlap,
   * and times that pass during a turn do not pile up. A failed turn is a failure of the loop.
   *
   * ```ts
   * import { Periodic } from "@tidewell/core/promises";
   *
   * await using often = await Periodic.start("30 seconds", () => console.log("still here"));
   * await using nightly = await Periodic.start("0 3 * * *", () => console.log("tidying up"), { timeZone: "UTC" });
   * ```
   *
   * @throws {InvalidOption} If `when`, the work or an option is refused.
   */
  start(
    when: Duration | (string & Record<never, never>),
    work: (context: TaskContext) => unknown,
    options?: PeriodicOptions,
  ): Promise<Loop>;
}

/** A store keeps an interval by the wall clock, so the core takes that as it is. */
function timetableOf(
  when: string | number,
  options: PeriodicOptions | undefined,
): typeof when | Schedule.Schedule<unknown> {
  if (isCronLine(when) || options?.store !== undefined) return when;
  return Schedule.fixed(periodOption("when", when as Duration)); // That call checks it.
}

/** Work at an interval or on a cron line. */
export const Periodic: PeriodicModule = {
  start: (when, work, options) =>
    startPart(Effect.flatMap(checked(() => timetableOf(when, options)), (timetable) => {
      return Core.Periodic.start(timetable, coreWork(work), coreLoopOptions(options));
    })),
};
