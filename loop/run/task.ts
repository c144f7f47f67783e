import { Context, Effect, Scope } from "../effect.ts";
import { captureAsyncContext } from "../base/async_context.ts";
import { LazySignal } from "../base/lazy_signal.ts";
import { makeRun, type Run } from "../base/run.ts";
import { runWork } from "../base/work.ts";
import type { Incarnation } from "../lifecycle/incarnation.ts";
import { watchFinalizers } from "../lifecycle/slow_finalizer.ts";

/** What an action, a job or one turn of periodic work gets. `R` is the services that `run` can provide. */
export interface TaskContext<R = never> {
  /** The task's own signal. It aborts if its owner is told to stop while the task runs, or at its `jobTimeout`. */
  readonly signal: AbortSignal;
  /** Completes when its owner is told to stop. */
  readonly shallStop: Effect.Effect<void>;
  /** Runs an Effect in this task's scope. */
  readonly run: Run<R>;
}

/** A task, with its types checked already. */
export type Task = (context: TaskContext) => unknown;

/**
 * Runs one of a life's many tasks, in a scope of its own that closes when the task has ended. A caller that wants to
 * abort the task passes the signal in.
 */
export function runTask(task: Task, life: Incarnation, given?: LazySignal): Effect.Effect<unknown, unknown> {
  return Effect.contextWith((outer: Context.Context<never>) => {
    const scope = Scope.makeUnsafe();
    const services = Context.add(outer, Scope.Scope, scope);
    const own = given ?? new LazySignal(captureAsyncContext());
    const forget = life.onStop(() => own.abort());
    const work = runWork(() =>
      task({
        get signal() {
          return own.signal;
        },
        get shallStop() {
          own.signal; // Who waits for this hears of a stop, as one does who holds the signal.
          return life.whenStopping;
        },
        run: makeRun(services, scope),
      })
    );
    return Effect.onExit(Effect.setContext(work, services), (exit) => {
      const finalizers = Scope.closeUnsafe(scope, exit);
      if (finalizers) return Effect.ensuring(watchFinalizers(life, finalizers), Effect.sync(forget));
      forget();
      return Effect.void;
    });
  });
}
