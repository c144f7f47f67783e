// These chain a behavior's callbacks. While the callbacks are synchronous they are plain calls; from the first Promise
// or Effect on they give an Effect, which the cell waits for.
import { Cause, Effect } from "../../../loop/effect.ts";
import { isPending, isUnrun, runWork, warnIfUnrun } from "../../../loop/internal.ts";
import type { Untyped } from "../../api/protocol.ts";

/** Calls `next` with the value of `work`. `callback` names the work in a warning, should that value be an Effect. */
export function andThen(work: unknown, next: (value: Untyped) => unknown, callback?: string): unknown {
  return isPending(work) ? whenSettled(work, next, callback) : next(work);
}

/** The part of `andThen` for pending work. A hot path tests `isPending` itself, and so makes no closure for a value. */
export function whenSettled(
  work: unknown,
  next: (value: Untyped) => unknown,
  callback = "A callback of a built-in behavior",
): Effect.Effect<unknown, unknown, unknown> {
  return Effect.flatMap(runWork(() => work), (value) => {
    const rest = runWork(() => next(value));
    if (!isUnrun(value)) return rest;
    return Effect.withFiber((fiber) => {
      warnIfUnrun(fiber.context, callback, value);
      return rest;
    });
  });
}

/** Calls `call` for each item, one after another. */
export function inTurn<T>(
  items: ReadonlyArray<T>,
  call: (item: T, index: number) => unknown,
  callback?: string,
  from = 0,
): unknown {
  for (let index = from; index < items.length; index++) {
    const work = call(items[index], index);
    if (isPending(work)) return whenSettled(work, () => inTurn(items, call, callback, index + 1), callback);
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
