/**
 * The async context: what `AsyncLocalStorage` and OpenTelemetry read to know whose work is running.
 *
 * Promises and fibers keep their own context. A queue, a timer heap or a listener does not: its callback would run in
 * the context of whoever happened to set it going. Code that keeps a callback for later therefore captures the context
 * of the caller, or runs the callback in none.
 */
import { AsyncResource } from "node:async_hooks";

declare const brand: unique symbol;

/** A captured async context. It is opaque, and can be entered any number of times. */
export type AsyncContext = { readonly [brand]: true } | undefined;

interface DenoCore {
  readonly getAsyncContext: () => AsyncContext;
  readonly setAsyncContext: (context: AsyncContext) => void;
}

/** Deno's own access to the context. It allocates nothing, whereas an `AsyncResource` costs a microsecond there. */
function findDenoCore(): DenoCore | undefined {
  // Neither `Deno.internal` nor what it leads to has a declared type.
  const deno = (globalThis as { Deno?: unknown }).Deno as
    | (Record<symbol, { readonly core?: DenoCore } | undefined> & { readonly internal: symbol })
    | undefined;
  const core = deno?.[deno.internal]?.core;
  return typeof core?.getAsyncContext === "function" && typeof core.setAsyncContext === "function" ? core : undefined;
}

const core = findDenoCore();
const get = core?.getAsyncContext;
const set = core?.setAsyncContext;

/** Without Deno's access, "no context" is the one in which this module was loaded. */
const atLoad = core ? undefined : newResource();

function newResource(): AsyncResource {
  return new AsyncResource("tidewell");
}

/** Returns the context of the running code. */
export function captureAsyncContext(): AsyncContext {
  // Only `runInAsyncContext` looks inside, and it makes the same choice.
  return get ? get() : newResource() as unknown as AsyncContext;
}

/** Calls `call` in a captured context, or in none if that is `undefined`. An `argument` saves a hot path a closure. */
export function runInAsyncContext<A>(context: AsyncContext, call: () => A): A;
export function runInAsyncContext<A, T>(context: AsyncContext, call: (argument: T) => A, argument: T): A;
export function runInAsyncContext<A>(context: AsyncContext, call: (argument?: unknown) => A, argument?: unknown): A {
  if (get === undefined || set === undefined) {
    const resource = (context ?? atLoad) as AsyncResource; // As `captureAsyncContext` made it.
    // Node before 24 keeps stores on the resource itself, so each call gets a copy that it may write to.
    return resource.runInAsyncScope(newResource).runInAsyncScope(call, undefined, argument);
  }
  const outer = get();
  set(context);
  try {
    return call(argument);
  } finally {
    set(outer);
  }
}

/** Calls `call` where no `AsyncLocalStorage` has a store. */
export function runWithoutAsyncContext<A>(call: () => A): A;
export function runWithoutAsyncContext<A, T>(call: (argument: T) => A, argument: T): A;
export function runWithoutAsyncContext<A>(call: (argument?: unknown) => A, argument?: unknown): A {
  return runInAsyncContext(undefined, call, argument);
}

/**
 * Where the runtime can switch contexts without a callback, as Deno can, this enters `context` and returns the one that
 * it replaced. Call it again with that one, in a `finally`. Where it is `undefined`, use `runInAsyncContext`.
 */
export const swapAsyncContext: ((context: AsyncContext) => AsyncContext) | undefined = get && set && ((context) => {
  const outer = get();
  if (outer !== context) set(context);
  return outer;
});
