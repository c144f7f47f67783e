import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Fiber from "effect/Fiber";
import * as Schedule from "effect/Schedule";
import { MaxOpsBeforeYield } from "effect/Scheduler";
import * as Scope from "effect/Scope";
import { Loop, LoopPanicked, RestartNonStopped, ScopeClosed, StopTimedOut } from "@tidewell/core/loop";
import { advance, failsWith, heapUsed, liveTest, settle, test } from "../support/harness.ts";
import { sized } from "../support/size.ts";
import { gate, Probe, refusesEach } from "./fixtures.ts";

test("a stop straight after the start still runs the finalizer once", function* () {
  let finalized = 0;
  const loop = yield* Loop.start(Effect.never, { finalizer: () => finalized++ });
  yield* loop.stop;
  yield* loop.stop;
  assert.deepEqual([loop.status, finalized], ["stopped", 1]);
});

test("a schedule sets the delays, and the loop fails with the last reason when it ends", function* () {
  let runs = 0;
  const loop = yield* Loop.start(() => Promise.reject(new Error(`run ${++runs}`)), {
    recover: Schedule.max([Schedule.spaced("1 second"), Schedule.recurs(2)]),
  });
  yield* advance(999);
  assert.equal(runs, 1);
  yield* advance(1);
  assert.equal(runs, 2);
  yield* advance(1000);
  assert.match((yield* failsWith(LoopPanicked, loop.wait)).message, /run 3/);
});

test("work that ignores its signal fails the stop by name", function* () {
  const loop = yield* Loop.start(() => new Promise(() => {}), { name: ["shop", "deaf"] });
  yield* settle;
  const stopping = yield* Effect.forkChild(loop.stop);
  yield* advance("5 seconds");
  assert.equal((yield* failsWith(StopTimedOut, Fiber.join(stopping))).loop, "shop::deaf");
});

test("a restart closes the old run's scope before the new run starts", function* () {
  const steps: string[] = [];
  const loop = yield* Loop.start(Effect.gen(function* () {
    yield* Effect.acquireRelease(Effect.sync(() => steps.push("open")), () => Effect.sync(() => steps.push("close")));
    yield* Effect.never;
  }));
  yield* settle;
  yield* loop.restart;
  yield* settle;
  assert.deepEqual(steps, ["open", "close", "open"]);
});

test("status goes from running over stopping to stopped, and stop waits for the finalizers", function* () {
  const probe = new Probe("a", [], 100);
  const loop = yield* Loop.start(probe.work);
  yield* settle;
  assert.equal(loop.status, "running");
  yield* loop.requestStop;
  yield* loop.whenStopping;
  const stopping = yield* Effect.forkChild(loop.stop);
  yield* advance(99);
  assert.deepEqual([loop.status, stopping.pollUnsafe()], ["stopping", undefined]);
  yield* advance(1);
  yield* Fiber.join(stopping);
  assert.deepEqual([loop.status, loop.error, probe.steps], ["stopped", undefined, ["+a", "-a"]]);
});

test("whenStopping completes as soon as the work has failed, before its finalizers", function* () {
  const probe = new Probe("a", [], 100);
  const loop = yield* Loop.start(probe.work);
  yield* settle;
  yield* probe.fail();
  yield* loop.whenStopping;
  assert.deepEqual([loop.status, loop.error], ["stopping", "a broke"]);
  yield* advance(100);
});

test("a function is told through signal and shallStop, and may take its time", function* () {
  let aborted = false;
  const loop = yield* Loop.start(({ signal, shallStop }) =>
    Effect.map(Effect.andThen(shallStop, Effect.sleep(4999)), () => aborted = signal.aborted)
  );
  yield* settle;
  yield* loop.requestStop;
  yield* advance(4999);
  yield* loop.wait;
  assert(aborted);
});

test("signal has aborted by the time that shallStop completes", function* () {
  let aborted = false;
  const loop = yield* Loop.start(({ signal, shallStop }) => Effect.map(shallStop, () => aborted = signal.aborted));
  yield* Effect.andThen(settle, loop.stop);
  assert(aborted);
});

test("a function that outstays stopTimeout is interrupted", function* () {
  const probe = new Probe("a");
  const loop = yield* Loop.start(() => probe.work, { stopTimeout: 50 });
  yield* settle;
  yield* loop.requestStop;
  yield* advance(49);
  assert.deepEqual(probe.steps, ["+a"]);
  yield* advance(1);
  assert.equal((yield* failsWith(StopTimedOut, loop.wait)).timeout, 50);
  assert.deepEqual(probe.steps, ["+a", "-a"]);
});

