import assert from "node:assert/strict";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import { StopTimedOut } from "@tidewell/core/loop";
import { CleanupFailed, PropAlreadyExists, PropNotFound, Scene, SceneEnded, SceneFull } from "@tidewell/core/scene";
import { advance, failsWith, settle, test } from "../support/harness.ts";

test("store refuses a taken key, and the caller still owns the value", function* () {
  const scene = yield* Scene.start();
  const cleaned: unknown[] = [];
  const cleanup = (_key: string, value: number) => cleaned.push(value);
  yield* scene.store("a", 1, { cleanup });
  assert.equal((yield* failsWith(PropAlreadyExists, scene.store("a", 2, { cleanup, flag: true }))).key, "a");
  assert.equal(yield* scene.fetch("a"), 1);
  assert.equal((yield* Effect.flip(scene.waitFlag("a", { timeout: 0 })))._tag, "WaitedTooLong");
  yield* scene.stop;
  yield* failsWith(SceneEnded, scene.store("b", 3, { cleanup }));
  assert.deepEqual(cleaned, [1]);
});

test("fetch and dispose of a missing key fail with PropNotFound", function* () {
  const scene = yield* Scene.start();
  assert.equal((yield* failsWith(PropNotFound, scene.fetch("a"))).key, "a");
  assert.equal((yield* failsWith(PropNotFound, scene.dispose("b"))).key, "b");
  assert.doesNotMatch((yield* failsWith(PropNotFound, scene.fetch("\n".repeat(1e5)))).message, /\n|.{300}/);
});

test("dispose removes the prop, waits for its cleanup and gives the latest value", function* () {
  const scene = yield* Scene.start();
  const cleaned: unknown[] = [];
  const count = Scene.key<number>("count");
  yield* scene.store(count, 1, { cleanup: async (key, value) => cleaned.push(key, await Promise.resolve(value)) });
  yield* scene.update(count, (n) => n + 1);
  assert.equal(yield* scene.dispose("count"), 2);
  assert.deepEqual(cleaned, ["count", 2]);
  yield* failsWith(PropNotFound, scene.fetch(count));
  yield* scene.stop;
  assert.equal(cleaned.length, 2);
});

test("undefined is a value like any other", function* () {
  const scene = yield* Scene.start();
  yield* scene.store("a", undefined);
  yield* failsWith(PropAlreadyExists, scene.store("a", 1));
  assert.equal(yield* scene.fetch("a"), undefined);
  assert.equal(yield* scene.update("a", (value) => value, { initial: 5 }), undefined);
  assert.equal(yield* scene.dispose("a"), undefined);
  assert.equal(yield* scene.update("a", (value) => String(value), { initial: undefined }), "undefined");
});

test("__proto__, constructor and the empty string are ordinary keys", function* () {
  const scene = yield* Scene.start();
  for (const key of ["__proto__", "constructor", ""]) {
    yield* failsWith(PropNotFound, scene.fetch(key));
    yield* scene.store(Scene.key(key), key, { flag: true });
    assert.equal(yield* scene.waitFlagAndFetch(key), key);
    assert.equal(yield* scene.dispose(key), key);
  }
});

test("cleanups run one after another, newest first, and stop waits for them", function* () {
  const scene = yield* Scene.start();
  const log: string[] = [];
  const cleanup = (key: string) =>
    Effect.gen(function* () {
      log.push(`begin ${key}`);
      yield* Effect.sleep(100);
      log.push(`end ${key}`);
    });
  for (const key of ["a", "b", "c"]) yield* scene.store(key, 0, { cleanup });
  yield* scene.update("a", () => 1);
  const first = yield* Effect.forkChild(scene.stop);
  yield* advance(150);
  const second = yield* Effect.forkChild(scene.stop);
  yield* advance(100);
  assert.deepEqual([scene.status, first.pollUnsafe(), second.pollUnsafe()], ["finishing", undefined, undefined]);
  yield* advance(50);
  yield* Fiber.joinAll([first, second]);
  assert.deepEqual(log, ["begin c", "end c", "begin b", "end b", "begin a", "end a"]);
});

