/**
 * Whose work is running. The core learns that from the calling fiber's services: it is how `stop` does not wait for
 * itself, how a cycle of requests is found, and how a span is passed on. `async` code has no fiber, so every callback
 * runs as a `Caller`, which travels with the async context and lends its services to the calls that the callback makes.
 */
import { AsyncLocalStorage } from "node:async_hooks";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import {
  type AsyncContext,
  captureAsyncContext,
  ExitWhenIdle,
  runInAsyncContext,
  runWork,
} from "../../loop/internal.ts";
import type { Run } from "../../loop/mod.ts";

/** The services of a fiber, whatever they are. */
export type Services = Context.Context<never>;

const current = new AsyncLocalStorage<Caller>();

/** A callback of the user's, as the calls that it makes see it. */
export class Caller {
  /** The async context that the last call came from, and the one that was made of it. */
  #outer: AsyncContext;
  #inner: AsyncContext;

  constructor(
    /** Returns the callback's services, or nothing once its owner has ended. Only a call into the core asks. */
    readonly services: () => Services | undefined,
  ) {}

  /** The caller whose services are those of a context's `run`. */
  static behind(context: { readonly run: Run }): Caller {
    return new Caller(() => {
      let found: Services | undefined;
      // `run` starts its Effect before it returns, unless the owner has ended.
      context.run(Effect.contextWith((services: Services) => Effect.sync(() => void (found = services))));
      return found;
    });
  }

  /** Calls `call` as this caller. */
  once<A>(call: () => A): A {
    return current.run(this, call);
  }

  /** Like `once`, for a caller that is entered often. Making an async context costs a microsecond, so it is reused. */
  often<A>(call: () => A): A {
    const outer = captureAsyncContext();
    if (this.#inner === undefined || outer !== this.#outer) {
      this.#outer = outer;
      this.#inner = current.run(this, captureAsyncContext);
    }
    return runInAsyncContext(this.#inner, call);
  }
}

/** The services of code that is no callback of ours. What it starts lets the process end once nobody waits. */
const OUTSIDE: Services = Context.make(ExitWhenIdle, true);

/** The services for a call that the running code makes. */
export function callerServices(): Services {
  return current.getStore()?.services() ?? OUTSIDE;
}

/** An Effect that calls `call` as a caller with the running fiber's services, for callbacks that get no context. */
export function asCaller(call: () => unknown): Effect.Effect<unknown> {
  return Effect.contextWith((services: Services) => runWork(() => new Caller(() => services).once(call)));
}

/** Wraps a callback with `asCaller`. Anything else is left for the core to take or refuse. */
export function callbackAsCaller<T>(callback: T): T {
  if (typeof callback !== "function") return callback;
  // The core takes an Effect wherever it takes a Promise.
  return ((...parts: unknown[]) => asCaller(() => callback(...parts))) as T;
}
