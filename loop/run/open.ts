import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Layer from "effect/Layer";
import * as Scope from "effect/Scope";
import { keepAlive } from "./keep_alive.ts";
import { knownOptions } from "../base/options.ts";
import { makeRun, type Run } from "../base/run.ts";

/** An open scope, for code that uses Promises. Disposing of it stops all that was started in it. */
export interface App<A, R = never> extends AsyncDisposable {
  /** The result of the effect that was opened. */
  readonly value: A;
  /** Runs an Effect in this scope. */
  readonly run: Run<R>;
  /** Closes the scope and waits for its finalizers, for code that cannot say `await using`. */
  close(): Promise<void>;
}

/**
 * Runs an Effect in a scope that stays open, and keeps the process alive, until the result is disposed of. If the
 * Effect fails, what it had started is stopped and the Promise rejects with its error. A `layer` provides services to
 * the Effect and to every later `run`.
 *
 * ```ts
 * import { Loop, open } from "@tidewell/core/loop";
 *
 * await using app = await open(Loop.start(() => console.log("once")));
 * await app.run(app.value.wait);
 * ```
 */
export async function open<A, E, R = never>(
  effect: Effect.Effect<A, E, NoInfer<R> | Scope.Scope>,
  options: { readonly layer?: Layer.Layer<R, unknown> } = {},
): Promise<App<A, R>> {
  knownOptions(options, ["layer"]);
  const scope = Scope.makeUnsafe();
  const letGo = keepAlive();
  let provided: Context.Context<never> = Context.empty();
  let closing: Promise<void> | undefined;
  const close = (exit: Exit.Exit<void, unknown> = Exit.void): Promise<void> =>
    closing ??= Effect.runPromiseWith(provided)(Scope.close(scope, exit)).finally(letGo);

  try {
    if (options.layer) provided = await Effect.runPromise(Layer.buildWithScope(options.layer, scope));
    const run = makeRun<R>(Context.add(provided, Scope.Scope, scope), scope);
    return { value: await run(effect), run, close: () => close(), [Symbol.asyncDispose]: () => close() };
  } catch (error) {
    await close(Exit.fail(error));
    throw error;
  }
}
