import { Effect } from "../../loop/effect.ts";
import { runWork } from "../../loop/internal.ts";
import * as Core from "../../loop/mod.ts";
import { call, withoutSignal } from "../base/call.ts";
import { releaseOf } from "../base/disposal.ts";
import type { Plain, RecoverOptions } from "../base/plain.ts";
import { coreOf, forward } from "../base/view.ts";
import type { JobOptions } from "./jobs.ts";
import { type Observable, ObservableView, type OtherMembers } from "./observable.ts";
import { startPart } from "./parts.ts";
import { coreWork, type TaskContext } from "./work.ts";

/** Supervised workers that turn a `Job` into an `A`. */
export interface Pool<Job, A> extends Observable, OtherMembers<Core.Pool<Job, A>, "submit"> {
  /** Queues a job, and returns its result. The timeout covers the whole wait. A throw is a `LoopPanicked`. */
  submit(job: Job, options?: JobOptions): Promise<A>;
}

/** The options of a pool. `Setup` is what `setup` returns. */
export interface PoolOptions<Setup = undefined> extends Plain<Omit<Core.PoolOptions, "setup" | "recover">> {
  /**
   * Makes what one worker owns, which its jobs get as `worker`. It is made again after a job has thrown. If it is
   * disposable, it is disposed of when its worker ends.
   */
  readonly setup?: (context: TaskContext) => Setup;
  /** A worker's backoff when `setup` fails. Without it, the sixth such failure in 5 seconds ends the pool. */
  readonly recover?: RecoverOptions;
}

/** The view of a pool. */
export class PoolView extends ObservableView<Core.Pool<unknown, unknown>> {
  submit(job: unknown, options?: JobOptions): Promise<unknown> {
    return call(coreOf(this).submit(job, withoutSignal(options)), options?.signal);
  }
}

forward(PoolView, ["resize", "size", "running", "queued"]);

/** Ties what `setup` makes to the worker's scope, which `async` code has no other way to reach. */
function coreSetup(setup: unknown): Core.PoolOptions<unknown>["setup"] {
  const make: (context: Core.TaskContext) => unknown = coreWork(setup);
  if (typeof make !== "function") return make;
  return (context) =>
    Effect.tap(runWork(() => make(context)), (made) => {
      const isDisposable = Symbol.asyncDispose in Object(made) || Symbol.dispose in Object(made);
      return isDisposable ? Effect.addFinalizer(() => Effect.promise(releaseOf("setup", made))) : Effect.void;
    });
}

/** Starts pools. */
export interface PoolModule {
  /**
   * Starts a pool. Its workers share one thread, so it suits jobs that wait.
   *
   * ```ts
   * import assert from "node:assert/strict";
   * import { Pool } from "@tidewell/core/promises";
   *
   * await using encoder = await Pool.start((text: string) => new Blob([text]).bytes(), { size: 2 });
   * assert.equal((await encoder.submit("née")).length, 4);
   * ```
   *
   * @throws {InvalidOption} If the work or an option is refused.
   */
  start<Job, A, Setup = undefined>(
    work: (job: Job, context: TaskContext & { readonly worker: Awaited<Setup> }) => A,
    options?: PoolOptions<Setup>,
  ): Promise<Pool<Job, Awaited<A>>>;
}

/** A queue of jobs with supervised workers. */
export const Pool: PoolModule = {
  start(work, options) {
    const coreOptions = options?.setup === undefined ? options : { ...options, setup: coreSetup(options.setup) };
    // Its `setup` is the core's form now, or there is none.
    return startPart(Core.Pool.start(coreWork(work), coreOptions as Core.PoolOptions<unknown>));
  },
};
