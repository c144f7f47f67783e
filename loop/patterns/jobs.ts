import { type Context, Effect, type Scope } from "../effect.ts";
import { type CallTimedOut, JobsFailed, JobsStopped, ReentrantCall } from "./call_errors.ts";
import {
  callLimits,
  JOB_OPTIONS,
  type JobOptions,
  type QueueOptions,
  type QueueSettings,
  queueSettings,
} from "./call_options.ts";
import { CallQueue } from "./call_queue.ts";
import type { InvalidOption } from "../base/errors.ts";
import type { Incarnation } from "../lifecycle/incarnation.ts";
import { Inside } from "../lifecycle/lifecycle.ts";
import { type LoopOptions, type LoopSettings, loopSettings, RunningLoop, workOption } from "../run/loop.ts";
import type { Observable, ObservableError } from "../lifecycle/observable.ts";
import { checked, countOption } from "../base/options.ts";
import type { Task, TaskContext } from "../run/task.ts";
import { Waiters } from "../base/waiters.ts";
import type { EffectBound, IfEffect, WorkServices } from "../base/work.ts";

/** A group of background jobs. One that fails is logged and counted, and the others go on. */
export interface Jobs extends Observable<never> {
  /** Queues a job, after waiting for room if need be. A stop interrupts an Effect, and tells a function. */
  add<W = never, R = never, Given extends EffectBound = never>(
    job: Given | ((context: TaskContext<R>) => W),
    options?: JobOptions,
  ): Effect.Effect<
    void,
    JobsStopped | CallTimedOut | ReentrantCall | InvalidOption,
    Exclude<WorkServices<IfEffect<Given> | W> | R, Scope.Scope>
  >;
  /** Waits until no job runs or is queued. It fails if any has failed that no earlier `drain` has told of. */
  readonly drain: Effect.Effect<void, JobsFailed | ReentrantCall>;
  /** How many jobs run now. */
  readonly running: number;
  /** How many jobs wait for their turn. */
  readonly queued: number;
}

/** The options of a group of jobs. */
export interface JobsOptions
  extends Pick<LoopOptions, "name" | "stopTimeout" | "signal">, Pick<JobOptions, "jobTimeout">, QueueOptions {
  /** How many jobs run at once. The default is 16. */
  readonly limit?: number;
}

class RunningJobs extends RunningLoop<never> implements Jobs {
  readonly #limits: QueueSettings & { readonly limit: number };
  readonly #drainers = new Waiters<void, JobsFailed>();
  #queue!: CallQueue;
  #failures: { count: number; readonly first: unknown } | undefined;

  constructor(settings: LoopSettings, options: JobsOptions, services: Context.Context<Scope.Scope>) {
    super({ ...settings, eager: true, work: () => this.#dispatch(this.#queue) }, services, "jobs");
    this.#limits = { ...queueSettings(options, Infinity), limit: countOption("limit", options.limit, 16) };
  }

  get running(): number {
    return this.#queue.running;
  }

  get queued(): number {
    return this.#queue.queued;
  }

  // The types of a job are checked by the signature in `Jobs`.
  readonly add = ((job: unknown, options: JobOptions = {}) =>
    Effect.flatMap(
      checked(() => [workOption("job", job), callLimits(options, JOB_OPTIONS, this.#limits)] as const),
      ([work, limits]) => {
        const queue = this.#queue;
        const task = Effect.isEffect(work) ? () => untilStop(work, queue.life) : work as Task;
        return queue.submit(task, "room", limits, this.#limits.limit);
      },
    )) as Jobs["add"];

  get drain(): Effect.Effect<void, JobsFailed | ReentrantCall> {
    return Effect.withFiber((fiber): Effect.Effect<void, JobsFailed | ReentrantCall> => {
      if (this.encloses(fiber.getRef(Inside))) return Effect.fail(new ReentrantCall(this.name));
      return this.#drainers.waitUnless(() => this.#isIdle ? this.#report() : undefined);
    });
  }

  protected override run(life: Incarnation): Effect.Effect<void> {
    const stopped = () => new JobsStopped(this.name, life.failure?.error);
    const queue = new CallQueue(this.name, life, this.#limits.capacity, stopped);
    this.#queue = queue;
    this.#failures = undefined;
    queue.onUnheard = (first) => {
      this.#failures ??= { count: 0, first };
      this.#failures.count++;
    };
    life.onStop(() => {
      queue.refuseQueued();
      queue.wake();
    });
    return Effect.map(super.run(life), () => {
      queue.close();
      this.#releaseDrainers();
    });
  }

  get #isIdle(): boolean {
    return this.running === 0 && this.queued === 0;
  }

  #report(): Effect.Effect<void, JobsFailed> {
    const failures = this.#failures;
    this.#failures = undefined;
    return failures ? Effect.fail(new JobsFailed(this.name, failures.count, failures.first)) : Effect.void;
  }

  #releaseDrainers(): void {
    if (this.#isIdle && this.#drainers.size > 0) this.#drainers.release(this.#report());
  }

  #dispatch(queue: CallQueue): Effect.Effect<void> {
    const mayStart = (): boolean => queue.queued > 0 && queue.running < this.#limits.limit;
    const isDone = (): boolean => queue.life.stopping && queue.running === 0;
    return Effect.gen({ self: this }, function* () {
      while (!isDone()) {
        yield* queue.idleUnless(() => mayStart() || isDone());
        const call = mayStart() ? queue.take() : undefined;
        if (!call) continue;
        // It starts on a later turn, so that jobs that do not wait still let the event loop run.
        (yield* Effect.forkChild(queue.perform(call, queue.life))).addObserver((exit) => {
          queue.finish(call, exit);
          this.#releaseDrainers();
          queue.wake();
        });
      }
    });
  }
}

/** Has a stop interrupt the fiber that runs this effect. */
function untilStop<A, E, R>(effect: Effect.Effect<A, E, R>, life: Incarnation): Effect.Effect<A, E, R> {
  return Effect.withFiber((fiber) => {
    fiber.addObserver(life.onStop(() => fiber.interruptUnsafe()));
    return effect;
  });
}

const OPTIONS = ["name", "stopTimeout", "signal", "limit", "capacity", ...JOB_OPTIONS];

/** Starts groups of jobs. */
export interface JobsModule {
  /**
   * Starts a group that ends with the scope.
   *
   * ```ts
   * import { Jobs, open } from "@tidewell/core/loop";
   *
   * await using app = await open(Jobs.start({ name: "mail", limit: 2 }));
   * for (const to of ["ada", "bob", "cy"]) await app.run(app.value.add(() => console.log(`sent to ${to}`)));
   * await app.run(app.value.drain);
   * ```
   */
  start(options?: JobsOptions): Effect.Effect<Jobs, InvalidOption | ObservableError, Scope.Scope>;
}

/** Background jobs under a limit. */
export const Jobs: JobsModule = {
  start: (options = {}) =>
    Effect.contextWith((services: Context.Context<Scope.Scope>) => {
      const make = () => new RunningJobs(loopSettings(Effect.void, options, OPTIONS, "jobs"), options, services);
      return Effect.flatMap(checked(make), (jobs) => jobs.launch);
    }),
};
