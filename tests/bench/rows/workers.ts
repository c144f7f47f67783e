import assert from "node:assert/strict";
import type { BehaviorSource } from "@tidewell/core/cells";
import { Workers } from "@tidewell/core/cells/workers";
import { compare, type Side } from "../compare.ts";
import { timeNetwork } from "../network.ts";
import stirring, { WORK } from "../stirring.ts";

const module = new URL("../stirring.ts", import.meta.url);
const sums = new Map<string, number>();

/** The workers are started, and the behavior is warm, before the time is taken. */
function side(name: string, topic: string, source: BehaviorSource, warmUp: number): Side {
  const events = (count: number) => Array.from({ length: count }, (_, payload) => ({ topic, payload }));
  return {
    name,
    async run(size) {
      let sum = 0;
      const took = await timeNetwork(function* (env) {
        yield* env.startCell("work", source);
        yield* env.startCell("sum", { process: (event) => void (sum += event.payload) });
        yield* env.emitAll("work", events(warmUp));
        yield* env.drain;
        yield* env.subscribe("work", "sum");
        return env.emitAll("work", events(size));
      });
      if (!sums.has(topic)) sums.set(topic, events(size).reduce((all, it) => all + WORK[topic](it.payload), 0));
      assert.equal(sum, sums.get(topic));
      return took;
    },
  };
}

await compare({
  name: "CPU-heavy work, events",
  size: 400,
  sides: [
    side("Two workers", "heavy", Workers.behavior(module, { workers: 2, prefetch: 16 }), 20),
    { ...side("One thread", "heavy", stirring, 20), target: 1.6 },
  ],
});

await compare({
  name: "Trivial work, events there and back",
  size: 200_000,
  rounds: 5,
  sides: [
    side("One worker", "trivial", Workers.behavior(module), 10_000),
    side("Two workers", "trivial", Workers.behavior(module, { workers: 2 }), 10_000),
    side("One thread", "trivial", stirring, 10_000),
  ],
});
