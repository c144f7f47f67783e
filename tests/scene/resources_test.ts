import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import { CleanupFailed, PropAlreadyExists, PropNotFound, Scene, SceneEnded } from "@tidewell/core/scene";
import { advance, failsWith, settle, test } from "../support/harness.ts";

function resource(log: string[], name: string) {
  const open = Effect.sync(() => (log.push(`open ${name}`), name));
  return Effect.acquireRelease(open, () => Effect.sync(() => log.push(`close ${name}`)));
}

test("a resource outlives its caller's scope, and closes at dispose or in its turn at the end", function* () {
  const scene = yield* Scene.start();
  const log: string[] = [];
  yield* Effect.scoped(scene.acquire("a", resource(log, "a"), { flag: true }));
  yield* scene.store("b", 0, { cleanup: () => log.push("close b") });
  yield* scene.acquire("c", resource(log, "c"));
  yield* scene.acquire("d", resource(log, "d"));
  assert.deepEqual([yield* scene.waitFlagAndFetch("a"), yield* scene.dispose("c")], ["a", "c"]);
  yield* scene.stop;
  assert.deepEqual(log.slice(3), ["close c", "close d", "close b", "close a"]);
});

test("of two who acquire one key at once, only one opens anything", function* () {
  const scene = yield* Scene.start();
  const log: string[] = [];
  yield* Effect.forkChild(scene.acquire("a", Effect.delay(resource(log, "1"), 10)));
  const second = yield* Effect.forkChild(failsWith(PropAlreadyExists, scene.acquire("a", resource(log, "2"))));
  yield* advance(10);
  yield* Fiber.join(second);
  assert.deepEqual(log, ["open 1"]);
});

test("a resource that is half open is closed on a failure, an interruption and the end", function* () {
  const scene = yield* Scene.start();
  const log: string[] = [];
  const half = (name: string) => scene.acquire("a", Effect.andThen(resource(log, name), Effect.never));
  assert.equal(yield* Effect.flip(scene.acquire("a", Effect.andThen(resource(log, "1"), Effect.fail("no")))), "no");
  yield* Fiber.interrupt(yield* Effect.forkChild(half("2"), { startImmediately: true }));
  yield* failsWith(PropNotFound, scene.fetch("a"));
  const third = yield* Effect.forkChild(failsWith(SceneEnded, half("3")), { startImmediately: true });
  yield* scene.stop;
  assert.deepEqual(log, ["open 1", "close 1", "open 2", "close 2", "open 3", "close 3"]);
  yield* Fiber.join(third);
});

test("a resource that finishes opening after the end is closed before the scene is over", function* () {
  const scene = yield* Scene.start();
  const log: string[] = [];
  yield* Effect.forkChild(scene.acquire("a", Effect.uninterruptible(Effect.delay(resource(log, "a"), 100))));
  yield* settle;
  const stopped = yield* Effect.forkChild(Effect.map(scene.stop, () => [...log]));
  yield* advance(100);
  assert.deepEqual(yield* Fiber.join(stopped), ["open a", "close a"]);
});

test("forked work ends with the scene, before the cleanups", function* ({ logs }) {
  const scene = yield* Scene.start();
  const log: string[] = [];
  yield* scene.fork(Effect.andThen(resource(log, "effect"), scene.waitFlag("never")));
  yield* scene.fork(async ({ run, signal }) => {
    await run(resource(log, "async"));
    await run(Effect.never).finally(() => log.push(`aborted ${signal.aborted}`));
  });
  yield* scene.fork(() => Effect.runPromise(scene.waitFlag("never")));
  yield* scene.store("a", 0, { cleanup: () => log.push("cleanup") });
  yield* settle;
  yield* scene.stop;
  assert.deepEqual([log.slice(2), logs], [["close effect", "aborted true", "close async", "cleanup"], []]);
});

test("forked work gives its result, and its failure is logged while the scene goes on", function* ({ logs }) {
  const scene = yield* Scene.start();
  assert.equal(yield* Fiber.join(yield* scene.fork(() => Promise.resolve(7))), 7);
  assert.equal(yield* Effect.flip(Fiber.join(yield* scene.fork(Effect.fail("no"), { name: "mail" }))), "no");
  assert.match(logs.join(), /"mail" failed in scene.*no/);
  assert.equal(scene.status, "active");
});

test("forked work that will not end is given up, and named", function* () {
  const scene = yield* Scene.start();
  yield* scene.fork(() => new Promise(() => {}), { name: "deaf" });
  const stopping = yield* Effect.forkChild(failsWith(CleanupFailed, scene.stop));
  yield* advance("5 seconds");
  assert.deepEqual((yield* Fiber.join(stopping)).keys, ["deaf"]);
});

test("forked work can stop its own scene, even in its first step", function* () {
  for (const style of ["effect", "async"]) {
    const scene = yield* Scene.start();
    const stop = async ({ run }: { run: (effect: typeof scene.stop) => Promise<void> }) => await run(scene.stop);
    yield* style === "effect" ? scene.fork(Effect.andThen(scene.stop, Effect.never)) : scene.fork(stop);
    yield* scene.wait;
    assert.equal(scene.error, undefined);
  }
});