test("an AbortError in answer to a stop is a clean end", function* () {
  const loop = yield* Loop.start(({ run, signal }) => run(Effect.never, { signal }));
  yield* settle;
  yield* loop.stop;
  assert.equal(loop.error, undefined);
});

test("an outside signal stops it, also one that has aborted already", function* () {
  const controller = new AbortController();
  const [early, late] = [new Probe("early"), new Probe("late")];
  const loop = yield* Loop.start(early.work, { signal: controller.signal });
  yield* settle;
  controller.abort();
  yield* loop.wait;
  yield* (yield* Loop.start(late.work, { signal: controller.signal })).wait;
  assert.deepEqual([early.steps, late.steps], [["+early", "-early"], []]);
});

test("the closing of its scope stops it for good", function* () {
  const scope = Scope.makeUnsafe();
  const loop = yield* Scope.provide(Loop.start(Effect.never), scope);
  yield* Scope.close(scope, Exit.void);
  assert.equal(loop.status, "stopped");
  yield* failsWith(ScopeClosed, loop.restart);
  assert.equal((yield* Scope.provide(Loop.start(Effect.never), scope)).status, "stopped");
});

test("kill does not wait, the first error wins, and every caller of wait gets it", function* () {
  const loop = yield* Loop.start(new Probe("a", [], 100).work);
  const early = yield* Effect.forkChild(Effect.flip(loop.wait));
  yield* settle;
  yield* loop.kill("first");
  yield* loop.kill("second");
  assert.equal(loop.status, "stopping");
  yield* advance(100);
  const errors = [yield* Fiber.join(early), yield* Effect.flip(loop.wait), yield* Effect.flip(loop.stop)];
  assert.deepEqual(errors, ["first", "first", "first"]);
});

test("a stop from inside is harmless", function* () {
  const loop: Loop = yield* Loop.start(({ run }) => run(loop.stop));
  yield* loop.wait;
  assert.equal(loop.status, "stopped");
});

test("a typed failure stays as it is, and a throw, a rejection or a defect is a panic", function* () {
  const original = new Error("boom");
  assert.equal(yield* Effect.flip((yield* Loop.start(Effect.fail(original))).wait), original);
  const thrower = () => {
    throw original;
  };
  for (const work of [thrower, () => Promise.reject(original), () => Effect.die(original)]) {
    const panic = yield* failsWith(LoopPanicked, (yield* Loop.start(work as () => void, { name: ["a", 1] })).wait);
    assert.deepEqual([panic.cause, panic.loop], [original, "a::1"]);
  }
});

test("a failure that nobody waits for is logged by name, and one that somebody takes is not", function* ({ logs }) {
  yield* Effect.flip((yield* Loop.start(Effect.fail("heard"))).wait);
  yield* Loop.start(Effect.fail("unheard"), { name: "lonely" });
  yield* settle;
  assert.deepEqual(logs, ['Error: "lonely" failed: "unheard"']);
});

test("a failure of the work after a kill is logged", function* ({ logs }) {
  const loop = yield* Loop.start(({ shallStop }) => Effect.andThen(shallStop, Effect.fail("late")));
  yield* settle;
  yield* Effect.forkChild(loop.kill("first"));
  assert.equal(yield* Effect.flip(loop.wait), "first");
  assert.match(logs.join(), /late/);
});

test("the finalizer may keep, replace or clear the error", function* () {
  const other = new Error("other");
  const errorAfter = (finalizer: (error: unknown) => unknown) =>
    Effect.flatMap(Loop.start(Effect.fail("own"), { finalizer }), (loop) => {
      return Effect.map(Effect.exit(loop.wait), () => loop.error);
    });
  assert.equal(yield* errorAfter((error) => assert.equal(error, "own")), "own");
  assert.equal(yield* errorAfter(() => Promise.resolve(other)), other);
  assert.equal(yield* errorAfter(() => Effect.fail("replaced")), "replaced");
  assert.equal(yield* errorAfter(() => null), undefined);
});

test("when one of three finalizers throws, the others run and the first failure stays", function* ({ logs }) {
  const ran: number[] = [];
  const loop = yield* Loop.start(Effect.gen(function* () {
    for (const n of [1, 2, 3]) {
      yield* Effect.addFinalizer(() => n === 2 ? Effect.die("two") : Effect.sync(() => ran.push(n)));
    }
    return yield* Effect.fail("first");
  }));
  assert.equal(yield* Effect.flip(loop.wait), "first");
  assert.deepEqual(ran, [3, 1]);
  assert.match(logs.join(), /two/);
});

