import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { KilledBySentinel, Loop, type LoopContext, RestartedTooOften, Sentinel } from "@tidewell/core/loop";
import { advance, failsWith, heapUsed, liveTest, settle, test } from "../../support/harness.ts";
import { sized } from "../../support/size.ts";
import { namesOf, Probe, spawnProbes } from "../fixtures.ts";

const ROUNDS = { oneForOne: "-b +b", oneForAll: "-b -d -c -a +a +b +c +d", restForOne: "-b -d -c +b +c +d" } as const;

for (const strategy of ["oneForOne", "oneForAll", "restForOne"] as const) {
  test(`${strategy} stops in reverse and starts in order: ${ROUNDS[strategy]}`, function* () {
    const steps: string[] = [];
    const [, b] = yield* spawnProbes(yield* Sentinel.start({ strategy }), "abcd", steps);
    yield* settle;
    steps.length = 0;
    yield* b.fail();
    yield* settle;
    assert.equal(steps.join(" "), ROUNDS[strategy]);
  });
}

for (const strategy of ["oneForAll", "restForOne"] as const) {
  test(`two failures in one tick make one round under ${strategy}`, function* () {
    const root = yield* Sentinel.start({ strategy, intensity: { restarts: 1, within: "1 hour" } });
    const probes = yield* spawnProbes(root, "abc");
    yield* settle;
    yield* probes[2].fail();
    yield* probes[0].fail();
    yield* settle;
    assert.deepEqual([root.status, ...probes.map(({ runs }) => runs)], ["running", 2, 2, 2]);
  });
}

test("each child has its own backoff, and one child's delay holds up no other", function* () {
  const [a, b] = yield* spawnProbes(yield* Sentinel.start({ recover: Schedule.exponential(100, 10) }), "ab");
  yield* Effect.andThen(settle, a.fail());
  yield* advance(100);
  yield* a.fail();
  yield* b.fail();
  yield* advance(100);
  assert.deepEqual([a.runs, b.runs], [2, 2]);
  yield* advance(899);
  assert.equal(a.runs, 2);
  yield* advance(1);
  assert.equal(a.runs, 3);
});

test("under restForOne, a later child's delay does not hold up an earlier child", function* () {
  const root = yield* Sentinel.start({ strategy: "restForOne", recover: Schedule.exponential(100, 10) });
  const probes = yield* spawnProbes(root, "abc");
  yield* Effect.andThen(settle, probes[1].fail());
  yield* Effect.andThen(advance(100), probes[1].fail());
  yield* Effect.andThen(settle, probes[0].fail());
  yield* advance(100);
  assert.deepEqual(probes.map(({ runs }) => runs), [2, 2, 2]);
  yield* advance(900);
  assert.deepEqual(probes.map(({ runs }) => runs), [2, 3, 3]);
});

test("a child that fails once a day gets the shortest delay each time", function* () {
  const [a] = yield* spawnProbes(yield* Sentinel.start({ recover: Schedule.exponential(100) }), "a");
  for (let day = 1; day <= 7; day++) {
    yield* Effect.andThen(advance("1 day"), a.fail());
    yield* advance(100);
    assert.equal(a.runs, day + 1);
  }
});

test("the default intensity is 5 restarts in 5 seconds", function* () {
  const root = yield* Sentinel.start({ name: "root" });
  const [a, b] = yield* spawnProbes(root, "ab");
  for (let n = 0; n < 10; n++) yield* Effect.andThen(advance(1001), a.fail());
  yield* advance(5001);
  for (let n = 0; n < 5; n++) yield* Effect.andThen(settle, (n % 2 ? a : b).fail());
  yield* settle;
  assert.equal(root.status, "running");
  yield* a.fail("last");
  const error = yield* failsWith(RestartedTooOften, root.wait);
  assert.deepEqual([error.sentinel, error.child, error.cause], ["root", "a", "last"]);
  assert(root.children[1].error instanceof KilledBySentinel);
});

test("with a schedule there is no intensity, and the sentinel gives up when the schedule ends", function* () {
  let runs = 0;
  const root = yield* Sentinel.start({ recover: Schedule.recurs(20) });
  yield* root.observe(yield* Loop.start(Effect.suspend(() => Effect.fail(++runs))));
  assert.equal((yield* failsWith(RestartedTooOften, root.wait)).cause, 21);
});

