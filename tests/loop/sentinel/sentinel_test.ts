import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Fiber from "effect/Fiber";
import * as Scope from "effect/Scope";
import {
  AlreadyObserved,
  DuplicateChild,
  HandlingFailed,
  KilledBySentinel,
  Loop,
  ObservationCycle,
  Sentinel,
  SentinelStopped,
} from "@tidewell/core/loop";
import { advance, failsWith, settle, test } from "../../support/harness.ts";
import { gate, namesOf, Probe, refusesEach, spawnProbes } from "../fixtures.ts";

const idle = (name: string) => Loop.start(Effect.never, { name });

test("children are in order of arrival, and one that is forgotten goes on unwatched", function* () {
  const root = yield* Sentinel.start();
  const [a, b, c] = yield* Effect.forEach(["a", "b", "c"], idle);
  yield* root.observe(c, a, a);
  yield* root.observe(b, c);
  assert.deepEqual(namesOf(root), ["c", "a", "b"]);
  yield* root.forget(a, b);
  yield* b.kill("unwatched");
  yield* settle;
  yield* root.stop;
  assert.deepEqual([a.status, c.status], ["running", "stopped"]);
});

test("with no policy, one failure kills the others and ends the sentinel", function* () {
  const root = yield* Sentinel.start({ name: "root" });
  const [a, b] = yield* Effect.forEach(["a", "b"], idle);
  yield* root.observe(a, b);
  yield* a.kill("first");
  assert.equal(yield* Effect.flip(root.wait), "first");
  const killed = yield* failsWith(KilledBySentinel, b.wait);
  assert.deepEqual([killed.sentinel, killed.cause], ["root", "first"]);
});

test("a child that ends cleanly is forgotten", function* () {
  const root = yield* Sentinel.start();
  const a = yield* idle("a");
  yield* root.observe(a);
  yield* a.stop;
  yield* root.observe(a);
  assert.deepEqual([root.children, root.status], [[], "running"]);
});

test("observing something that has failed counts as its failure", function* () {
  const [dead, alive] = [yield* Loop.start(Effect.fail("old")), yield* idle("alive")];
  yield* Effect.flip(dead.wait);
  const root = yield* Sentinel.start();
  yield* root.observe(dead, alive);
  assert.equal(yield* Effect.flip(root.wait), "old");
  assert.equal(alive.status, "stopped");
});

test("a cycle, a second sentinel or a stranger is refused, and then nothing is observed", function* () {
  const [top, middle, low] = yield* Effect.forEach(["top", "middle", "low"], (name) => Sentinel.start({ name }));
  const free = yield* idle("free");
  yield* top.observe(middle);
  yield* middle.observe(low);
  yield* failsWith(ObservationCycle, low.observe(free, top));
  yield* failsWith(ObservationCycle, top.observe(top));
  assert.equal((yield* failsWith(AlreadyObserved, top.observe(free, low))).observer, "middle");
  yield* refusesEach((stranger) => low.observe(free, stranger), [["observable", { ...free }], ["observable", null]]);
  assert.deepEqual([namesOf(top), namesOf(low)], [["middle"], []]);
});

test("a sentinel cannot observe the loop that it runs in", function* () {
  const host: Loop = yield* Loop.start(Effect.flatMap(Sentinel.start(), (inner) => inner.observe(host)));
  yield* failsWith(ObservationCycle, host.wait);
});

test("a child that is restarted by hand stays watched", function* () {
  const root = yield* Sentinel.start();
  const observed = yield* idle("observed");
  yield* root.observe(observed);
  const spawned = yield* root.spawn("spawned", Effect.never);
  yield* observed.restart;
  yield* spawned.stop;
  assert.deepEqual(namesOf(root), ["observed"]);
  yield* spawned.restart;
  yield* observed.kill("later");
  assert.equal(yield* Effect.flip(root.wait), "later");
  assert.equal(spawned.status, "stopped");
});

