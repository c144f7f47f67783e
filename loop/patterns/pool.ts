import { type Context, type Duration, Effect, type Schedule, type Scope } from "../effect.ts";
import type { CallTimedOut, PoolStopped, ReentrantCall } from "./call_errors.ts";
import { JOB_OPTIONS, type JobOptions, type QueueOptions } from "./call_options.ts";
import type { InvalidOption, LoopPanicked } from "../base/errors.ts";
import type { Observable } from "../lifecycle/observable.ts";
import { checked, knownOptions, type Name } from "../base/options.ts";
import type { RecoverOptions } from "../restart/retry.ts";
import { RunningPool } from "./running_pool.ts";
import type { RestartedTooOften } from "../sentinel/errors.ts";
import type { TaskContext } from "../run/task.ts";
import type { WorkError, WorkServices, WorkValue } from "../base/work.ts";

/** Supervised workers that turn a `Job` into an `A`, or fail it with an `E`. `R` is the services that a job needs. */
export interface Pool<in Job, out A, out E = never, out R = never> extends Observable<RestartedTooOften> {
  /** Queues a job, and gives its result. The timeout covers the whole wait. */
  submit(
    job: Job,
    options?: JobOptions,
  ): Effect.Effect<A, E | LoopPanicked | PoolStopped | CallTimedOut | ReentrantCall | InvalidOption, R>;
  /** Sets the number of workers. One that is no longer needed first finishes its job. */
  resize(size: number): Effect.Effect<void, InvalidOption | PoolStopped>;
  /** How many workers it is meant to have. */
  readonly size: number;
  /** How many jobs run now. */
  readonly running: number;
  /** How many jobs wait for a worker. */
  readonly queued: number;
}

/** The options of a pool. `Setup` is the work that `setup` returns, and `R` the services of the rest. */
export interface PoolOptions<Setup = undefined, R = never> extends Pick<JobOptions, "jobTimeout">, QueueOptions {
  /** The name in its errors and log lines. The default is `pool`. */
  readonly name?: Name;
  /** How many workers there are, up to 100,000. The default is 4. */
  readonly size?: number;
  /** Makes what one worker owns, which its jobs get as `worker`. It is released and made again after a job's panic or abort. */
  readonly setup?: (context: TaskContext<R>) => Setup;
  /** A worker's backoff when `setup` fails. Without it, one worker's sixth such failure in 5 seconds ends the pool. */
  readonly recover?: RecoverOptions | Schedule.Schedule<unknown, unknown, unknown, R>;
  /** How long running jobs have to end after they are told to. The default is 5 seconds. */
  readonly stopTimeout?: Duration.Input;
}

const OPTIONS = ["name", "size", "setup", "recover", "stopTimeout", "capacity", ...JOB_OPTIONS];

/** Starts pools. */
export interface PoolModule {
  /**
   * Starts a pool that ends with the scope. Its workers are fibers, not threads.
   *
   * ```ts
   * import assert from "node:assert/strict";
   * import { open, Pool } from "@tidewell/core/loop";
   *
   * await using app = await open(Pool.start((text: string) => new Blob([text]).bytes(), { size: 2 }));
   * assert.equal((await app.run(app.value.submit("née"))).length, 4);
   * ```
   */
  start<Job, W, Setup = undefined, R = never>(
    work: (job: Job, context: TaskContext & { readonly worker: WorkValue<Setup> }) => W,
    options?: PoolOptions<Setup, R>,
  ): Effect.Effect<
    Pool<Job, WorkValue<W>, WorkError<W>, Exclude<WorkServices<W>, Scope.Scope>>,
    InvalidOption,
    Scope.Scope | WorkServices<Setup> | R
  >;
}

/** A master with supervised workers. For a pool of resources to borrow, use Effect's own `Pool`. */
export const Pool: PoolModule = {
  start: (work, options = {}) =>
    Effect.contextWith((services: Context.Context<Scope.Scope>) => {
      const make = checked(() => {
        knownOptions(options, OPTIONS);
        return new RunningPool(work, options, services);
      });
      // The signature above gives the types of jobs and results, which the class does not track.
      return Effect.flatMap(make, (pool) => Effect.orDie(pool.launch)) as Effect.Effect<never, InvalidOption>;
    }),
};