liveTest("a run that holds a lock has let it go before the next run starts", function* () {
  let isHeld = false;
  const loop = yield* Loop.start(({ ready, shallStop }) =>
    Effect.gen(function* () {
      assert(!isHeld);
      isHeld = true;
      yield* Effect.addFinalizer(() => Effect.map(Effect.sleep(2), () => isHeld = false));
      ready();
      yield* shallStop;
    }), { awaitReady: true });
  for (let round = 0; round < 5; round++) yield* loop.restart;
  assert.deepEqual([loop.status, loop.error], ["running", undefined]);
});

test("a restart clears the error, and each life runs the finalizer once", function* () {
  let finalized = 0;
  const probe = new Probe("a");
  const loop = yield* Loop.start(probe.work, { finalizer: () => finalized++ });
  yield* loop.kill("old");
  yield* Effect.flip(loop.wait);
  yield* loop.restart;
  assert.deepEqual([loop.status, loop.error, finalized], ["running", undefined, 1]);
  yield* loop.restart;
  yield* loop.stop;
  assert.equal(finalized, 3);
});

test("a restart during another's stop fails, and a stop calls off a restart", function* () {
  const probe = new Probe("a", [], 100);
  const loop = yield* Loop.start(probe.work);
  yield* settle;
  const restarting = yield* Effect.forkChild(loop.restart);
  yield* settle;
  yield* loop.requestStop;
  yield* failsWith(RestartNonStopped, Fiber.join(restarting));
  yield* failsWith(RestartNonStopped, loop.restart);
  yield* advance(100);
  assert.deepEqual([loop.status, probe.runs], ["stopped", 1]);
});

test("restarts that race never leave two runs, wherever their fibers yield", function* () {
  for (let budget = 3; budget < 12; budget++) {
    const probe = new Probe("a");
    const loop = yield* Loop.start(probe.work);
    yield* loop.stop;
    const race = Effect.all([loop.restart, loop.restart], { concurrency: 2 });
    yield* Effect.provideService(race, MaxOpsBeforeYield, budget);
    yield* settle;
    yield* loop.stop;
    assert.match(probe.steps.join(""), /^(\+a-a)+$/);
  }
});

test("with awaitReady the start waits, and fails if the work does", function* () {
  const door = gate();
  const work = async ({ ready }: { ready(): void }) => (await door.opened, ready());
  const starting = yield* Effect.forkChild(Loop.start(work, { awaitReady: true }));
  yield* settle;
  assert.equal(starting.pollUnsafe(), undefined);
  door.open();
  yield* Fiber.join(starting);
  assert.equal(yield* Effect.flip(Loop.start(() => Effect.fail("early"), { awaitReady: true })), "early");
});

liveTest("any number of interrupted callers of wait leave the loop running and nothing behind", function* () {
  const loop = yield* Loop.start(Effect.never);
  const interrupt = (times: number) =>
    Effect.promise(async () => {
      for (let n = 1; n <= times; n++) {
        Effect.runFork(n % 4 ? loop.wait : loop.whenStopping).interruptUnsafe();
        if (n % 10_000 === 0) await new Promise((resolve) => setTimeout(resolve));
      }
      return heapUsed();
    });
  const before = yield* interrupt(20_000);
  const growth = (yield* interrupt(sized(100_000, 1_000_000))) - before;
  assert(growth < sized(7e5, 4e6), `the heap grew by ${growth} bytes`);
  assert.equal(loop.status, "running");
});

test("each bad option of a loop is refused by name", function* () {
  yield* refusesEach((options) => Loop.start(Effect.never, options), [
    ["options", null],
    ["name", { name: "" }],
    ["name", { name: [] }],
    ["recover", { recover: 5 }],
    ["resetAfter", { resetAfter: NaN }],
    ["stopTimeout", { stopTimeout: -1 }],
    ["stopTimeout", { stopTimeout: "soon" }],
    ["finalizer", { finalizer: "x" }],
    ["signal", { signal: {} }],
    ["awaitReady", { awaitReady: true }],
    ["stopTimout", { stopTimout: 1 }],
  ]);
  yield* refusesEach((work) => Loop.start(work), [["work", Promise.resolve()]]);
});

test("work that rejects with the outside signal's own reason has stopped cleanly", function* () {
  const controller = new AbortController();
  const { signal } = controller;
  const work = () => new Promise((_resolve, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
  const loop = yield* Loop.start(work, { signal });
  yield* settle;
  controller.abort(new Error("closing time"));
  yield* loop.wait;
  assert.equal(loop.error, undefined);
});
