import { Context, Effect, Exit, Layer, Scope } from "../effect.ts";
import { ExitWhenIdle, keepAlive } from "../base/keep_alive.ts";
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
 * Runs an Effect in a scope that stays open until the result is disposed of. The process is kept alive while a `run`
 * or the disposal is pending, and not while all is idle. If the
 * Effect fails, what it had started is stopped and the Promise rejects with its error. A `layer` provides services to
 * the Effect and to every later `run`.
 *
 * ```ts
 * import { Loop, open } from "@tidewell/core/loop";
 *
 * await using app = await open(Loop.start(() => console.log("once")));
 * await app.run(app.value.wait);
 * ```
 *
 * @throws {InvalidOption} As a rejection, for an unknown option or for what is no Effect.
 */
export async function open<A, E, R = never>(
  effect: Effect.Effect<A, E, NoInfer<R> | Scope.Scope>,
  options: { readonly layer?: Layer.Layer<R, unknown> } = {},
): Promise<App<A, R>> {
  knownOptions(options, ["layer"]);
  const scope = Scope.makeUnsafe();
  const whilePending = makeKeepAlive();
  let provided: Context.Context<never> = Context.empty();
  let closing: Promise<void> | undefined;
  const close = (exit: Exit.Exit<void, unknown> = Exit.void): Promise<void> => {
    closing ??= Effect.runPromiseWith(provided)(whilePending(Scope.close(scope, exit)));
    return closing;
  };

  try {
    if (options.layer) {
      const build = Effect.provideService(Layer.buildWithScope(options.layer, scope), ExitWhenIdle, true);
      provided = await Effect.runPromise(whilePending(build));
    }
    const runInScope = makeRun<R>(Context.add(Context.add(provided, Scope.Scope, scope), ExitWhenIdle, true), scope);
    const run: Run<R> = (effect, options) => {
      return runInScope(Effect.isEffect(effect) ? whilePending(effect) : effect, options);
    };
    return { value: await run(effect), run, close: () => close(), [Symbol.asyncDispose]: () => close() };
  } catch (error) {
    await close(Exit.fail(error));
    throw error;
  }
}

/** Returns a wrapper for the whole work of a fiber. The process stays alive while any such fiber has not ended. */
function makeKeepAlive(): <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R> {
  let pending = 0;
  let letGo: (() => void) | undefined;
  let isCheckQueued = false;
  const check = (): void => {
    isCheckQueued = false;
    if (pending > 0) letGo ??= keepAlive();
  };
  const onEnd = (): void => {
    pending--;
    if (pending > 0) return;
    letGo?.();
    letGo = undefined;
  };
  return (effect) =>
    Effect.withFiber((fiber) => {
      pending++;
      fiber.addObserver(onEnd);
      // Most calls end at once, and never need the timer.
      if (!letGo && !isCheckQueued) {
        isCheckQueued = true;
        queueMicrotask(check);
      }
      return effect;
    });
}
