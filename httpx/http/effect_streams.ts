// `effect/Stream` would add a fifth to the time that httpx takes to load. Whoever has a stream has loaded it already.
import type * as Stream from "effect/Stream";
import { Effect, Predicate } from "../../loop/effect.ts";

const STREAM: Stream.TypeId = "~effect/Stream";

/** Whether a value is an Effect `Stream`. */
export function isStream(value: unknown): value is Stream.Stream<unknown, unknown, unknown> {
  return Predicate.hasProperty(value, STREAM);
}

/** Runs a stream, and waits for `each` before it takes the next item. */
export function forEachOfStream<A, E, R>(
  stream: Stream.Stream<A, E, R>,
  each: (item: A) => Effect.Effect<void>,
): Effect.Effect<void, E, R> {
  return Effect.flatMap(Effect.promise(() => import("effect/Stream")), ({ runForEach }) => runForEach(stream, each));
}
