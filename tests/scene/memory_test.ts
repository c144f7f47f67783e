import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import type * as Scope from "effect/Scope";
import { Scene } from "@tidewell/core/scene";
import { onSceneEnd } from "../../scene/internal.ts";
import { heapUsed, liveTest } from "../support/harness.ts";
import { sized } from "../support/size.ts";

const STEPS = sized(10_000, 1_000_000);
const BATCH = 500;

/** Runs `step` in concurrent batches, and asserts that after a warm-up no step leaves anything behind. */
function* staysFlat(step: (n: number) => Effect.Effect<unknown, unknown, Scope.Scope>) {
  let next = 0;
  const batch = Effect.forEach(Array(BATCH).fill(0), () => step(next++), { concurrency: BATCH, discard: true });
  while (next < 5000) yield* batch;
  const before = yield* Effect.promise(heapUsed);
  while (next < 5000 + STEPS) {
    yield* batch;
    // The heap settles higher the longer the collector stays away, so it is called at a steady pace.
    if (next % 20_000 === 0) yield* Effect.promise(heapUsed);
  }
  const growth = (yield* Effect.promise(heapUsed)) - before;
  // Fibers that only yield grow the heap by over a byte each. Anything kept for each step takes at least eight.
  assert(growth < 500_000 + 2 * STEPS, `the heap grew by ${growth} bytes`);
}

liveTest("memory stays flat while waits time out", function* () {
  const scene = yield* Scene.start();
  yield* staysFlat((n) => Effect.flip(scene.waitFlag(`topic ${n}`, { timeout: 1 })));
});

liveTest("memory stays flat while scenes end under one scope", function* () {
  yield* staysFlat((n) =>
    Effect.gen(function* () {
      const scene = yield* Scene.start({ inactivity: "1 hour" });
      yield* scene.store("a", n, { cleanup: () => {} });
      yield* n % 2 ? scene.stop : scene.abort("gone");
    })
  );
});

liveTest("memory stays flat while a registry evicts", function* () {
  const registry = yield* Scene.registry({ capacity: 100, whenFull: "evict", inactivity: "1 hour" });
  yield* staysFlat((n) => registry.get(`name ${n}`));
});

liveTest("memory stays flat while one scene is written, leased, forked into and listened to", function* () {
  const scene = yield* Scene.start();
  yield* staysFlat((n) =>
    Effect.gen(function* () {
      yield* scene.update(`${n}`, () => Promise.resolve(n), { initial: 0 });
      yield* (yield* scene.lease(`${n}`)).release;
      yield* scene.dispose(`${n}`);
      yield* scene.fork(Effect.void);
      onSceneEnd(scene, () => {})();
    })
  );
});
