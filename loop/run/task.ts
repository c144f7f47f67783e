import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Scope from "effect/Scope";
import type { LoopContext } from "./attempt.ts";
import { makeRun, type Run } from "../base/run.ts";
import { runWork } from "../base/work.ts";

/** What an action, a job or one turn of periodic work gets. `R` is the services that `run` can provide. */
export interface TaskContext<R = never> {
  /** Aborts when its owner is told to stop. */
  readonly signal: AbortSignal;
  /** Completes when its owner is told to stop. */
  readonly shallStop: Effect.Effect<void>;
  /** Runs an Effect in this task's scope. */
  readonly run: Run<R>;
}

/** A task, with its types checked already. */
export type Task = (context: TaskContext) => unknown;

/** Runs one of a loop's many tasks, in a scope of its own that closes when the task has ended. */
export function runTask(task: Task, loop: LoopContext): Effect.Effect<unknown, unknown> {
  return Effect.scoped(Effect.contextWith((services: Context.Context<Scope.Scope>) =>
    runWork(() =>
      task({
        get signal() {
          return loop.signal;
        },
        shallStop: loop.shallStop,
        run: makeRun(services, Context.get(services, Scope.Scope)),
      })
    )
  ));
}