test("a child whose own scope closes is forgotten", function* () {
  const root = yield* Sentinel.start({ recover: () => Effect.sleep(100) });
  const scope = Scope.makeUnsafe();
  const [running, waiting] = yield* Scope.provide(Effect.forEach(["running", "waiting"], idle), scope);
  yield* root.observe(running, waiting);
  yield* waiting.kill("x");
  yield* settle;
  yield* Scope.close(scope, Exit.void);
  yield* advance(100);
  assert.deepEqual([root.children, root.status, waiting.status], [[], "running", "stopped"]);
});

test("a handler may restart the child, and trim that child's history", function* () {
  const seen: string[] = [];
  const root = yield* Sentinel.start({
    handler: async (_sentinel, child, recoverings, { run }) => {
      seen.push(`${child.name}${recoverings.length}:${recoverings.last?.reason}`);
      await run(child.restart);
      return recoverings.trim(1);
    },
  });
  const [a, b] = yield* spawnProbes(root, "ab");
  for (const [n, probe] of [a, a, a, b].entries()) yield* Effect.andThen(settle, probe.fail(n));
  yield* settle;
  assert.deepEqual([seen, a.runs, b.runs], [["a1:0", "a2:1", "a2:2", "b1:3"], 4, 2]);
});

test("a handler may stop all children and start them again", function* () {
  const root = yield* Sentinel.start({
    handler: ({ children }) =>
      Effect.andThen(Effect.forEach(children, (child) => Effect.ignore(child.stop)), () => {
        return Effect.forEach(children, (child) => child.restart);
      }),
  });
  const [a, b] = yield* Effect.forEach(["a", "b"], idle);
  yield* root.observe(a, b);
  yield* b.kill("x");
  yield* settle;
  assert.deepEqual([namesOf(root), a.status, b.status], [["a", "b"], "running", "running"]);
});

test("a child that the handler leaves down is off the list until somebody restarts it", function* () {
  const root = yield* Sentinel.start({ handler: () => {} });
  const a = yield* idle("a");
  yield* root.observe(a);
  yield* a.kill("x");
  yield* settle;
  assert.deepEqual(namesOf(root), []);
  yield* a.restart;
  assert.deepEqual(namesOf(root), ["a"]);
});

test("a handler that fails stops everything with HandlingFailed", function* () {
  const root = yield* Sentinel.start({ handler: () => Promise.reject("no") });
  const [a, b] = yield* Effect.forEach(["a", "b"], idle);
  yield* root.observe(a, b);
  yield* a.kill("x");
  const error = yield* failsWith(HandlingFailed, root.wait);
  assert.deepEqual([error.child, error.cause, b.status], ["a", "no", "stopped"]);
});

test("a second live child of an id is refused, and the id is free again after its end", function* () {
  const root = yield* Sentinel.start();
  const first = yield* root.spawn(["job", 1], Effect.never);
  assert.equal((yield* failsWith(DuplicateChild, root.spawn("job::1", Effect.never))).id, "job::1");
  yield* first.stop;
  const second = yield* root.spawn("job::1", Effect.never);
  assert.deepEqual(root.children, [second]);
});

test("a spawned child outlives the scope and the loop of its caller", function* () {
  const root = yield* Sentinel.start();
  const caller = yield* root.spawn("caller", root.spawn("child", Effect.never));
  yield* caller.wait;
  assert.deepEqual(root.children.map(({ name, status }) => [name, status]), [["child", "running"]]);
});

test("spawn waits until the child is ready, and fails if the child does before that", function* () {
  const root = yield* Sentinel.start();
  const door = gate();
  const spawning = yield* Effect.forkChild(
    root.spawn("db", ({ ready, run, shallStop }) => door.opened.then(ready).then(() => run(shallStop)), {
      awaitReady: true,
    }),
  );
  yield* settle;
  assert.equal(spawning.pollUnsafe(), undefined);
  door.open();
  yield* Fiber.join(spawning);
  assert.equal(yield* Effect.flip(root.spawn("bad", () => Effect.fail("no"), { awaitReady: true })), "no");
  yield* settle;
  assert.deepEqual([namesOf(root), root.status], [["db"], "running"]);
});