test("a sentinel that gives up is restarted by its own, and restarts its children with a new history", function* () {
  const steps: string[] = [];
  const top = yield* Sentinel.start({ strategy: "oneForOne" });
  const low = yield* Sentinel.start({ intensity: { restarts: 1, within: "1 hour" } });
  yield* top.observe(low);
  const [a] = yield* spawnProbes(low, "abc", steps);
  for (let n = 0; n < 3; n++) yield* Effect.andThen(settle, a.fail());
  yield* settle;
  assert.equal(steps.join(" "), "+a +b +c -a +a -a -c -b +a +b +c -a +a");
});

test("transient, permanent and temporary children are restarted as their names say", function* () {
  const expected = { transient: [2, 1], permanent: [2, 2], temporary: [1, 1] };
  for (const restart of ["transient", "permanent", "temporary"] as const) {
    const root = yield* Sentinel.start();
    const probes = yield* spawnProbes(root, "ab", [], { restart });
    yield* Effect.all([settle, probes[0].fail(), probes[1].finish, settle]);
    assert.deepEqual(probes.map(({ runs }) => runs), expected[restart]);
    assert.deepEqual(namesOf(root), probes.filter(({ runs }) => runs === 2).map(({ name }) => name));
  }
});

test("a temporary child sets off no round, and comes back from none", function* () {
  const root = yield* Sentinel.start({ strategy: "oneForAll" });
  const [a] = yield* spawnProbes(root, "a");
  const [b, c] = yield* spawnProbes(root, "bc", [], { restart: "temporary" });
  yield* Effect.all([settle, b.fail(), settle]);
  assert.equal(a.runs, 1);
  yield* Effect.andThen(a.fail(), settle);
  assert.deepEqual([a.runs, c.steps.at(-1), namesOf(root)], [2, "-c", ["a"]]);
});

test("on a restart too, a child starts only when the one before it is ready", function* () {
  const root = yield* Sentinel.start({ strategy: "restForOne" });
  const slow = ({ ready, shallStop }: LoopContext) => Effect.andThen(Effect.map(Effect.sleep(100), ready), shallStop);
  yield* Effect.forkChild(root.spawn("db", slow, { awaitReady: true }));
  yield* advance(100);
  const [user] = yield* spawnProbes(root, "u");
  yield* settle;
  for (const cause of [root.children[0].kill("x"), Effect.forkChild(root.restart)]) {
    const { runs } = user;
    yield* cause;
    yield* advance(99);
    assert.equal(user.runs, runs);
    yield* advance(1);
    assert.equal(user.runs, runs + 1);
  }
});

test("a stop of the child or of the sentinel during a one-hour backoff is final", function* () {
  const root = yield* Sentinel.start({ recover: Schedule.spaced("1 hour") });
  const [a, b] = yield* spawnProbes(root, "ab");
  yield* Effect.all([settle, a.fail(), settle, root.children[0].requestStop, advance("2 hours")]);
  assert.deepEqual(namesOf(root), ["b"]);
  yield* Effect.all([b.fail(), settle, root.stop, advance("2 hours")]);
  assert.deepEqual([a.runs, b.runs], [1, 1]);
});

test("a restart by hand during a backoff takes the place of the sentinel's", function* () {
  const root = yield* Sentinel.start({ recover: Schedule.spaced("1 hour") });
  const probe = new Probe("a");
  const loop = yield* root.spawn("a", probe.work);
  yield* Effect.all([settle, probe.fail(), settle, loop.restart, advance("2 hours")]);
  assert.deepEqual(probe.steps, ["+a", "-a", "+a"]);
});

liveTest("a crash loop under a sentinel starves no timer, and floods neither heap nor log", function* ({ logs }) {
  let runs = 0;
  const began = performance.now();
  const root = yield* Sentinel.start({ recover: Schedule.forever });
  yield* root.spawn("crash", Effect.suspend(() => Effect.fail(++runs)));
  const heapAt = Effect.fnUntraced(function* (count: number) {
    while (runs < count) yield* Effect.sleep(1);
    return yield* Effect.promise(heapUsed);
  });
  const before = yield* heapAt(3000);
  const growth = (yield* heapAt(sized(9000, 18_000))) - before;
  assert(growth < sized(1.5e6, 3e6), `the heap grew by ${growth} bytes`);
  assert(logs.length <= 10 * Math.ceil((performance.now() - began) / 1000));
});
