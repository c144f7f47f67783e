import * as Cause from "effect/Cause";
import type * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import type * as Scope from "effect/Scope";
import { mendAsyncContextLeak } from "./async_context_leak.ts";
import { InvalidOption } from "./errors.ts";

/** What a callback may return: a value, a Promise or an Effect. */
export type Work<A, E = never, R = never> = A | PromiseLike<A> | Effect.Effect<A, E, R>;

/**
 * The bound of a type parameter for work that is given as an Effect. Only a bare parameter takes in a union of Effects
 * whole. Where the work is a function, the compiler sets the parameter to this bound, which `IfEffect` knows by its mark.
 */
export type EffectBound = Effect.Effect<unknown, unknown, unknown> | { readonly noEffect: never };

/** The Effect that was given as work, or `never` if it was a function. */
export type IfEffect<Given> = { readonly noEffect: never } extends Given ? never : Given;

/** The value that the work `W` gives. */
export type WorkValue<W> = W extends Effect.Effect<infer A, infer _E, infer _R> ? A : Awaited<W>;

/** The typed failures of the work `W`. Only an Effect has any. */
export type WorkError<W> = 0 extends 1 & W ? never : W extends Effect.Effect<infer _A, infer E, infer _R> ? E : never;

/** The services that the work `W` needs. Only an Effect needs any. */
export type WorkServices<W> = 0 extends 1 & W ? never
  : W extends Effect.Effect<infer _A, infer _E, infer R> ? R
  : never;

/**
 * Runs an Effect from `async` code. The Promise rejects with the Effect's own error. If `signal` aborts, or the owner
 * of this function ends first, the Effect is interrupted and the Promise rejects with an `AbortError`.
 */
export type Run<R = never> = <A, E>(
  effect: Effect.Effect<A, E, R | Scope.Scope>,
  options?: { readonly signal?: AbortSignal },
) => Promise<A>;

/** Whether a callback's result is a Promise, or acts as one. */
export function isPromiseLike(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === "function";
}

/** Calls a callback as an Effect. A throw or a rejection is a defect; only an Effect can fail with a typed error. */
export function runWork<W>(call: () => W): Effect.Effect<WorkValue<W>, WorkError<W>, WorkServices<W>> {
  // The three branches are the three cases of the conditional types, which the compiler cannot follow.
  return Effect.suspend((): Effect.Effect<unknown, unknown, unknown> => {
    const result = call();
    if (Effect.isEffect(result)) return result;
    return isPromiseLike(result) ? Effect.promise(() => result) : Effect.succeed(result);
  }) as Effect.Effect<WorkValue<W>, WorkError<W>, WorkServices<W>>;
}

/** Starts a fiber at once, on services that were captured where the types had been checked. */
export function fork<A, E>(
  services: Context.Context<never>,
  effect: Effect.Effect<A, E, unknown>,
  options?: Effect.RunOptions,
): Fiber.Fiber<A, E> {
  mendAsyncContextLeak();
  return Effect.runForkWith(services as Context.Context<unknown>)(effect, options);
}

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
