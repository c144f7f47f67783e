import assert from "node:assert/strict";
import * as Cause from "effect/Cause";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import { LeaseExpired, PropNotFound, ReentrantWrite, Scene, SceneEnded } from "@tidewell/core/scene";
import { advance, failsWith, settle, test } from "../support/harness.ts";

const count = Scene.key<number>("count");
const atOnce = { startImmediately: true };
const started = Effect.tap(Scene.start(), (scene) => scene.store(count, 0));

test("1,000 concurrent updates, each with an await inside, give 1,000", function* () {
  const scene = yield* started;
  const add = scene.update(count, async (n) => n + await Promise.resolve(1));
  const results = yield* Effect.all(Array.from({ length: 1000 }, () => add), { concurrency: "unbounded" });
  assert.deepEqual([yield* scene.fetch(count), new Set(results).size], [1000, 1000]);
});

test("an update of a missing key fails with PropNotFound, unless initial is given", function* () {
  const scene = yield* Scene.start();
  yield* failsWith(PropNotFound, scene.update(count, (n) => n + 1));
  assert.equal(yield* scene.update(count, (n) => n + 1, { initial: 10 }), 11);
  assert.equal(yield* scene.update(count, (n) => Effect.succeed(n + 1), { initial: 10 }), 12);
});

test("a change that fails, throws or rejects leaves the prop as it was, and frees the key", function* () {
  const scene = yield* started;
  const boom = new Error("boom");
  const throws = (): number => assert.fail(boom);
  for (const change of [() => Effect.fail(boom), throws, () => Promise.reject(boom)]) {
    for (const key of [count, Scene.key<number>("missing")]) {
      const exit = yield* Effect.exit(scene.update(key, () => change(), { initial: 5 }));
      assert.equal(exit._tag === "Failure" && Cause.squash(exit.cause), boom);
    }
  }
  yield* failsWith(PropNotFound, scene.fetch("missing"));
  assert.equal(yield* scene.update(count, (n) => n + 1), 1);
});

test("writers wait for a change in the order they came, while readers and other keys go on", function* () {
  const scene = yield* started;
  const writers = yield* Effect.forEach([
    scene.update(count, (n) => Effect.delay(Effect.succeed(n + 1), 100)),
    scene.dispose(count),
    scene.store(count, 10),
    scene.update(count, (n) => n * 2),
  ], (write) => Effect.forkChild(write, atOnce));
  assert.equal(yield* scene.fetch(count), 0);
  yield* scene.update("other", () => 1, { initial: 0 });
  yield* advance(100);
  assert.deepEqual(yield* Fiber.joinAll(writers), [1, 1, undefined, 20]);
});

test("an update that is interrupted, waiting or running, writes nothing and frees the key", function* () {
  const scene = yield* started;
  const late = Promise.withResolvers<number>();
  const running = yield* Effect.forkChild(scene.update(count, () => late.promise), atOnce);
  const waiting = yield* Effect.forkChild(scene.update(count, () => 200), atOnce);
  const granted = yield* Effect.forkChild(scene.update(count, () => 300), atOnce);
  const last = yield* Effect.forkChild(scene.update(count, (n) => n + 1), atOnce);
  for (const fiber of [waiting, running, granted]) fiber.interruptUnsafe();
  yield* Fiber.join(last);
  late.resolve(100);
  yield* settle;
  assert.equal(yield* scene.fetch(count), 1);
});

test("the end interrupts a change before the cleanups run, and a change may stop its own scene", function* () {
  const scene = yield* Scene.start();
  const log: unknown[] = [];
  yield* scene.store(count, 0, { cleanup: (_key, n) => log.push(n) });
  const change = Effect.andThen(scene.stop, Effect.never).pipe(
    Effect.onInterrupt(() => Effect.sync(() => log.push("x"))),
  );
  yield* failsWith(SceneEnded, scene.update(count, () => change));
  yield* scene.wait;
  assert.deepEqual(log, ["x", 0]);
});

