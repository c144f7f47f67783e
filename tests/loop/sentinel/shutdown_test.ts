import assert from "node:assert/strict";
import * as Cause from "effect/Cause";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Fiber from "effect/Fiber";
import * as Scope from "effect/Scope";
import { Loop, RestartedTooOften, RestartNonStopped, Sentinel, StopTimedOut } from "@tidewell/core/loop";
import { advance, failsWith, settle, test } from "../../support/harness.ts";
import { Probe, spawnProbes } from "../fixtures.ts";

test("one child ignores its signal: the others still stop, in reverse, and the error names it", function* () {
  const steps: string[] = [];
  const root = yield* Sentinel.start();
  yield* spawnProbes(root, "a", steps);
  yield* root.spawn("deaf", () => new Promise(() => {}), { stopTimeout: 100 });
  yield* spawnProbes(root, "b", steps);
  yield* Effect.all([settle, root.requestStop, advance(99)]);
  assert.equal(steps.join(" "), "+a +b -b");
  yield* failsWith(RestartNonStopped, root.children[2].restart);
  yield* advance(1);
  assert.equal((yield* failsWith(StopTimedOut, root.wait)).loop, "deaf");
  assert.equal(steps.join(" "), "+a +b -b -a");
});

function permutations<T>(items: T[]): T[][] {
  if (items.length === 0) return [[]];
  return items.flatMap((item, at) => permutations(items.toSpliced(at, 1)).map((rest) => [item, ...rest]));
}

for (const stopping of [false, true]) {
  test(`the tree sets the order when its scope closes, however it was started${stopping ? ", in mid-stop" : ""}`, function* () {
    for (const order of permutations(["top", "low", "a", "b", "c"])) {
      const steps: string[] = [];
      const scope = Scope.makeUnsafe();
      const sentinels: Record<string, Sentinel> = {};
      const loops: Record<string, Loop> = {};
      for (const [at, name] of order.entries()) {
        const own = Scope.provide(at % 2 ? Scope.forkUnsafe(scope) : scope);
        if (name.length > 1) sentinels[name] = yield* own(Sentinel.start({ name }));
        else loops[name] = yield* own(Loop.start(new Probe(name, steps, name === "c" ? 10 : 0).work));
      }
      yield* sentinels.low.observe(loops.a, loops.b);
      yield* sentinels.top.observe(sentinels.low, loops.c);
      yield* settle;
      if (stopping) yield* sentinels.top.requestStop;
      const closing = yield* Effect.forkChild(Scope.close(scope, Exit.void));
      yield* advance(10);
      yield* Fiber.join(closing);
      assert.equal(steps.slice(3).join(" "), "-c -b -a", `started as ${order}`);
    }
  });
}

test("a resource that was acquired before a spawn outlasts the child", function* () {
  const steps: string[] = [];
  yield* Effect.scoped(Effect.gen(function* () {
    const root = yield* Sentinel.start();
    yield* Effect.addFinalizer(() => Effect.sync(() => steps.push("-resource")));
    yield* spawnProbes(root, "a", steps);
    yield* settle;
  }));
  assert.deepEqual(steps, ["+a", "-a", "-resource"]);
});

test("a tree 10,000 deep is described, restarted, brought down by a leaf and closed", function* () {
  const depth = 10_000;
  const leaf = new Probe("leaf");
  yield* Effect.scoped(Effect.gen(function* () {
    const start = Sentinel.start({ intensity: { restarts: 0, within: 0 } });
    const root = yield* start;
    let lowest = root;
    for (let level = 1; level < depth; level++) {
      const next = yield* start;
      yield* lowest.observe(next);
      lowest = next;
    }
    yield* lowest.spawn("leaf", leaf.work);
    yield* settle;
    let levels = 0;
    for (let node = yield* root.snapshot; node.children.length > 0; node = node.children[0]) levels++;
    assert.equal(levels, depth);
    yield* Effect.all([root.restart, settle, leaf.fail()]);
    assert.match(Cause.pretty(Cause.fail(yield* failsWith(RestartedTooOften, root.wait))), /leaf broke/);
    yield* Effect.andThen(root.restart, settle);
  }));
  assert.equal(leaf.steps.join(""), "+leaf-leaf".repeat(3));
});
