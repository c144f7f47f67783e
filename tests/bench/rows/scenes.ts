// Scenes must scale: ten times as many, all alive at once, may cost at most fifteen times as much.
import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import type * as Scope from "effect/Scope";
import { Scene } from "@tidewell/core/scene";
import { heapUsed } from "../../support/harness.ts";
import { compare, scaled, timed } from "../compare.ts";

type Maker = Effect.Effect<(name: string) => Effect.Effect<Scene, unknown, Scope.Scope>, unknown, Scope.Scope>;

const limits = { inactivity: "30 minutes", absolute: "8 hours" } as const;
const count = Scene.key<number>("count");
const makers: Record<string, Maker> = {
  "in a registry": Effect.map(Scene.registry({ ...limits, capacity: 1e8 }), (registry) => (name) => registry.get(name)),
  "in a scope": Effect.succeed(() => Scene.start(limits)),
};

/** Starts scenes, stores and updates a prop with a cleanup in each, and ends them all by closing their scope. */
async function live(maker: Maker, size: number): Promise<void> {
  let sum = 0;
  const cleanup = (_key: string, value: number) => sum += value;
  await Effect.runPromise(Effect.scoped(Effect.gen(function* () {
    const make = yield* maker;
    for (let n = 0; n < size; n++) {
      const scene = yield* make(`name ${n}`);
      yield* scene.store(count, 1, { cleanup });
      yield* scene.update(count, (value) => value + 1);
    }
  })));
  assert.equal(sum, 2 * size);
}

for (const [where, maker] of Object.entries(makers)) {
  await compare({
    name: `Scenes ${where}: start, store, update and stop`,
    size: 100_000,
    rounds: 5,
    sides: [
      { name: "all at once", run: (size) => timed(() => live(maker, size)) },
      // A ratio of 10 / 15 for each scene is 15 times the cost for ten times the scenes.
      { name: "a tenth as many", target: 10 / 15, run: async (size) => 10 * await timed(() => live(maker, size / 10)) },
    ],
  });
}

console.log("\nAn idle scene with both limits");
for (const [where, maker] of Object.entries(makers)) {
  const size = scaled(100_000);
  await Effect.runPromise(Effect.scoped(Effect.gen(function* () {
    const make = yield* maker;
    const before = yield* Effect.promise(heapUsed);
    for (let n = 0; n < size; n++) yield* make(`name ${n}`);
    const bytes = ((yield* Effect.promise(heapUsed)) - before) / size;
    console.log(`  ${where.padEnd(44)}${`${Math.round(bytes).toLocaleString("en")} B`.padStart(14)}`);
  })));
}
