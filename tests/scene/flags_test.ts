import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import { PropNotFound, Scene, WaitedTooLong } from "@tidewell/core/scene";
import { advance, failsWith, settle, test } from "../support/harness.ts";

test("a flag wakes all who wait for it, and stays up until unflag", function* () {
  const scene = yield* Scene.start();
  const [one, two, other] = yield* Effect.forEach(["a", "a", "b"], (topic) => Effect.forkChild(scene.waitFlag(topic)));
  yield* settle;
  yield* scene.flag("a");
  yield* Fiber.joinAll([one, two]);
  assert.equal(other.pollUnsafe(), undefined);
  Effect.runSync(scene.waitFlag("a"));
  yield* scene.unflag("a");
  yield* failsWith(WaitedTooLong, scene.waitFlag("a", { timeout: 0 }));
});

test("flag and unflag in the same tick wake those who were waiting", function* () {
  const scene = yield* Scene.start();
  const waiter = yield* Effect.forkChild(scene.waitFlag("a"));
  yield* settle;
  Effect.runSync(Effect.andThen(scene.flag("a"), scene.unflag("a")));
  yield* settle;
  assert.equal(waiter.pollUnsafe()?._tag, "Success");
});

test("a store with a flag is one step, which neither a dispose nor a stop can come into", function* () {
  const scene = yield* Scene.start();
  const waiter = yield* Effect.forkChild(scene.waitFlagAndFetch("a"));
  yield* settle;
  Effect.runSync(Effect.all([scene.store("a", 1, { flag: true }), scene.dispose("a"), scene.stop]));
  assert.equal(yield* Fiber.join(waiter), 1);
});

test("dispose leaves the flag up", function* () {
  const scene = yield* Scene.start();
  yield* scene.store("a", 1, { flag: true });
  yield* scene.dispose("a");
  yield* failsWith(PropNotFound, scene.waitFlagAndFetch("a", { timeout: 0 }));
});

test("a wait that times out fails with WaitedTooLong, and the scene and other waits go on", function* () {
  const scene = yield* Scene.start();
  const short = yield* Effect.forkChild(failsWith(WaitedTooLong, scene.waitFlag("a", { timeout: "1 second" })));
  const long = yield* Effect.forkChild(scene.waitFlagAndFetch("a", { timeout: "2 seconds" }));
  yield* advance(999);
  assert.equal(short.pollUnsafe(), undefined);
  yield* advance(1);
  const error = yield* Fiber.join(short);
  assert.deepEqual([error.topic, error.timeout], ["a", 1000]);
  yield* scene.store("a", 1, { flag: true });
  assert.equal(yield* Fiber.join(long), 1);
});

test("a chain of 10,000 waiters, each waking the next, does not overflow the stack", function* () {
  const scene = yield* Scene.start();
  for (let n = 0; n < 10_000; n++) {
    yield* Effect.forkChild(Effect.andThen(scene.waitFlag(`${n}`), scene.flag(`${n + 1}`)), { startImmediately: true });
  }
  yield* scene.flag("0");
  assert.equal((yield* Effect.exit(scene.waitFlag("10000")))._tag, "Success");
});
