import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import { Scene, SceneTimeout, WaitedTooLong } from "@tidewell/core/scene";
import { failsWith, liveTest } from "../support/harness.ts";

/** Lets time pass while no timer can fire. */
const block = Effect.sync(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 120));

for (const limit of ["inactivity", "absolute"]) {
  liveTest(`a scene past its ${limit} limit cannot be used, though its timer is late`, function* () {
    const [scene, changed] = yield* Effect.replicateEffect(Scene.start({ [limit]: 100 }), 2);
    const sessions = yield* Scene.registry({ [limit]: 100 });
    const old = yield* sessions.get("ada");
    yield* failsWith(SceneTimeout, changed.update("key", () => Effect.runSync(block), { initial: "ok" }));
    yield* failsWith(SceneTimeout, scene.store("key", 1));
    assert.deepEqual([yield* sessions.find("ada"), old.status], [undefined, "over"]);
  });
}

liveTest("a flag that goes up after a wait's timeout comes too late", function* () {
  const scene = yield* Scene.start();
  const wait = yield* Effect.forkChild(scene.waitFlag("paid", { timeout: 100 }), { startImmediately: true });
  yield* Effect.andThen(block, scene.flag("paid"));
  yield* failsWith(WaitedTooLong, Fiber.join(wait));
});
