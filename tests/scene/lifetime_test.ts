import assert from "node:assert/strict";
import * as Clock from "effect/Clock";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import { InvalidOption } from "@tidewell/core/loop";
import { Scene, SceneEnded, SceneTimeout } from "@tidewell/core/scene";
import { OnFailedShutdown } from "../../loop/internal.ts";
import { isScene, onSceneEnd, openScene } from "../../scene/internal.ts";
import { advance, failsWith, liveTest, settle, test } from "../support/harness.ts";

test("a scene has a UUID, and goes from active over finishing to over", function* () {
  const scene = yield* Scene.start();
  assert.match(scene.id, /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/);
  assert.equal(scene.id, scene.id);
  assert.notEqual(scene.id, (yield* Scene.start()).id);
  const seen = [scene.status];
  yield* scene.store("a", 0, { cleanup: () => seen.push(scene.status) });
  yield* scene.stop;
  yield* scene.stop;
  yield* scene.wait;
  assert.deepEqual([...seen, scene.status, scene.error], ["active", "finishing", "over", undefined]);
});

test("abort does not wait, and the first error wins", function* () {
  const scene = yield* Scene.start();
  yield* scene.store("a", 0, { cleanup: () => Effect.sleep(100) });
  yield* scene.abort("first");
  yield* scene.abort("second");
  assert.deepEqual([scene.status, scene.error], ["finishing", "first"]);
  yield* advance(100);
  assert.deepEqual([yield* Effect.flip(scene.wait), yield* Effect.flip(scene.stop)], ["first", "first"]);
});

test("an abort after the end changes nothing", function* () {
  const scene = yield* Scene.start();
  yield* scene.stop;
  yield* scene.abort("late");
  assert.equal(scene.error, undefined);
});

test("closing the scope stops the scene, and waits for its cleanups", function* () {
  let cleaned = false;
  const cleanup = async () => cleaned = await Promise.resolve(true);
  const scene = yield* Effect.scoped(Effect.tap(Scene.start(), (scene) => scene.store("a", 0, { cleanup })));
  assert.deepEqual([scene.status, cleaned], ["over", true]);
});

test("a cleanup that fails as the scope closes is logged once, and fails the shutdown", function* ({ logs }) {
  const named = Effect.flatMap(Scene.registry(), (registry) => registry.get("name"));
  let failed = 0;
  for (const start of [Scene.start(), named]) {
    const use = Effect.tap(start, (scene) => scene.store("a", 0, { cleanup: () => Effect.fail("no") }));
    yield* Effect.provideService(Effect.scoped(use), OnFailedShutdown, () => void failed++);
  }
  assert.deepEqual([failed, logs.length], [2, 2]);
});

for (const error of [undefined, new Error("aborted")]) {
  test(`after the end, every call and waiter fails with ${error ? "the error" : "SceneEnded"}`, function* () {
    const scene = yield* Scene.start();
    const lease = yield* scene.lease("held");
    const waiting: Effect.Effect<unknown, unknown>[] = [
      scene.waitFlag("a"),
      scene.waitFlagAndFetch("a", { timeout: 100 }),
      scene.store("held", 1),
      scene.lease("held"),
      scene.update("b", () => new Promise(() => {}), { initial: 0 }),
      scene.update("b", () => 1),
      scene.acquire("c", Effect.never),
    ];
    const fibers = yield* Effect.forEach(waiting, (call) => Effect.forkChild(Effect.flip(call)));
    yield* settle;
    yield* error ? scene.abort(error) : scene.stop;
    const calls = [scene.fetch("a"), scene.dispose("a"), scene.flag("a"), scene.unflag("a"), lease.write(1)];
    const later = yield* Effect.forEach([...waiting, ...calls, scene.fork(() => {})], (call) => Effect.flip(call));
    for (const seen of [...yield* Fiber.joinAll(fibers), ...later]) {
      assert(error ? seen === error : seen instanceof SceneEnded && seen.scene === scene.id);
    }
  });
}

const ACTIVITY: Record<string, (scene: Scene) => Effect.Effect<unknown, unknown>> = {
  storing: (scene) => scene.store("b", 0),
  fetching: (scene) => scene.fetch("a"),
  updating: (scene) => scene.update("a", () => 1),
  disposing: (scene) => scene.dispose("a"),
  flagging: (scene) => scene.flag("a"),
  unflagging: (scene) => scene.unflag("a"),
  "starting a wait, but not staying in it,": (scene) => Effect.forkChild(scene.waitFlag("a")),
};

for (const [name, act] of Object.entries(ACTIVITY)) {
  test(`${name} counts as activity`, function* () {
    const scene = yield* Scene.start({ inactivity: "1 second" });
    yield* scene.store("a", 0);
    yield* advance(600);
    yield* act(scene);
    yield* advance(999);
    assert.equal(scene.status, "active");
    yield* advance(1);
    const error = yield* failsWith(SceneTimeout, scene.wait);
    assert.deepEqual([error.limit, error.timeout], ["inactivity", 1000]);
  });
}