test("the clean end of a significant child ends the sentinel, and a failure restarts it", function* () {
  const root = yield* Sentinel.start();
  const [other] = yield* spawnProbes(root, "a");
  const main = new Probe("main");
  yield* root.spawn("main", main.work, { significant: true });
  yield* Effect.andThen(settle, main.fail());
  yield* Effect.andThen(settle, main.finish);
  yield* root.wait;
  assert.deepEqual([main.runs, other.steps], [2, ["+a", "-a"]]);
});

test("a child that stops its own sentinel does not deadlock", function* () {
  const [top, low] = [yield* Sentinel.start(), yield* Sentinel.start()];
  yield* top.observe(low);
  yield* low.spawn("quitter", ({ run }) => run(top.stop));
  yield* top.wait;
  assert.equal(low.status, "stopped");
});

test("a child that is added while the sentinel stops is refused, and nothing is left running", function* () {
  const root = yield* Sentinel.start();
  yield* root.spawn("slow", new Probe("slow", [], 100).work);
  const [spawned, observed] = [new Probe("late"), yield* idle("late")];
  yield* settle;
  yield* root.requestStop;
  yield* failsWith(SentinelStopped, root.spawn("late", spawned.work));
  yield* failsWith(SentinelStopped, root.observe(observed));
  yield* advance(100);
  yield* failsWith(SentinelStopped, root.spawn("late", spawned.work));
  assert.deepEqual([spawned.runs, observed.status, namesOf(root)], [0, "stopped", ["slow"]]);
});

test("each bad option of a sentinel and of spawn is refused by name", function* () {
  const handler = () => {};
  yield* refusesEach(Sentinel.start, [
    ["name", { name: 5 }],
    ["handler", { handler: 5 }],
    ["recover", { recover: "1 second" }],
    ["recover", { handler, recover: handler }],
    ["strategy", { handler, strategy: "oneForOne" }],
    ["intensity", { handler, intensity: { restarts: 1, within: 1 } }],
    ["strategy", { strategy: "one_for_all" }],
    ["intensity.restarts", { intensity: { restarts: 1.5, within: 1 } }],
    ["intensity.within", { intensity: { restarts: 1, within: NaN } }],
    ["resetAfter", { resetAfter: -1 }],
    ["restart", { restart: "permanent" }],
  ]);
  const root = yield* Sentinel.start();
  yield* refusesEach((options) => root.spawn("a", Effect.never, options), [
    ["options", null],
    ["restart", { restart: "always" }],
    ["significant", { significant: 1 }],
    ["significant", { significant: true, restart: "permanent" }],
    ["stopTimeout", { stopTimeout: -1 }],
  ]);
  yield* refusesEach((id) => root.spawn(id, Effect.never), [["id", ""], ["id", undefined]]);
  assert.deepEqual(root.children, []);
});

test("an async handler that outlasts its sentinel restarts nothing", function* () {
  for (const waitsInRun of [false, true]) {
    const door = Promise.withResolvers<void>();
    const opened = Effect.promise(() => door.promise);
    const root = yield* Sentinel.start({
      async handler(_sentinel, child, _recoverings, { run }) {
        if (!waitsInRun) await door.promise;
        await run(Effect.andThen(opened, child.restart));
      },
    });
    const probe = new Probe("a");
    const loop = yield* root.spawn("a", probe.work);
    yield* Effect.all([settle, probe.fail(), settle, root.stop]);
    door.resolve();
    yield* settle;
    assert.deepEqual([loop.status, probe.runs], ["stopped", 1]);
  }
});
