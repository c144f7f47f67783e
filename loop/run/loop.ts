/**
 * `Loop`: its options, and the order of one life. Run the work, close the run's scope, recover, run again, and at the
 * end call the finalizer. `Attempt` owns each single run, and `Lifecycle` decides when a life begins.
 *
 * A run's scope has closed before the next run starts, and the finalizer runs exactly once for each life. Actors, jobs,
 * periodic work and spawned children are all a `RunningLoop`.
 */
import { Cause, Clock, Context, type Duration, Effect, type Schedule, type Scope } from "../effect.ts";
import { type AnyWork, Attempt, type LoopContext } from "./attempt.ts";
import { InvalidOption, type LoopPanicked } from "../base/errors.ts";
import { reasonOf } from "../base/failure.ts";
import { logFailure } from "../base/failure_log.ts";
import type { Incarnation } from "../lifecycle/incarnation.ts";
import { Lifecycle } from "../lifecycle/lifecycle.ts";
import type { Observable, ObservableError } from "../lifecycle/observable.ts";
import {
  checked,
  flagOption,
  knownOptions,
  millisOption,
  type Name,
  nameOption,
  optionalFunction,
} from "../base/options.ts";
import type { Recoverings } from "../restart/recoverings.ts";
import type { RecoverOptions } from "../restart/retry.ts";
import { makeRecovery, type Recover, recoverOption } from "../restart/recovery.ts";
import { monotonicMillis } from "../base/timers.ts";
import {
  type EffectBound,
  type IfEffect,
  runWork,
  warnIfUnrun,
  type WorkError,
  type WorkServices,
} from "../base/work.ts";
import { watchFinalizers } from "../lifecycle/slow_finalizer.ts";

/** One piece of work, running in a fiber. `E` is the type of its errors. */
export interface Loop<out E = unknown> extends Observable<E> {}

/**
 * The options of a loop whose work fails with `E`. `Decision` and `Last` are the work that `recover` and `finalizer`
 * return, and `SE` and `SR` the errors and services of the schedule.
 */
export interface LoopOptions<E = unknown, Decision = unknown, Last = unknown, SE = never, SR = never> {
  /** The name in its errors and log lines. The default is `loop`. */
  readonly name?: Name;
  /**
   * What to do after a failure or a panic. The plain form, such as `{ delay: "1 second" }`, is a capped backoff. A
   * `Schedule` gets the reason, sets the delay and gives up by ending.
   * A function returns the history to keep, or fails to end the loop with that error. Without it the loop ends.
   */
  readonly recover?:
    | RecoverOptions
    | Schedule.Schedule<unknown, E | LoopPanicked, SE, SR>
    | ((recoverings: Recoverings<E | LoopPanicked>) => Decision);
  /** A run that lasts this long starts the schedule afresh. The default is 1 minute. */
  readonly resetAfter?: Duration.Input;
  /**
   * Runs once at the end, with the loop's error. To replace the error, return another or fail with it. To clear it,
   * return `null`. Anything else keeps it.
   */
  readonly finalizer?: (error: E | Error | undefined) => Last;
  /**
   * How long the work has to end after it is told to. With zero it is killed at once, and that is no error.
   * @default "5 seconds"
   */
  readonly stopTimeout?: Duration.Input;
  /** Stops the loop when it aborts. */
  readonly signal?: AbortSignal;
  /** Makes `start` and `restart` wait until the work calls `context.ready()`. */
  readonly awaitReady?: boolean;
}

/** The options of a loop, read and checked. */
export interface LoopSettings {
  readonly name: string;
  readonly work: AnyWork;
  readonly recover: Recover | undefined;
  readonly resetAfter: number;
  readonly finalizer: ((error: never) => unknown) | undefined;
  readonly stopTimeout: number;
  readonly signal: AbortSignal | undefined;
  readonly awaitReady: boolean;
  /** Begins the work inside the start, for work of our own that only waits for calls. */
  readonly eager?: boolean;
}

/** The names of a loop's options, where the work is our own, and where it is the user's. */
export const OWN_WORK_OPTIONS: ReadonlyArray<string> = [
  "name",
  "recover",
  "resetAfter",
  "finalizer",
  "stopTimeout",
  "signal",
];
export const LOOP_OPTIONS: ReadonlyArray<string> = [...OWN_WORK_OPTIONS, "awaitReady"];

/** Reads work that is an Effect or a function. */
export function workOption(option: string, input: unknown): AnyWork {
  if (Effect.isEffect(input) || typeof input === "function") return input as AnyWork; // As far as that can be checked.
  throw new InvalidOption(option, "an Effect or a function", input);
}

/** Reads a loop's work and options, of which a caller may know more. It throws `InvalidOption`. */
export function loopSettings<E, SE, SR>(
  work: unknown,
  options: LoopOptions<E, unknown, unknown, SE, SR>,
  known: ReadonlyArray<string> = LOOP_OPTIONS,
  defaultName = "loop",
): LoopSettings {
  knownOptions(options, known);
  if (options.signal !== undefined && !(options.signal instanceof AbortSignal)) {
    throw new InvalidOption("signal", "an AbortSignal", options.signal);
  }
  const awaitReady = flagOption("awaitReady", options.awaitReady);
  if (awaitReady && Effect.isEffect(work)) {
    throw new InvalidOption("awaitReady", "left out, unless the work is a function that can call ready()", true);
  }
  return {
    name: nameOption("name", options.name, defaultName),
    work: workOption("work", work),
    recover: recoverOption(options.recover),
    resetAfter: millisOption("resetAfter", options.resetAfter, 60_000),
    finalizer: optionalFunction("finalizer", options.finalizer),
    stopTimeout: millisOption("stopTimeout", options.stopTimeout, 5000),
    signal: options.signal,
    awaitReady,
  };
}