test("the absolute limit ends a scene that is in use", function* () {
  const scene = yield* Scene.start({ inactivity: 300, absolute: 1000 });
  for (let step = 0; step < 5; step++) {
    yield* scene.flag("a");
    yield* advance(200);
  }
  assert.equal((yield* failsWith(SceneTimeout, scene.wait)).limit, "absolute");
});

test("a limit of zero is none, and one beyond what a timer holds is kept", function* () {
  const none = yield* Scene.start({ inactivity: 0, absolute: "0 seconds" });
  const long = yield* Scene.start({ absolute: "60 days" });
  yield* advance("59 days");
  assert.equal(long.status, "active");
  yield* advance("1 day");
  assert.deepEqual([none.status, long.status], ["active", "over"]);
});

test("the scenes of one scope keep their limits when others end", function* () {
  yield* (yield* Scene.start({ absolute: 50 })).stop;
  const [early, stopped, late] = yield* Effect.forEach([100, 150, 200], (absolute) => Scene.start({ absolute }));
  yield* stopped.stop;
  yield* advance(100);
  assert.deepEqual([early.status, late.status], ["over", "active"]);
  yield* advance(100);
  assert.deepEqual([stopped.error, late.status], [undefined, "over"]);
});

liveTest("limits work on the real clock, and leave no timer behind", function* () {
  const long = yield* Scene.start({ absolute: "60 days" });
  const short = yield* Scene.start({ inactivity: 5, absolute: "1 hour" });
  yield* failsWith(SceneTimeout, short.wait);
  assert.equal(long.status, "active");
});

test("activity sets no timer", function* () {
  const clock = yield* Clock.Clock;
  let sleeps = 0;
  const counting: Clock.Clock = { ...clock, sleep: (duration) => (sleeps++, clock.sleep(duration)) };
  const scene = yield* Effect.provideService(Scene.start({ inactivity: "1 hour" }), Clock.Clock, counting);
  for (let step = 0; step < 20; step++) yield* Effect.andThen(advance(10), scene.flag("a"));
  assert.equal(sleeps, 1);
});

test("each bad option is refused by name, and changes nothing", function* () {
  const scene = yield* Scene.start();
  const bad = (value: unknown) => value as never;
  const cases: [string, Effect.Effect<unknown, unknown>][] = [
    ["inactivity", Effect.scoped(Scene.start({ inactivity: -1 }))],
    ["absolute", Effect.scoped(Scene.start({ absolute: NaN }))],
    ["cleanupTimeout", Effect.scoped(Scene.start({ cleanupTimeout: 0 }))],
    ["idle", Effect.scoped(Scene.start(bad({ idle: 5 })))],
    ["options", Effect.scoped(Scene.start(bad(null)))],
    ["capacity", Effect.scoped(Scene.registry({ capacity: 0 }))],
    ["whenFull", Effect.scoped(Scene.registry({ whenFull: bad("drop") }))],
    ["absolute", Effect.scoped(Scene.registry({ absolute: bad("soon") }))],
    ["name", Effect.scoped(Effect.flatMap(Scene.registry(), (registry) => registry.get(bad(undefined))))],
    ["key", scene.fetch(bad(null))],
    ["key", scene.store(bad(7), bad(0))],
    ["topic", scene.flag(bad(undefined))],
    ["cleanup", scene.store("a", 0, { cleanup: bad("close") })],
    ["flag", scene.store("a", 0, { flag: bad(1) })],
    ["change", scene.update("a", bad(5), { initial: 0 })],
    ["timeout", scene.waitFlag("a", { timeout: -5 })],
    ["duration", scene.lease("a", { duration: Infinity })],
    ["resource", scene.acquire("a", bad(5))],
    ["work", scene.fork(bad(Promise.resolve()) as () => void)],
  ];
  for (const [option, call] of cases) assert.equal((yield* failsWith(InvalidOption, call)).option, option);
  assert.throws(() => Scene.key(bad(5)), InvalidOption);
  yield* scene.store("a", 0);
});

test("onSceneEnd tells of the end before the cleanups, unless it was taken off", function* ({ logs }) {
  const scene = openScene(yield* Effect.context<never>());
  assert.deepEqual([scene, { ...scene }, null].map(isScene), [true, false, false]);
  const seen: unknown[] = [];
  const listener = (error: unknown) => seen.push(error);
  yield* scene.store("a", 0, { cleanup: () => seen.push("cleanup") });
  onSceneEnd(scene, () => assert.fail("a broken listener"));
  onSceneEnd(scene, listener);
  onSceneEnd(scene, listener)();
  yield* scene.abort("gone");
  onSceneEnd(scene, listener);
  assert.deepEqual(seen, ["gone", "cleanup", "gone"]);
  assert.match(logs.join(), /a broken listener/);
});
