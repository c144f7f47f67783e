import { type Context, Effect, Fiber, type Scope } from "../effect.ts";
import { PoolStopped } from "./call_errors.ts";
import { callLimits, JOB_OPTIONS, type JobOptions, type QueueSettings, queueSettings } from "./call_options.ts";
import { CallQueue } from "./call_queue.ts";
import type { InvalidOption } from "../base/errors.ts";
import type { Incarnation } from "../lifecycle/incarnation.ts";
import { checked, countOption, functionOption, millisOption, nameOption, optionalFunction } from "../base/options.ts";
import type { PoolOptions } from "./pool.ts";
import { restartPolicy } from "../restart/restart_policy.ts";
import { RunningSentinel } from "../sentinel/running_sentinel.ts";
import { runTask, type Task, type TaskContext } from "../run/task.ts";
import { runWork } from "../base/work.ts";
import { captureAsyncContext, runInAsyncContext } from "../base/async_context.ts";
import { fork } from "../base/fork.ts";
import { LazySignal } from "../base/lazy_signal.ts";
import { Inside } from "../lifecycle/lifecycle.ts";
import type { Recoverings } from "../restart/recoverings.ts";

const MOST_WORKERS = 100_000;

/** A pool's function, with its types checked already. */
type AnyJobWork = (job: never, context: TaskContext & { readonly worker: never }) => unknown;

/** The default `recover`. Each worker is judged alone, since all of them fail together when a database is away. */
function retrySetup(failures: Recoverings): Recoverings {
  if (failures.frequency(6, "5 seconds")) throw failures.last?.reason;
  return failures.trim(5);
}

/** The implementation of `Pool`: a sentinel whose children are loops that take from one queue. */
export class RunningPool extends RunningSentinel {
  readonly #work: AnyJobWork;
  readonly #setup: Task | undefined;
  readonly #limits: QueueSettings;
  readonly #stopTimeout: number;
  /** The numbers of the workers that have not retired. */
  readonly #workers = new Set<number>();
  #spawned = 0;
  #size: number;
  #queue!: CallQueue;

  /** It throws `InvalidOption`. */
  constructor(work: AnyJobWork, options: PoolOptions<unknown, unknown>, services: Context.Context<Scope.Scope>) {
    const policy = restartPolicy({ recover: options.recover === undefined ? retrySetup : options.recover });
    super(nameOption("name", options.name, "pool"), policy, services, "pool");
    this.#work = functionOption("work", work);
    this.#setup = optionalFunction("setup", options.setup) as Task | undefined; // `Pool.start` checked its services.
    this.#limits = queueSettings(options, Infinity);
    this.#stopTimeout = millisOption("stopTimeout", options.stopTimeout, 5000);
    this.#size = countOption("size", options.size, 4, 1, MOST_WORKERS);
  }

  get size(): number {
    return this.#size;
  }

  get running(): number {
    return this.#queue.running;
  }

  get queued(): number {
    return this.#queue.queued;
  }

  submit(job: unknown, options: JobOptions = {}): Effect.Effect<unknown, unknown> {
    // The job's type was checked by `Pool`, and `#serve` adds the worker to the context.
    const task = ((context) => this.#work(job as never, context as Parameters<AnyJobWork>[1])) satisfies Task;
    return Effect.flatMap(checked(() => callLimits(options, JOB_OPTIONS, this.#limits)), (limits) => {
      return this.#queue.submit(task, "result", limits, Math.max(this.#size, this.#workers.size));
    });
  }

  resize(size: number): Effect.Effect<void, InvalidOption | PoolStopped> {
    return Effect.flatMap(checked(() => countOption("size", size, undefined, 1, MOST_WORKERS)), () => {
      if (this.status !== "running") return Effect.fail(this.#queue.stopped());
      this.#size = size;
      this.#queue.wake();
      // New workers belong to the pool, and must not run in the context of whoever resized it.
      return Fiber.join(runInAsyncContext(this.asyncContext, () => fork(this.services, this.#spawnWorkers())));
    }) as Effect.Effect<void, InvalidOption | PoolStopped>; // The queue's error is the one that `run` gave it.
  }

  protected override run(life: Incarnation): Effect.Effect<void> {
    const stopped = () => new PoolStopped(this.name, life.failure?.error);
    const queue = new CallQueue(this.name, life, this.#limits.capacity, stopped);
    this.#queue = queue;
    life.onStop(() => {
      queue.refuseQueued();
      // Workers do not depend on each other, so all are told at once and share one `stopTimeout`.
      for (const { observable } of this.childList.list()) observable.halt();
      queue.wake();
    });
    const supervise = super.run(life);
    return Effect.map(Effect.andThen(this.#spawnWorkers(), supervise), () => queue.close());
  }

  #spawnWorkers(): Effect.Effect<void> {
    return Effect.gen({ self: this }, function* () {
      while (this.#workers.size < this.#size && this.status === "running") {
        this.#spawned++;
        const number = this.#spawned;
        this.#workers.add(number);
        const work = () =>
          Effect.withFiber((fiber) => this.#runWorker(number, this.#queue, fiber.getRef(Inside)!.life));
        // Only a pool that is stopping refuses, and it spawns again if it is restarted.
        const spawn = this.spawn([this.name, number], work, { stopTimeout: this.#stopTimeout });
        yield* Effect.catch(spawn, () => Effect.sync(() => this.#workers.delete(number)));
        if (this.scopeIsClosing) return;
      }
    }).pipe(Effect.setContext(this.services), Effect.uninterruptible);
  }

  /** A worker's run. After a job's panic it is set up afresh; only a failure of its own goes to the sentinel. */
  #runWorker(number: number, queue: CallQueue, life: Incarnation): Effect.Effect<void, unknown> {
    const setUpAndServe: Task = (context) =>
      Effect.flatMap(runWork(() => this.#setup?.(context)), (worker) => this.#serve(number, queue, life, worker));
    const body = (): Effect.Effect<unknown, unknown> => {
      const signal = new LazySignal(captureAsyncContext());
      return Effect.ensuring(runTask(setUpAndServe, life, signal), Effect.sync(() => signal.abort()));
    };
    return Effect.whileLoop({ while: () => this.#isNeeded(number, queue), body, step: () => {} });
  }

  #serve(number: number, queue: CallQueue, life: Incarnation, worker: unknown): Effect.Effect<void> {
    return Effect.gen({ self: this }, function* () {
      while (this.#isNeeded(number, queue)) {
        const call = queue.take();
        if (call) {
          const job = queue.perform(call, life, (task) => call.task(Object.assign(task, { worker })));
          if (queue.finish(call, yield* Effect.exit(job))) return;
        } else yield* queue.idleUnless(() => queue.queued > 0 || !this.#isNeeded(number, queue));
      }
    });
  }

  /** Whether a worker is to go on. While there are too many, those that ask first retire. */
  #isNeeded(number: number, queue: CallQueue): boolean {
    if (queue.life.stopping) return false;
    if (this.#workers.size > this.#size) this.#workers.delete(number);
    return this.#workers.has(number);
  }
}
