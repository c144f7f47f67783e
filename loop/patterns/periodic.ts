import { Clock, Context, type Duration, Effect, type Schedule, type Scope } from "../effect.ts";
import { captureAsyncContext } from "../base/async_context.ts";
import type { InvalidOption } from "../base/errors.ts";
import { LazySignal } from "../base/lazy_signal.ts";
import { checked, flagOption } from "../base/options.ts";
import type { Store } from "../base/store.ts";
import { monotonicMillis } from "../base/timers.ts";
import { type EffectBound, type IfEffect, warnIfUnrun, type WorkError, type WorkServices } from "../base/work.ts";
import type { ObservableError } from "../lifecycle/observable.ts";
import type { AnyWork } from "../run/attempt.ts";
import {
  type Loop,
  type LoopOptions,
  type LoopSettings,
  loopSettings,
  OWN_WORK_OPTIONS,
  RunningLoop,
} from "../run/loop.ts";
import { runTask, type Task, type TaskContext } from "../run/task.ts";
import { SharedTurns, type Turn } from "./shared_turns.ts";
import { type Timetable, timetableOption } from "./timetable.ts";

/** The options of periodic work: those of a loop, and three more. */
export interface PeriodicOptions<E = unknown, Decision = unknown, Last = unknown, SE = never, SR = never>
  extends Omit<LoopOptions<E, Decision, Last, SE, SR>, "awaitReady"> {
  /** Takes a turn before the first wait as well, and after each recovery that has paused. */
  readonly immediately?: boolean;
  /** The zone of a cron line, such as `Europe/Berlin`. The default is the machine's. */
  readonly timeZone?: string;
  /**
   * Shares the turns among all processes with this store and `name`, so that one of them takes each. If times have passed
   * while none was running, one turn at the start makes up for them. `when` is then a cron line or a duration.
   */
  readonly store?: Store;
}

class RunningPeriodic extends RunningLoop<never> {
  constructor(
    settings: LoopSettings,
    readonly timetable: Timetable | SharedTurns,
    readonly immediately: boolean,
    services: Context.Context<Scope.Scope>,
  ) {
    const { work } = settings;
    // It stays what it was, so that a stop interrupts an Effect and tells a function. A task's context has no `ready`.
    const turns: AnyWork = Effect.isEffect(work)
      ? Effect.suspend(() => this.#takeTurns(() => work))
      : () => this.#takeTurns(work as Task);
    super({ ...settings, work: turns, awaitReady: timetable instanceof SharedTurns }, services, "periodic");
  }

  #takeTurns(task: Task): Effect.Effect<void, unknown, unknown> {
    const { life, name, timetable } = this;
    const clock = Context.get(life.services, Clock.Clock);
    let since: number | undefined;
    life.activity = () => ({ running: since === undefined ? 0 : 1, queued: 0, since });
    const turn: Turn = Effect.suspend(() => {
      since = monotonicMillis(clock);
      const stop = new LazySignal(captureAsyncContext());
      const timed = Effect.ensuring(runTask(task, life, stop), Effect.sync(() => since = undefined));
      return Effect.map(timed, (result) => {
        life.lastSuccessAt = monotonicMillis(clock);
        warnIfUnrun(life.services, `The work of "${name}"`, result);
        return stop.wasHeard;
      });
    });
    life.lastSuccessAt ??= -Infinity;
    if (timetable instanceof SharedTurns) return timetable.take(turn, life);
    const untilNext = Effect.raceFirst(timetable(), Effect.as(life.whenStopping, false));
    // After a recovery without a pause, a turn at once would only fail again, in a tight loop.
    const beginsAtOnce = this.immediately && life.retries?.pauses !== false;
    return Effect.gen(function* () {
      if (beginsAtOnce) yield* turn;
      while ((yield* untilNext) && !life.stopping) yield* turn;
    });
  }
}

const OPTIONS = [...OWN_WORK_OPTIONS, "immediately", "timeZone", "store"];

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
    when: Schedule.Schedule<unknown, undefined, TE, TR> | Duration.Input | (string & Record<never, never>),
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
        const { store, timeZone } = options;
        const timetable = store === undefined ? timetableOption(when, timeZone) : new SharedTurns(when, store, options);
        return new RunningPeriodic(settings, timetable, immediately, services);
      });
      return Effect.flatMap(make, (loop) => {
        return loop.timetable instanceof SharedTurns ? loop.timetable.whileOpen(loop.launch) : loop.launch;
      });
    }),
};
