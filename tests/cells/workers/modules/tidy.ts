import * as Effect from "effect/Effect";
import type { Behavior } from "@tidewell/core/cells";

/** A factory with a resource, whose release shows in the counter that the behavior was sent. */
export default function tidy() {
  let counter: Int32Array | undefined;
  const behavior: Behavior = { process: (event) => counter = event.payload };
  return Effect.as(Effect.addFinalizer(() => Effect.sync(() => counter && Atomics.add(counter, 0, 1))), behavior);
}
