import { type Context, Effect, type Scope } from "../loop/effect.ts";
import { isPromiseLike, makeRun, runWork } from "../loop/internal.ts";
import { InvalidOption, type Run } from "../loop/mod.ts";

/** What work that is forked into a scene gets when it is a function. `R` is the services that `run` can provide. */
export interface SceneForkContext<R = never> {
  /** Aborts when the scene ends, or the work's fiber is interrupted. */
  readonly signal: AbortSignal;
  /** Runs an Effect in the work's scope. It is interrupted by `signal`, unless it is given another. */
  readonly run: Run<R>;
}

/** Reads work as an Effect with a scope of its own. It throws `InvalidOption`. */
export function forkedWork(work: unknown): Effect.Effect<unknown, unknown, unknown> {
  if (Effect.isEffect(work)) return Effect.scoped(work);
  if (typeof work !== "function") throw new InvalidOption("work", "an Effect or a function", work);
  return Effect.scoped(Effect.flatMap(Effect.scope, (scope) => {
    // It is a function, and `Scene.fork` has checked its type.
    return callWork(work as (context: SceneForkContext) => unknown, scope);
  }));
}

function callWork(work: (context: SceneForkContext) => unknown, scope: Scope.Scope): Effect.Effect<unknown, unknown> {
  const controller = new AbortController();
  const { signal } = controller;
  let result: unknown;
  const call = Effect.contextWith((services: Context.Context<never>) => {
    const run = makeRun(services, scope);
    return runWork(() => {
      result = work({ signal, run: (effect, options) => run(effect, { signal, ...options }) });
      return result;
    });
  });
  // A Promise cannot be interrupted, so it is told, and then waited for.
  return Effect.onInterrupt(call, () => {
    controller.abort();
    const pending = result;
    return isPromiseLike(pending) ? Effect.promise(() => pending) : Effect.void;
  });
}
