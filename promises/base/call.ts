import { setImmediate } from "node:timers/promises";
import { Cause, Context, type Effect, Exit, type Fiber, Scope } from "../../loop/effect.ts";
import { fork, keepAlive, knownOptions, registerOf, runInline } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { addCallSite } from "./call_site.ts";
import { callerServices, type Services } from "./caller.ts";
import type { WaitOptions } from "./plain.ts";

/** An Effect of the core. This entry's interfaces state its types. */
export type Call<A = unknown> = Effect.Effect<A, unknown, unknown>;

/** Starts an Effect now, and returns a Promise of its outcome. If `signal` aborts, the Promise rejects with its reason. */
export function call<A>(effect: Call<A>, signal?: AbortSignal, services: Services = callerServices()): Promise<A> {
  if (signal !== undefined) {
    if (!(signal instanceof AbortSignal)) return Promise.reject(new InvalidOption("signal", "an AbortSignal", signal));
    if (signal.aborted) return Promise.reject(signal.reason);
  }
  // Most calls of an environment are over at once, and need no fiber.
  const rest = runInline(effect, services);
  if (isSuccess(rest)) return resolved(rest.value);
  const register = signal === undefined ? registerOf(rest) : undefined;
  if (register !== undefined) return outcomeOf(register as Observe<A>, signal); // It gives what the Effect gives.
  const fiber = fork(services, rest, signal && { signal });
  const exit = fiber.pollUnsafe();
  if (exit?._tag === "Success") return resolved(exit.value);
  return outcomeOf(exit ?? observeAwake(fiber), signal);
}

let pending = 0;
let letGo: (() => void) | undefined;

/** Keeps the process alive while a call waits. The timers of housekeeping, such as a session's expiry, do not. */
function observeAwake<A>(fiber: Fiber.Fiber<A, unknown>): Observe<A> {
  return (resume) => {
    if (pending === 0) letGo = keepAlive();
    pending++;
    fiber.addObserver((exit) => {
      pending--;
      if (pending === 0) letGo?.();
      resume(exit);
    });
  };
}

/** Reads the tag alone, which is quicker than `Exit.isExit`. */
function isSuccess<A>(effect: Call<A>): effect is Exit.Success<A> {
  return (effect as { readonly _tag?: unknown })._tag === "Success";
}

/** After so many results the next waits for a turn of the event loop, so that a loop of calls cannot shut out I/O. */
const CALLS_IN_A_TURN = 4096;
let calls = 0;
let turn: Promise<void> | undefined;

/** The results that come during the wait share it, so that none overtakes another. */
function resolved<A>(value: A): Promise<A> {
  calls++;
  if (calls < CALLS_IN_A_TURN) return Promise.resolve(value);
  turn ??= setImmediate().then(() => {
    calls = 0;
    turn = undefined;
  });
  return turn.then(() => value);
}

/** Like `call`, for a method whose only option is `signal`. */
export async function wait<A>(effect: Call<A>, options: WaitOptions = {}): Promise<A> {
  knownOptions(options, ["signal"]);
  return await call(effect, options.signal);
}

/** Calls `resume` with an outcome, once there is one. */
type Observe<A> = (resume: (exit: Exit.Exit<A, unknown>) => void) => unknown;

/** It is `async` so that the engine knows who awaits it, which is where `addCallSite` gets the user's line. */
async function outcomeOf<A>(source: Observe<A> | Exit.Exit<A, unknown>, signal: AbortSignal | undefined): Promise<A> {
  const exit = typeof source === "function" ? await new Promise(source) : source;
  if (exit._tag === "Success") return exit.value;
  if (!Cause.hasInterruptsOnly(exit.cause)) throw addCallSite(Cause.squash(exit.cause));
  throw signal?.aborted ? signal.reason : new DOMException("The call was interrupted", "AbortError");
}

/** The options without `signal`, which the core's calls do not know. Any other value is left for the core to refuse. */
export function withoutSignal<O>(options: O): O {
  if (typeof options !== "object" || options === null || !("signal" in options)) return options;
  return { ...options, signal: undefined };
}

/** Runs an Effect in a new scope, and hands that to `keep` with the result. A failure closes the scope. */
export async function start<A, B>(
  effect: Call<A>,
  keep: (started: A, scope: Scope.Closeable) => B,
  signal?: AbortSignal,
): Promise<B> {
  const scope = Scope.makeUnsafe();
  try {
    return keep(await call(effect, signal, Context.add(callerServices(), Scope.Scope, scope)), scope);
  } catch (error) {
    await call(Scope.close(scope, Exit.fail(error)));
    throw error;
  }
}

/** Closes a scope that `start` made, and waits for what it holds to end. */
export function close(scope: Scope.Closeable): Promise<void> {
  return call(Scope.close(scope, Exit.void));
}
