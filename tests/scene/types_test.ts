import assert from "node:assert/strict";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import type { InvalidOption } from "@tidewell/core/loop";
import {
  type PropAlreadyExists,
  type PropNotFound,
  type ReentrantWrite,
  Scene,
  type SceneError,
  type SceneFull,
  type SceneKey,
} from "@tidewell/core/scene";
import { test } from "../support/harness.ts";

type Same<A, B> = [A, B] extends [B, A] ? true : false;
type Refusal = SceneError | InvalidOption;

/** Compiles only if the effect has exactly these types. */
function has<A, E, R>() {
  return <A2, E2, R2>(
    _effect: Effect.Effect<A2, E2, R2>,
    ..._proof: Same<[A, E, R], [A2, E2, R2]> extends true ? [] : [never]
  ) => {};
}

class Db extends Context.Service<Db, { readonly rows: number }>()("Db") {}
const query: Effect.Effect<number, "down", Db> = Effect.map(Effect.service(Db), (db) => db.rows);
const count = Scene.key<number>("count");

test("a typed key refuses a wrong value", function* () {
  const scene = yield* Scene.start();
  const lease = yield* scene.lease(count);
  // @ts-expect-error: a string is no number.
  scene.store(count, "one");
  // @ts-expect-error: the cleanup gets a number.
  scene.store(count, 1, { cleanup: (_key: string, value: string) => value });
  // @ts-expect-error: the change gives a string.
  scene.update(count, (n) => `${n}`);
  // @ts-expect-error: so does its Promise.
  scene.update(count, (n) => Promise.resolve(`${n}`));
  // @ts-expect-error: so does its Effect.
  scene.update(count, (n) => Effect.succeed(`${n}`));
  // @ts-expect-error: the change forgets to return.
  scene.update(count, () => {});
  // @ts-expect-error: the initial value is a string.
  scene.update(count, (n) => n, { initial: "0" });
  // @ts-expect-error: the resource is a string.
  scene.acquire(count, Effect.succeed("one"));
  // @ts-expect-error: the lease is on a number.
  lease.write("one");
  // @ts-expect-error: a key cannot be widened.
  count satisfies SceneKey<number | string>;

  has<number, PropNotFound | Refusal, never>()(scene.fetch(count));
  has<unknown, PropNotFound | Refusal, never>()(scene.fetch("count"));
  const state = Scene.key<"open" | "paid">("state");
  const cart = Scene.key<{ items: string[]; kind: "gift" | "own" }>("cart");
  yield* scene.store(cart, { items: [], kind: "own" });
  yield* scene.update(cart, (old) => ({ ...old, kind: "gift" }));
  yield* scene.update(cart, (old) => ({ ...old, items: [...old.items, "tea"] }));
  yield* scene.update(cart, (old) => Promise.resolve({ ...old, items: [] }));
  yield* scene.update(cart, (old) => Effect.succeed({ ...old, items: ["tea"] }));
  yield* scene.update(Scene.key<string[]>("list"), (old) => [...old, "tea"], { initial: [] });
  yield* scene.update(state, () => "paid", { initial: "open" });
  yield* scene.update(state, async (old) => await Promise.resolve(old) === "paid" ? "open" : "paid");
  assert.equal(yield* scene.fetch(state), "open");
});

test("the errors and services of changes, resources, cleanups and forked work reach the caller", function* () {
  const scene = yield* Scene.start();
  const changed = scene.update(count, () => query);
  has<number, "down" | PropNotFound | SceneFull | ReentrantWrite | Refusal, Db>()(changed);
  has<unknown, "down" | PropNotFound | SceneFull | ReentrantWrite | Refusal, Db>()(
    scene.update("untyped", () => query),
  );
  has<number, "down" | PropNotFound | SceneFull | ReentrantWrite | Refusal, Db>()(
    scene.update(count, (n) => n > 0 ? n : query),
  );
  const acquired = scene.acquire(count, Effect.acquireRelease(query, () => Effect.void));
  has<number, "down" | PropAlreadyExists | SceneFull | ReentrantWrite | Refusal, Db>()(acquired);
  const stored = scene.store("name", "ada", { cleanup: (_key, name) => Effect.as(query, name.length) });
  has<void, PropAlreadyExists | SceneFull | ReentrantWrite | Refusal, Db>()(stored);
  const forked = scene.fork(Effect.andThen(Effect.scope, query));
  has<Fiber.Fiber<number, "down">, Refusal, Db>()(forked);
  has<Fiber.Fiber<string, never>, Refusal, never>()(scene.fork(() => Promise.resolve("done")));
  has<number, PropNotFound | SceneFull | ReentrantWrite | Refusal, never>()(
    scene.update(count, (n) => Promise.resolve(n)),
  );

  const all = Effect.all([acquired, changed, stored, Effect.flatMap(forked, Fiber.join)]);
  assert.deepEqual(yield* Effect.provideService(all, Db, { rows: 3 }), [3, 3, undefined, 3]);
});
