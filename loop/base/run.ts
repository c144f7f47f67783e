import { Cause, type Context, Effect, Fiber, type Scope } from "../effect.ts";
import { InvalidOption } from "./errors.ts";
import { fork } from "./fork.ts";

/**
 * Runs an Effect from `async` code. The Promise rejects with the Effect's own error. If `signal` aborts, or the owner
 * of this function ends first, the Effect is interrupted and the Promise rejects with an `AbortError`.
 */
export type Run<R = never> = <A, E>(
  effect: Effect.Effect<A, E, R | Scope.Scope>,
  options?: { readonly signal?: AbortSignal },
) => Promise<A>;

/** Makes the `run` of a context. What it starts has these services, and is interrupted when `scope` closes. */
export function makeRun<R = never>(services: Context.Context<never>, scope: Scope.Scope): Run<R> {
  return <A, E>(effect: Effect.Effect<A, E, R | Scope.Scope>, options?: { readonly signal?: AbortSignal }) => {
    if (!Effect.isEffect(effect)) return Promise.reject<never>(new InvalidOption("effect", "an Effect", effect));
    const signal = options?.signal;
    const late = scope.state._tag === "Closed" || signal?.aborted;
    const fiber = fork(services, late ? Effect.interrupt : effect, { signal });
    if (fiber.pollUnsafe() === undefined) Fiber.runIn(fiber, scope);
    const promise: Promise<A> = new Promise((resolve, reject) => {
      fiber.addObserver((exit) => {
        if (exit._tag === "Success") return resolve(exit.value);
        if (!Cause.hasInterruptsOnly(exit.cause)) return reject(Cause.squash(exit.cause));
        // An owner's end is no fault, so a call that nobody awaits must not end the process as an unhandled rejection.
        queueMicrotask(() => promise.catch(() => {}));
        reject(signal?.aborted ? signal.reason : new DOMException("The effect was interrupted", "AbortError"));
      });
    });
    return promise;
  };
}
