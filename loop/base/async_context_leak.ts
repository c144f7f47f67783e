import { AsyncResource } from "node:async_hooks";

type AsyncContext = Record<string, unknown> | undefined;
type DenoInternals = Record<symbol, { readonly core?: { readonly getAsyncContext?: () => AsyncContext } } | undefined>;

let patched = false;

/**
 * Keeps a fiber that lives long from growing by some 400 bytes with every wait, as it does on Deno 2.9 with Effect 4.2.
 *
 * Effect makes an `AsyncResource` for each wait, and resumes inside it. Deno keeps the resource that is being run in the
 * async context, which the next resource captures, so each holds the one before it. This takes that one entry out of
 * the context, for Effect's resources alone: `AsyncLocalStorage` works as before, and `executionAsyncResource()` in a
 * fiber gives the top-level resource. There is no public way to the context. Where Deno's own is missing, or holds no
 * such entry, nothing is changed.
 */
export function patchAsyncContextLeak(): void {
  if (patched) return;
  patched = true;
  // Neither `Deno.internal` nor what it leads to has a declared type.
  const deno = (globalThis as { Deno?: unknown }).Deno as (DenoInternals & { readonly internal: symbol }) | undefined;
  const current = deno?.[deno.internal]?.core?.getAsyncContext;
  if (typeof current !== "function") return;

  const outside = current();
  const inside = new AsyncResource("probe").runInAsyncScope(current);
  const keys = Object.keys(inside ?? {}).filter((key) => inside?.[key] !== outside?.[key]);
  if (keys.length !== 1 || Object.isFrozen(inside)) return;

  const run = AsyncResource.prototype.runInAsyncScope;
  function unlinked(resume: () => unknown): unknown {
    // Each entry into a resource makes a new context, so this touches no other.
    current!()![keys[0]] = undefined;
    return resume();
  }
  AsyncResource.prototype.runInAsyncScope = function (this: AsyncResource & { type?: string }, ...parts) {
    const isFiber = this.type === "effect/Fiber" && parts.length === 1;
    return Reflect.apply(run, this, isFiber ? [unlinked, undefined, parts[0]] : parts);
  };
}