/** The implementation of `Loop`: run, recover and run again, and at the end the finalizer. */
export class RunningLoop<E = unknown> extends Lifecycle<E> implements Loop<E> {
  readonly #settings: LoopSettings;

  constructor(settings: LoopSettings, services: Context.Context<Scope.Scope>, kind = "loop") {
    super(kind, settings.name, services);
    this.#settings = settings;
  }

  protected run(life: Incarnation): Effect.Effect<void> {
    // A generator function that is written inline gets a new prototype for each loop, which costs a fifth of a start.
    return Effect.gen(() => this.#steps(life));
  }

  *#steps(life: Incarnation): Effect.gen.Return<void> {
    const { name, work, recover, resetAfter, stopTimeout, signal, awaitReady, eager } = this.#settings;
    const recovery = recover && makeRecovery(name, life, recover, resetAfter);
    const now = (): number => recovery ? monotonicMillis(Context.get(life.services, Clock.Clock)) : 0;
    const onAbort = (): void => this.dismiss();
    if (signal?.aborted) life.stop();
    signal?.addEventListener("abort", onAbort);
    if (!awaitReady) life.ready();

    // The caller gets the loop before the work runs, so the work can refer to it.
    for (let later = !eager; !life.stopping; later = false) {
      const began = now();
      const attempt = new Attempt(name, life);
      const exit = yield* attempt.run(work, stopTimeout, later);
      if (exit._tag === "Success") warnIfUnrun(life.services, `The work of "${name}"`, exit.value);
      // Work that was given the outside signal gives way to it by rejecting with its reason, whatever that is.
      const obeyed = signal?.aborted && exit._tag === "Failure" && Cause.squash(exit.cause) === signal.reason;
      const own = obeyed ? undefined : attempt.failureOf(exit);
      // With no recovery this is the end, and senders should learn it before the finalizers have run.
      if (!recovery && own) life.fail(own.error);
      if (!recovery) life.stop();
      const failure = yield* attempt.close(exit, own, stopTimeout);
      if (!failure) break;
      if (life.failure && life.failure.error !== failure.error) {
        logFailure(life.services, "Warn", `"${name}" failed again as it stopped`, failure.error);
      }
      const refusal = recovery && !life.stopping
        ? attempt.failureOf(yield* life.untilStopping(recovery(failure.error, life.healthyTime(began, now()))))
        : failure;
      if (refusal) life.fail(refusal.error);
    }

    life.stop();
    signal?.removeEventListener("abort", onAbort);
    yield* this.#finalize(life);
  }

  #finalize(life: Incarnation): Effect.Effect<void> {
    const { name, finalizer, stopTimeout } = this.#settings;
    if (!finalizer) return Effect.void;
    const given = life.failure;
    // The finalizer's services and its parameter were checked by `Loop.start`.
    const last = Effect.scoped(runWork(() => finalizer(given?.error as never))) as Effect.Effect<unknown, unknown>;
    return Effect.map(Effect.exit(watchFinalizers(life, last, given, stopTimeout)), (exit) => {
      if (exit._tag === "Success") {
        warnIfUnrun(life.services, `The finalizer of "${name}"`, exit.value);
        if (exit.value === null && life.failure === given) life.failure = undefined;
        else if (exit.value instanceof Error) life.failure = { error: exit.value };
      } else if (Cause.hasFails(exit.cause) || !life.failure) {
        life.failure = { error: reasonOf(name, exit.cause) };
      } else {
        logFailure(life.services, "Error", `The finalizer of "${name}" failed`, Cause.squash(exit.cause));
      }
    });
  }
}

/** Starts loops. */
export interface LoopModule {
  /**
   * Starts work in a fiber that ends with the scope. Work given as an Effect is interrupted by a stop. Work given as a
   * function is told through its context, and has `stopTimeout` to end.
   *
   * ```ts
   * import * as Effect from "effect/Effect";
   * import * as Schedule from "effect/Schedule";
   * import { Loop, open } from "@tidewell/core/loop";
   *
   * await using app = await open(Loop.start(async ({ signal, run }) => {
   *   while (!signal.aborted) await run(Effect.sleep("1 second"), { signal });
   * }, { name: "poll", recover: Schedule.exponential("100 millis") }));
   *
   * await app.run(app.value.stop);
   * ```
   */
  start<
    W = never,
    R = never,
    Decision = never,
    Last = never,
    SE = never,
    SR = never,
    Given extends EffectBound = never,
  >(
    work: Given | ((context: LoopContext<R>) => W),
    options?: LoopOptions<NoInfer<WorkError<IfEffect<Given> | W>>, Decision, Last, SE, SR>,
  ): Effect.Effect<
    Loop<WorkError<IfEffect<Given> | W | Decision | Last> | SE>,
    InvalidOption | ObservableError,
    Scope.Scope | WorkServices<IfEffect<Given> | W | Decision | Last> | R | SR
  >;
}

/** Supervised background work. */
export const Loop: LoopModule = {
  start: (work, options = {}) =>
    Effect.flatMap(checked(() => loopSettings(work, options)), (settings) => {
      return Effect.contextWith((services: Context.Context<Scope.Scope>) => {
        return new RunningLoop<never>(settings, services).launch;
      });
    }),
};
