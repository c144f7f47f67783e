import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import { RegistryClosed, RegistryFull, Scene, SceneEvicted, SceneTimeout } from "@tidewell/core/scene";
import { advance, failsWith, test } from "../support/harness.ts";

test("two callers who ask for one new name at once get one scene", function* () {
  const registry = yield* Scene.registry();
  const [one, two] = yield* Effect.all([registry.get("__proto__"), registry.get("__proto__")], { concurrency: 2 });
  assert.equal(one, two);
  assert.notEqual(one, yield* registry.get(""));
  assert.equal(registry.size, 2);
});

test("find never makes a scene, and an ended scene is forgotten", function* () {
  const registry = yield* Scene.registry();
  assert.equal(yield* registry.find("a"), undefined);
  const scene = yield* registry.get("a");
  assert.equal(yield* registry.find("a"), scene);
  yield* scene.stop;
  assert.deepEqual([yield* registry.find("a"), registry.size], [undefined, 0]);
});

test("a name whose scene is finishing gets a fresh scene, which outlasts the old one", function* () {
  const registry = yield* Scene.registry({ capacity: 1, absolute: 1000 });
  const old = yield* registry.get("a");
  yield* old.store("slow", 0, { cleanup: () => Effect.sleep(100) });
  yield* old.abort("gone");
  const fresh = yield* registry.get("a");
  assert.deepEqual([old.status, fresh.status], ["finishing", "active"]);
  yield* advance(100);
  assert.deepEqual([old.status, (yield* registry.find("a")) === fresh], ["over", true]);
  yield* advance(900);
  yield* failsWith(SceneTimeout, fresh.wait);
});

test("a full registry refuses new names and serves old ones, and the snapshot counts it all", function* () {
  const registry = yield* Scene.registry({ capacity: 3, inactivity: 1000 });
  const [, , c] = yield* Effect.forEach("abc", (name) => registry.get(name));
  assert.equal((yield* failsWith(RegistryFull, registry.get("d"))).capacity, 3);
  yield* advance(600);
  yield* registry.get("a");
  yield* c.stop;
  yield* advance(600);
  yield* registry.find("a");
  yield* advance(600);
  yield* registry.get("d");
  const counts = { capacity: 3, live: 2, made: 4, ended: 2, timedOut: 1, evicted: 0, refused: 1 };
  assert.deepEqual(yield* registry.snapshot, counts);
});

test("a registry that evicts ends the scene that was least recently used", function* () {
  const registry = yield* Scene.registry({ capacity: 3, whenFull: "evict" });
  const [a, b, c] = yield* Effect.forEach("abc", (name) => registry.get(name));
  const gone: string[] = [];
  for (const [name, scene] of Object.entries({ a, b, c })) {
    yield* scene.store(name, 0, { cleanup: (n) => gone.push(n) });
  }
  yield* registry.find("b");
  yield* a.fetch("a");
  for (const name of "def") yield* registry.get(name);
  yield* failsWith(SceneEvicted, c.wait);
  assert.deepEqual([gone, registry.size, (yield* registry.snapshot).evicted], [["c", "b", "a"], 3, 3]);
});

test("the cleanup of an evicted scene can ask for the name that evicted it", function* () {
  const registry = yield* Scene.registry({ capacity: 1, whenFull: "evict" });
  let seen: unknown;
  yield* (yield* registry.get("a")).store("a", 0, { cleanup: () => Effect.map(registry.get("b"), (b) => seen = b) });
  assert.equal(yield* registry.get("b"), seen);
});

test("closing the scope stops all scenes at once, and waits for those that were finishing too", function* () {
  const closing = yield* Effect.forkChild(Effect.scoped(Effect.gen(function* () {
    const registry = yield* Scene.registry();
    const scenes = yield* Effect.forEach("abc", (name) => registry.get(name));
    for (const [n, scene] of scenes.entries()) yield* scene.store("a", 0, { cleanup: () => Effect.sleep(300 - n) });
    yield* scenes[0].abort("early");
    return { registry, scenes };
  })));
  yield* advance(299);
  assert.equal(closing.pollUnsafe(), undefined);
  yield* advance(1);
  const { registry, scenes } = yield* Fiber.join(closing);
  assert.deepEqual(scenes.map((scene) => scene.status), ["over", "over", "over"]);
  yield* failsWith(RegistryClosed, registry.get("a"));
});

test("limits still work after the registry has been empty", function* () {
  const registry = yield* Scene.registry({ inactivity: 100 });
  let scene = yield* registry.get("a");
  for (let round = 0; round < 3; round++) {
    const next = yield* Effect.forkChild(Effect.andThen(Effect.exit(scene.wait), registry.get("a")));
    yield* advance(100);
    scene = yield* Fiber.join(next);
  }
  assert.equal((yield* registry.snapshot).timedOut, 3);
});

test("a flood of failed cleanups does not flood the log, and no name is in it", function* ({ logs }) {
  const registry = yield* Scene.registry({ absolute: 100 });
  for (let n = 0; n < 500; n++) {
    yield* (yield* registry.get(`secret${n}`)).store("a", 0, { cleanup: () => Effect.fail("no") });
  }
  yield* advance(100);
  assert.equal(logs.length, 10);
  assert.doesNotMatch(logs.join(), /secret/);
});
