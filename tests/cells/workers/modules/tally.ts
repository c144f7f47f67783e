// Uses every part of a behavior's life, to be run both in process and in a worker.
import * as Effect from "effect/Effect";
import type { Behavior } from "@tidewell/core/cells";

export default function tally(): Behavior {
  let sum = 0;
  return {
    capacity: 7,
    intensity: { restarts: 2, within: "1 hour" },
    init: ({ emit }) => Effect.acquireRelease(Effect.sync(() => sum = 100), () => Effect.sync(() => emit("released"))),
    process(event, { emit, after }) {
      if (event.topic === "sum?") return event.respond(sum);
      if (event.topic === "wait?") return after(1, () => event.respond("woken"));
      if (event.payload < 0) return Effect.fail(new RangeError(`${event.payload} is negative`));
      return Effect.map(Effect.yieldNow, () => emit("sum", sum += event.payload));
    },
    recover: async (reason, { emit }) => emit("recovered", await (reason as Error).message),
    terminate: ({ emit }) => emit("total", sum),
  };
}