test("a cleanup that fails skips no other, and CleanupFailed names every key that failed", function* ({ logs }) {
  const scene = yield* Scene.start();
  let cleaned = 0;
  yield* scene.store("fine", 0, { cleanup: () => cleaned++ });
  yield* scene.store("throws", 0, { cleanup: () => assert.fail("thrown") });
  yield* scene.store("rejects", 0, { cleanup: () => Promise.reject("rejected") });
  yield* scene.store("fails", 0, { cleanup: () => Effect.fail("failed") });
  const error = yield* failsWith(CleanupFailed, scene.stop);
  assert.deepEqual(error.keys, ["fails", "rejects", "throws"]);
  assert.deepEqual(error.errors.slice(0, 2), ["failed", "rejected"]);
  assert.match(error.message, /"fails".*"rejects".*"throws".*thrown/);
  assert.deepEqual([cleaned, scene.error, logs], [1, error, []]);
});

test("a cleanup that hangs is given up after a timeout, and named", function* () {
  const scene = yield* Scene.start({ cleanupTimeout: "2 seconds" });
  let cleaned = 0;
  yield* scene.store("fine", 0, { cleanup: () => cleaned++ });
  yield* scene.store("promise", 0, { cleanup: () => new Promise(() => {}) });
  yield* scene.store("effect", 0, { cleanup: () => Effect.uninterruptible(Effect.never) });
  const stopping = yield* Effect.forkChild(failsWith(CleanupFailed, scene.stop));
  yield* advance(2000);
  yield* advance(1999);
  assert.equal(cleaned, 0);
  yield* advance(1);
  const error = yield* Fiber.join(stopping);
  assert.deepEqual([cleaned, error.keys], [1, ["effect", "promise"]]);
  assert(error.cause instanceof StopTimedOut);
});

test("a dispose whose cleanup fails or hangs says so, and the scene goes on without the prop", function* () {
  const scene = yield* Scene.start();
  yield* scene.store("a", 0, { cleanup: () => Effect.fail("no") });
  yield* scene.store("b", 0, { cleanup: () => Effect.never });
  assert.deepEqual((yield* failsWith(CleanupFailed, scene.dispose("a"))).keys, ["a"]);
  const disposing = yield* Effect.forkChild(failsWith(CleanupFailed, scene.dispose("b")));
  yield* advance("5 seconds");
  assert.deepEqual((yield* Fiber.join(disposing)).keys, ["b"]);
  yield* failsWith(PropNotFound, scene.fetch("a"));
  yield* scene.stop;
});

test("an interrupted dispose still cleans up, and a failure that nobody hears is logged", function* ({ logs }) {
  const scene = yield* Scene.start();
  yield* scene.store("a", 0, { cleanup: () => Effect.delay(Effect.fail("late"), 100) });
  const disposing = yield* Effect.forkChild(scene.dispose("a"));
  yield* settle;
  yield* Fiber.interrupt(disposing);
  yield* advance(100);
  assert.match(logs.join(), /dispose failed.*"a".*late/);
});

test("a failed cleanup is logged when an earlier error wins", function* ({ logs }) {
  const scene = yield* Scene.start();
  yield* scene.store("a", 0, { cleanup: () => Effect.fail("no") });
  yield* scene.abort("first");
  assert.equal(yield* Effect.flip(scene.wait), "first");
  assert.match(logs.join(), /CleanupFailed.*"a"/);
});

for (const ending of ["stop", "timeout"]) {
  for (const disposeAt of [50, 100, 150]) {
    test(`a dispose at ${disposeAt} ms that races with a ${ending} at 100 ms cleans up once`, function* () {
      const scene = yield* Scene.start({ absolute: ending === "timeout" ? 100 : 0 });
      let finished = 0;
      yield* scene.store("a", 0, { cleanup: () => Effect.delay(Effect.sync(() => finished++), 200) });
      yield* Effect.forkChild(Effect.delay(scene.dispose("a"), disposeAt));
      if (ending === "stop") yield* Effect.forkChild(Effect.delay(scene.stop, 100));
      const atTheEnd = yield* Effect.forkChild(Effect.map(Effect.exit(scene.wait), () => finished));
      for (let step = 0; step < 12; step++) yield* advance(50);
      assert.deepEqual([yield* Fiber.join(atTheEnd), finished], [1, 1]);
    });
  }
}

