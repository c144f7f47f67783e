/**
 * What a callback may return, and the one place that resolves it.
 *
 * The rule: a value is the result, a Promise is awaited, and an Effect is run. That happens once. If the Promise or the
 * Effect yields another Effect, that one is the result and does not run. Whoever throws the result away passes it to
 * `warnIfUnrun`. Only where an Effect can never be the result, as with a handler's `Response`, does `settleWork` run an
 * Effect that a Promise yields.
 *
 * `runWork` applies the rule in a fiber, `followWork` with callbacks, and `settleWork` with a Promise.
 */
import { Cause, Context, Effect, Exit, type Fiber, References } from "../effect.ts";
import { fork } from "./fork.ts";
import { printable } from "./text.ts";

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

/** Work that has no value yet. */
export type PendingWork = PromiseLike<unknown> | Effect.Effect<unknown, unknown, unknown>;

/** Whether work is a Promise or an Effect. For `undefined` and other primitives this is one comparison or two. */
export function isPending(work: unknown): work is PendingWork {
  if (work === undefined || (typeof work !== "object" && typeof work !== "function")) return false;
  return isPromiseLike(work) || Effect.isEffect(work);
}

/** Hears how work ended. The functions are called without `this`, so one listener serves any number of calls. */
export interface WorkListener {
  /** The services for an Effect. It is not called for a Promise. */
  readonly services: () => Context.Context<never>;
  readonly value: (value: unknown) => void;
  readonly error: (error: unknown) => void;
}

/**
 * Follows work without a fiber for a Promise, and without a wait for an Effect that has none. If the work ends inside
 * this call, it returns the `Exit` and the listener hears nothing. Otherwise the listener hears once, later, and this
 * returns the fiber of an Effect, or `undefined` for a Promise.
 */
export function followWork(
  work: PendingWork,
  listener: WorkListener,
): Exit.Exit<unknown, unknown> | Fiber.Fiber<unknown, unknown> | undefined {
  if (work instanceof Promise || !Effect.isEffect(work)) {
    // A foreign thenable may call back at once or twice, which a real Promise never does.
    Promise.resolve(work).then(listener.value, listener.error);
    return undefined;
  }
  const fiber = fork(listener.services(), work);
  const exit = fiber.pollUnsafe();
  if (exit !== undefined) return exit;
  const { value, error } = listener;
  fiber.addObserver((exit) => {
    if (exit._tag === "Success") value(exit.value);
    else error(Cause.squash(exit.cause));
  });
  return fiber;
}

/** Runs the Effects that `settleWork` meets. */
export interface EffectRunner {
  /** Returns the Effect's value or throws its error, or returns a Promise if the Effect has to wait. */
  runEffect(effect: Effect.Effect<unknown, unknown, unknown>): unknown;
}

/** Returns the value of work, or a Promise of it if the work has to wait. It also runs an Effect that a Promise yields. */
export function settleWork(work: unknown, runner: EffectRunner): unknown {
  if (Effect.isEffect(work)) return runner.runEffect(work);
  return isPromiseLike(work) ? Promise.resolve(work).then((value) => settleWork(value, runner)) : work;
}

/** Whether a result is an Effect that somebody meant to run. An `Exit` and a tagged error are Effects too, but data. */
export function isUnrun(result: unknown): boolean {
  return result !== undefined && Effect.isEffect(result) && !Exit.isExit(result) && !(result instanceof Error);
}

/** The callbacks that each set of loggers has been warned of. */
const warned = new WeakMap<object, Set<string>>();
const MOST_WARNED = 1000;

/**
 * Logs a warning if a result that is thrown away is an Effect, once for each `callback`. That is a phrase such as
 * `The work of "poll"`. A hot path tests `isUnrun` before it builds the phrase.
 */
export function warnIfUnrun(services: Context.Context<never>, callback: string, result: unknown): void {
  if (!isUnrun(result)) return;
  const loggers = Context.get(services, References.CurrentLoggers);
  const callbacks = warned.get(loggers) ?? new Set();
  if (callbacks.has(callback)) return;
  if (callbacks.size >= MOST_WARNED) callbacks.clear();
  callbacks.add(callback);
  warned.set(loggers, callbacks);
  const advice = "In an async function, write `await run(effect)`. In an Effect, write `yield* effect`";
  fork(services, Effect.logWarning(`${printable(callback)} returned an Effect that never ran. ${advice}`));
}
