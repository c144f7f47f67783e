import assert from "node:assert/strict";
import * as Cause from "effect/Cause";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Fiber from "effect/Fiber";
import * as Schedule from "effect/Schedule";
import * as Scope from "effect/Scope";
import {
  Loop,
  type LoopContext,
  RestartedTooOften,
  RestartNonStopped,
  Sentinel,
  StopTimedOut,
} from "@tidewell/core/loop";
import { advance, failsWith, settle, test } from "../../support/harness.ts";
import { sized } from "../../support/size.ts";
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

test("a tree thousands deep is described, restarted, brought down by a leaf and closed", function* () {
  const depth = sized(4000, 10_000);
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

test("with stopOrder parallel, children stop side by side, in a round of restarts too", function* () {
  const steps: string[] = [];
  const root = yield* Sentinel.start({ stopOrder: "parallel", strategy: "oneForAll" });
  for (const name of "ab") yield* root.spawn(name, new Probe(name, steps, 100).work);
  const [last] = yield* spawnProbes(root, "c");
  yield* Effect.all([settle, last.fail(), advance(100)]);
  yield* Effect.all([root.requestStop, advance(100)]);
  assert.deepEqual([root.status, steps.join(" ")], ["stopped", "+a +b -b -a +a +b -b -a"]);
});

test("a child with a stopTimeout of zero is killed at once, and that is no error", function* ({ logs }) {
  const root = yield* Sentinel.start();
  const steps: string[] = [];
  yield* root.spawn("deaf", () => new Promise(() => {}), { stopTimeout: 0 });
  yield* root.spawn("busy", () => new Probe("busy", steps).work, { stopTimeout: 0 });
  yield* Effect.andThen(settle, root.stop);
  assert.deepEqual([steps, logs], [["+busy", "-busy"], []]);
});

for (
  const options of [{}, { strategy: "oneForAll" }, { handler: () => assert.fail("the handler was asked") }] as const
) {
  test(`a child whose stop by hand fails stays down, with ${Object.keys(options)[0] ?? "no policy"}`, function* () {
    const root = yield* Sentinel.start(options);
    const [sibling] = yield* spawnProbes(root, "a");
    const throws = yield* root.spawn("throws", ({ shallStop }) => Effect.andThen(shallStop, Effect.fail("late")));
    const deaf = yield* root.spawn("deaf", () => new Promise(() => {}), { stopTimeout: 10 });
    yield* Effect.all([settle, throws.requestStop, deaf.requestStop, advance(10)]);
    assert.deepEqual([throws.error, deaf.error instanceof StopTimedOut], ["late", true]);
    assert.deepEqual([root.status, root.children.length, sibling.runs], ["running", 1, 1]);
  });
}

test("a finalizer that hangs is logged by name, and shows in the snapshot until it ends", function* ({ logs }) {
  const root = yield* Sentinel.start();
  const feed = new Probe("feed", [], 60_000);
  yield* root.spawn("feed", feed.work, { recover: Schedule.forever });
  const last = yield* root.spawn("last", Effect.never, { finalizer: () => Effect.sleep(60_000) });
  const troubles = Effect.map(root.snapshot, ({ children }) => children.map((child) => child.trouble));
  yield* Effect.all([settle, feed.fail("reset"), last.requestStop, advance(5000)]);
  const lines = [
    'A finalizer of "feed" has run for over 5000 ms, after "reset"',
    'A finalizer of "last" has run for over 5000 ms',
  ];
  assert.deepEqual([yield* troubles, logs.toSorted()], [lines, lines.map((line) => `Warn: ${line}`)]);
  yield* advance(55_000);
  assert.deepEqual(yield* troubles, [undefined]);
  yield* Effect.all([root.requestStop, advance(60_000)]);
});

test("a child that ends with its own scope is logged, unless it was stopped first", function* ({ logs }) {
  const root = yield* Sentinel.start({ name: "root" });
  const start = (name: string) => Effect.tap(Loop.start(Effect.never, { name }), (loop) => root.observe(loop));
  yield* Effect.scoped(Effect.flatMap(start("quiet"), (loop) => loop.stop));
  yield* Effect.scoped(start("feed"));
  assert.equal(logs.length, 1);
  assert.match(logs[0], /^Warn: "feed" under "root" stops with the request/);
});

test("a snapshot shows which children are not ready yet", function* () {
  const root = yield* Sentinel.start();
  const work = ({ ready }: LoopContext) => Effect.andThen(Effect.map(Effect.sleep(10), ready), Effect.never);
  yield* Effect.forkChild(root.spawn("slow", work, { awaitReady: true, stopTimeout: 0 }));
  const starting = Effect.map(root.snapshot, ({ children }) => children[0].starting);
  assert.deepEqual([yield* Effect.andThen(settle, starting), yield* Effect.andThen(advance(10), starting)], [
    true,
    undefined,
  ]);
});