for (const trigger of ["stop", "dispose"]) {
  for (const style of ["an Effect", "an async function"]) {
    test(`a cleanup that is ${style} can call the scene during ${trigger}, with no deadlock`, function* () {
      const scene = yield* Scene.start();
      const seen: string[] = [];
      const calls = Effect.gen(function* () {
        yield* Effect.yieldNow;
        yield* scene.stop;
        for (const call of [scene.fetch("a"), scene.store("b", 1), scene.waitFlag("c"), scene.wait]) {
          seen.push((yield* Effect.flip<unknown, Error, never>(call)).name);
        }
      });
      const later = async () => {
        await new Promise((resolve) => setTimeout(resolve));
        await Effect.runPromise(calls);
      };
      yield* scene.store("a", 0, { cleanup: () => style === "an Effect" ? calls : later() });
      yield* trigger === "stop" ? scene.stop : scene.dispose("a");
      yield* scene.wait;
      assert.deepEqual(seen, Array(4).fill("SceneEnded"));
    });
  }
}

test("a stop from outside waits, even when a cleanup is what woke its caller", function* () {
  const scene = yield* Scene.start();
  const other = yield* Scene.start();
  const outsider = yield* Effect.forkChild(Effect.andThen(other.waitFlag("go"), scene.stop));
  yield* scene.store("a", 0, { cleanup: () => Effect.andThen(other.flag("go"), Effect.sleep(100)) });
  yield* settle;
  yield* Effect.forkChild(scene.stop);
  yield* advance(99);
  assert.equal(outsider.pollUnsafe(), undefined);
  yield* advance(1);
  yield* Fiber.join(outsider);
});

test("a cleanup has the services of the caller who stored it", function* () {
  const Bin = Context.Service<unknown[]>("Bin");
  const bin: unknown[] = [];
  const scene = yield* Scene.start();
  const cleanup = (key: string) => Effect.map(Effect.service(Bin), (bin) => bin.push(key));
  yield* Effect.provideService(scene.store("a", 0, { cleanup }), Bin, bin);
  yield* scene.stop;
  assert.deepEqual(bin, ["a"]);
});

test("50,000 cleanups do not overflow the stack", function* () {
  const scene = yield* Scene.start();
  let next = 50_000;
  for (let n = 0; n < 50_000; n++) yield* scene.store(`${n}`, n, { cleanup: (_, n) => assert.equal(n, --next) });
  yield* scene.stop;
  assert.equal(next, 0);
});

test("no way of writing takes a scene past maxKeys, and a refusal changes nothing", function* () {
  const scene = yield* Scene.start({ maxKeys: 1 });
  const closed: string[] = [];
  const resource = Effect.addFinalizer(() => Effect.sync(() => closed.push("resource")));
  const slow = yield* Effect.forkChild(scene.update("slow", () => Effect.sleep(10), { initial: 0 }));
  yield* Effect.andThen(settle, scene.store("a", 1));
  yield* advance(10);
  const writes = [
    Fiber.join(slow),
    scene.store("b", 2, { cleanup: () => closed.push("value") }),
    scene.update("b", () => 2, { initial: 0 }),
    scene.acquire("b", resource),
    Effect.flatMap(scene.lease("c"), (lease) => lease.write(2)),
  ];
  for (const write of writes) assert.equal((yield* failsWith(SceneFull, write)).limit, "props");
  assert.equal(yield* scene.update("a", () => 3), 3);

  yield* Effect.all([scene.dispose("a"), scene.flag("up"), scene.flag("up")]);
  for (const raise of [scene.flag("b"), scene.store("b", 2, { flag: true })]) {
    assert.equal((yield* failsWith(SceneFull, raise)).limit, "flags");
  }
  yield* failsWith(PropNotFound, scene.fetch("b"));
  yield* Effect.all([scene.unflag("up"), scene.store("b", 2, { flag: true }), scene.stop]);
  assert.deepEqual(closed, ["resource"]);
});