test("an Effect that writes the key that it is changing fails with ReentrantWrite", function* () {
  const scene = yield* started;
  const inner = scene.update(count, (n) => n + 1);
  const writes: Effect.Effect<unknown, unknown>[] = [
    inner,
    scene.store(count, 1),
    scene.dispose(count),
    scene.lease(count),
    Effect.timeout(inner, "1 hour"),
    scene.update("other", () => inner, { initial: 0 }),
  ];
  for (const write of writes) yield* failsWith(ReentrantWrite, scene.update(count, () => Effect.as(write, 9)));
  yield* failsWith(ReentrantWrite, scene.acquire("a", scene.store("a", 1)));
  assert.equal(yield* inner, 1);
});

test("an async change that awaits a write of its own key fails with ReentrantWrite after a second", function* () {
  const scene = yield* started;
  const outer = yield* Effect.forkChild(Effect.exit(scene.update(count, async () => {
    await Promise.resolve();
    return await Effect.runPromise(scene.update(count, (n) => n + 1));
  })));
  yield* advance("1 second");
  const exit = yield* Fiber.join(outer);
  assert(exit._tag === "Failure" && Cause.squash(exit.cause) instanceof ReentrantWrite);
  assert.equal(yield* scene.fetch(count), 0);
});

test("a write that a change sets going, and does not wait for, gets its turn", function* () {
  const scene = yield* started;
  const double = scene.update(count, (n) => n * 2);
  let loose: Promise<number> | undefined;
  yield* scene.update(count, async (n) => {
    loose = Effect.runPromise(double);
    return n + await Promise.resolve(1);
  });
  assert.equal(yield* Effect.promise(() => loose!), 2);
  yield* scene.update(count, (n) => Effect.as(scene.fork(double), n + 1));
  assert.equal(yield* scene.update(count, (n) => n), 6);
});

test("two changes that wait for each other's key are logged", function* ({ logs }) {
  const scene = yield* Scene.start();
  for (const [mine, yours] of ["ab", "ba"]) {
    yield* Effect.forkChild(scene.update(mine, () => Effect.delay(scene.store(yours, 1), 10), { initial: 0 }));
  }
  yield* advance(10);
  yield* advance("1 minute");
  assert.deepEqual(logs.map((line) => /^Warn: A change of "(.)".*writers wait/.exec(line)?.[1]).sort(), ["a", "b"]);
});

test("a lease keeps other writers waiting until it is released", function* () {
  const scene = yield* Scene.start();
  const lease = yield* scene.lease(count);
  const writer = yield* Effect.forkChild(scene.update(count, (n) => n + 1));
  yield* settle;
  yield* lease.write(10);
  assert.deepEqual([lease.held, yield* scene.fetch(count), writer.pollUnsafe()], [true, 10, undefined]);
  yield* lease.release;
  assert.equal(yield* Fiber.join(writer), 11);
  yield* failsWith(LeaseExpired, lease.write(0));
});

test("a lease that has run out cannot write, nor release its successor", function* ({ logs }) {
  const scene = yield* started;
  const first = yield* scene.lease(count, { duration: "1 minute" });
  const waiting = yield* Effect.forkChild(scene.lease(count, { duration: "1 minute" }));
  yield* advance(59_999);
  yield* first.write(1);
  yield* advance(1);
  const second = yield* Fiber.join(waiting);
  assert.equal((yield* failsWith(LeaseExpired, first.write(2))).key, "count");
  yield* first.release;
  const writer = yield* Effect.forkChild(scene.dispose(count));
  yield* advance(59_999);
  assert.deepEqual([first.held, second.held, writer.pollUnsafe()], [false, true, undefined]);
  yield* advance(1);
  assert.deepEqual([yield* Fiber.join(writer), logs], [1, []]);
});

test("a line of 20,000 writers does not overflow the stack", function* () {
  const scene = yield* started;
  const lease = yield* scene.lease(count);
  for (let n = 0; n < 20_000; n++) yield* Effect.forkChild(scene.update(count, (n) => n + 1), atOnce);
  yield* lease.release;
  assert.equal(yield* scene.dispose(count), 20_000);
});
