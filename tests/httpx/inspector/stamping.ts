import * as Effect from "effect/Effect";
import type { Behavior } from "@tidewell/core/cells";

/** Passes each event on from inside a span of its own. It runs in a worker. */
export default {
  process: (event, { emit }) => Effect.withSpan(Effect.sync(() => emit(event.topic, event.payload)), "stamp"),
} satisfies Behavior;
