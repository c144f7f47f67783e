/**
 * Whose work is running. The core learns that from the calling fiber's services: it is how `stop` does not wait for
 * itself, how a cycle of requests is found, and how a span is passed on. `async` code has no fiber, so every callback
 * runs as a `Caller`, which travels with the async context and lends its services to the calls that the callback makes.
 */
import { Context, Effect } from "../../loop/effect.ts";
import { AsyncSlot, ExitWhenIdle, runWork } from "../../loop/internal.ts";
import type { Run } from "../../loop/mod.ts";

/** The services of a fiber, whatever they are. */
export type Services = Context.Context<never>;

const current = new AsyncSlot<Caller>();

/** A callback of the user's, as the calls that it makes see it. */
export interface Caller {
  /** Returns the callback's services, or nothing once its owner has ended. Only a call into the core asks. */
  services(): Services | undefined;
  /** Is told when its wait for the end of a part is over. */
  sawEnd?(): void;
}

/** The caller whose services are those of a context's `run`. */
export class ContextCaller implements Caller {
  constructor(readonly context: { readonly run: Run }) {}

  services(): Services | undefined {
    let found: Services | undefined;
    // `run` starts its Effect before it returns, unless the owner has ended.
    this.context.run(Effect.contextWith((services: Services) => Effect.sync(() => void (found = services))));
    return found;
  }
}

/** Calls `call` as this caller. */
export function callAs<A>(caller: Caller, call: () => A): A {
  return current.run(caller, call);
}

/** The services of code that is no callback of ours. What it starts lets the process end once nobody waits. */
const OUTSIDE: Services = Context.make(ExitWhenIdle, true);

/** The services for a call that the running code makes. */
export function callerServices(): Services {
  return current.get()?.services() ?? OUTSIDE;
}

/** Waits for the end of a part, and tells the running code's caller of it. */
export async function awaitEnd(end: Promise<void>): Promise<void> {
  const caller = current.get();
  try {
    await end;
  } finally {
    caller?.sawEnd?.();
  }
}

/** An Effect that calls `call` as a caller with the running fiber's services, for callbacks that get no context. */
export function asCaller(call: () => unknown): Effect.Effect<unknown> {
  return Effect.contextWith((services: Services) => runWork(() => callAs({ services: () => services }, call)));
}

/** Wraps a callback with `asCaller`. Anything else is left for the core to take or refuse. */
export function callbackAsCaller<T>(callback: T): T {
  if (typeof callback !== "function") return callback;
  // The core takes an Effect wherever it takes a Promise.
  return ((...parts: unknown[]) => asCaller(() => callback(...parts))) as T;
}
