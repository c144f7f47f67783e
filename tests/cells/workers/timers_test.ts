import assert from "node:assert/strict";
import { Cells } from "@tidewell/core/cells";
import { Workers } from "@tidewell/core/cells/workers";
import { liveTest, until } from "../../support/harness.ts";
import { numbers, range, recorder } from "../fixtures.ts";
import { inline, shared } from "./fixtures.ts";

liveTest("a timer in a worker waits for earlier events that the worker has not been given yet", function* () {
  const module = inline(`export default {
    async process({ topic, payload }, { after, emit }) {
      if (topic === "n") return emit("n", payload);
      while (Atomics.load(payload, 0) === 0) await new Promise((resolve) => setTimeout(resolve, 1));
      after(0, () => emit("n", "timer"));
      await new Promise((resolve) => setTimeout(resolve, 20));
    },
  }`);
  const env = yield* Cells.environment();
  const [sink, gate] = [recorder(), shared()];
  yield* env.startCell("work", Workers.behavior(module, { prefetch: 1 }));
  yield* env.startCell("sink", sink);
  yield* env.subscribe("work", "sink");
  yield* env.emit("work", "arm", gate);
  yield* env.emitAll("work", numbers(5));
  Atomics.store(gate, 0, 1);
  yield* until(() => sink.seen.length === 6);
  assert.deepEqual(sink.seen, [...range(5), "timer"]);
});
