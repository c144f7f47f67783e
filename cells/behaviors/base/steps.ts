import * as Cause from "effect/Cause";
import * as Effect from "effect/Effect";
import { isPromiseLike, runWork } from "../../../loop/internal.ts";
import type { Untyped } from "../../api/protocol.ts";

// These chain a behavior's callbacks. While the callbacks are synchronous they are plain calls; from the first Promise
// or Effect on they give an Effect, which the cell waits for.

/** Whether work is a Promise or an Effect, and so has no value yet. */
export function isPending(work: unknown): boolean {
  return isPromiseLike(work) || Effect.isEffect(work);
}

/** Calls `next` with the value of `work`. */
export function andThen(work: unknown, next: (value: Untyped) => unknown): unknown {
  return isPending(work) ? Effect.flatMap(runWork(() => work), (value) => runWork(() => next(value))) : next(work);
}

/** Calls `call` for each item, one after another. */
export function inTurn<T>(items: ReadonlyArray<T>, call: (item: T, index: number) => unknown, from = 0): unknown {
  for (let index = from; index < items.length; index++) {
    const work = call(items[index], index);
    if (isPending(work)) return andThen(work, () => inTurn(items, call, index + 1));
  }
}

/** Calls `call`, and `handle` if it throws, rejects or fails. */
export function orElse(call: () => unknown, handle: (reason: unknown) => unknown): unknown {
  let work: unknown;
  try {
    work = call();
  } catch (reason) {
    return handle(reason);
  }
  if (!isPending(work)) return work;
  return Effect.catchCause(runWork(() => work), (cause) => runWork(() => handle(Cause.squash(cause))));
}
