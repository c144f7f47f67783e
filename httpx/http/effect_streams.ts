// Reads an Effect `Stream` without importing `effect/Stream`, which would add a fifth to the time that httpx takes to
// load. It calls what `Stream.runForEach` calls. Where a stream is not built that way, it loads the module after all.
import type * as Stream from "effect/Stream";
import { Cause, Effect, Predicate, Pull, type Scope } from "../../loop/effect.ts";

const STREAM: Stream.TypeId = "~effect/Stream";

type Transform<A, E, R> = (
  upstream: Pull.Pull<never>,
  scope: Scope.Scope,
) => Effect.Effect<Pull.Pull<ReadonlyArray<A>, E>, E, R>;

/** Whether a value is an Effect `Stream`. */
export function isStream(value: unknown): value is Stream.Stream<unknown, unknown, unknown> {
  return Predicate.hasProperty(value, STREAM);
}

/** Runs a stream, and waits for `each` before it takes the next item. */
export function forEachOfStream<A, E, R>(
  stream: Stream.Stream<A, E, R>,
  each: (item: A) => Effect.Effect<void>,
): Effect.Effect<void, E, R> {
  const channel = stream.channel as { readonly transform?: Transform<A, E, R> } | undefined; // Its type hides that.
  if (typeof channel?.transform !== "function") {
    const load = Effect.promise(() => import("effect/Stream"));
    return Effect.flatMap(load, ({ runForEach }) => runForEach(stream, each));
  }
  const eachOf = (items: ReadonlyArray<A>) => Effect.forEach(items, (item) => each(item), { discard: true });
  const read = Effect.scopedWith((scope) =>
    Effect.flatMap(channel.transform!(Cause.done(), scope), (pull) => {
      return Pull.catchDone(Effect.forever(Effect.flatMap(pull, eachOf), { disableYield: true }), () => Effect.void);
    })
  );
  return read as Effect.Effect<void, E, R>; // The compiler cannot take `Done` out of an `E` that it does not know.
}
