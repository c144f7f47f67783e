import { AsyncLocalStorage } from "node:async_hooks";
import { type AsyncContext, captureAsyncContext, runInAsyncContext, swapAsyncContext } from "./async_context.ts";

type Mapping = Readonly<Record<symbol, unknown>>;

let keepsSymbols: boolean | undefined;

/** Whether the context is an object whose symbols an `AsyncLocalStorage` passes on when it enters a store of its own. */
function hasOpenContext(): boolean {
  if (keepsSymbols !== undefined) return keepsSymbols;
  const key = Symbol();
  const storage = new AsyncLocalStorage<true>();
  const check = (): boolean => storage.getStore() === true && current()?.[key] === true;
  const extend = (): boolean => runInAsyncContext(contextOf({ ...current(), [key]: true }), check);
  const enter = (): boolean => runInAsyncContext(contextOf({ [key]: true }), () => storage.run(true, check));
  keepsSymbols = swapAsyncContext !== undefined && storage.run(true, extend) && enter();
  return keepsSymbols;
}

// These two casts are what `hasOpenContext` checks.
function current(): Mapping | undefined {
  return captureAsyncContext() as Mapping | undefined;
}

function contextOf(mapping: Mapping): AsyncContext {
  return mapping as unknown as AsyncContext;
}

/**
 * An `AsyncLocalStorage` for a value that changes with each event. Deno's own takes five microseconds to enter, most of
 * them in the collector. So where the context is known to be a plain object, this puts its value there by itself.
 */
export class AsyncSlot<T> {
  readonly #key = Symbol();
  #storage: AsyncLocalStorage<T> | undefined;

  /** The value of the `run` from which the running code descends. */
  get(): T | undefined {
    if (this.#storage !== undefined) return this.#storage.getStore();
    return keepsSymbols ? current()?.[this.#key] as T | undefined : undefined; // Only `run` writes under the key.
  }

  /** Calls `call` with this value in the slot. An `argument` saves a hot path a closure. */
  run<A>(value: T, call: () => A): A;
  run<A, B>(value: T, call: (argument: B) => A, argument: B): A;
  run<A>(value: T, call: (argument?: unknown) => A, argument?: unknown): A {
    if (!hasOpenContext()) {
      this.#storage ??= new AsyncLocalStorage();
      return this.#storage.run(value, call, argument);
    }
    const outer = current();
    const mapping: Record<symbol, unknown> = outer === undefined || outer === null ? {} : { ...outer };
    mapping[this.#key] = value;
    return runInAsyncContext(contextOf(mapping), call, argument);
  }
}
