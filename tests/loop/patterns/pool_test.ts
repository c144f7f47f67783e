import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import * as Schedule from "effect/Schedule";
import {
  CallTimedOut,
  LoopPanicked,
  Pool,
  PoolStopped,
  ReentrantCall,
  RestartedTooOften,
  Sentinel,
  StopTimedOut,
} from "@tidewell/core/loop";
import { advance, failsWith, settle, test } from "../../support/harness.ts";
import { refusesEach } from "../fixtures.ts";

const slowDouble = (n: number) => Effect.as(Effect.sleep(100), n * 2);

function submitAll<A, E>(pool: Pool<number, A, E>, count: number) {
  return Effect.forkChild(Effect.forEach(Array(count).keys(), (n) => pool.submit(n), { concurrency: "unbounded" }));
}

test("submit gives each job's result, and the pool's size and capacity hold", function* () {
  const pool = yield* Pool.start(slowDouble, { size: 2, capacity: 1 });
  const results = yield* submitAll(pool, 4);
  yield* settle;
  assert.deepEqual([pool.running, pool.queued], [2, 1]);
  const hasty = yield* Effect.forkChild(pool.submit(9, { timeout: 50 }));
  yield* Effect.andThen(advance(100), advance(100));
  yield* failsWith(CallTimedOut, Fiber.join(hasty));
  assert.deepEqual(yield* Fiber.join(results), [0, 2, 4, 6]);
});

test("a worker that crashes fails its own job alone, and is set up afresh", function* () {
  let made = 0;
  const released: number[] = [];
  const pool = yield* Pool.start((job: string, { worker }) => job === "crash" ? Effect.die(job) : Effect.fail(worker), {
    size: 1,
    setup: () => Effect.acquireRelease(Effect.sync(() => ++made), (n) => Effect.sync(() => released.push(n))),
  });
  const jobs = ["fail", "fail", ...Array(20).fill("crash"), "fail"];
  const errors = yield* Effect.forEach(jobs, (job) => Effect.flip(pool.submit(job)), { concurrency: "unbounded" });
  assert.deepEqual(errors.filter((error) => !(error instanceof LoopPanicked)), [1, 1, 21]);
  yield* pool.stop;
  assert.equal(released.length, 21);
});

test("the size can change, and no job is lost by it", function* () {
  const root = yield* Sentinel.start();
  const pool = yield* Pool.start(slowDouble, { size: 1 });
  yield* root.observe(pool);
  const results = yield* submitAll(pool, 5);
  yield* Effect.all([pool.resize(3), settle]);
  assert.deepEqual([pool.size, pool.running], [3, 3]);
  yield* Effect.all([pool.resize(1), advance(100)]);
  assert.deepEqual([pool.size, pool.running, (yield* root.snapshot).children[0].children.length], [1, 1, 1]);
  yield* Effect.andThen(advance(100), advance(100));
  assert.deepEqual(yield* Fiber.join(results), [0, 2, 4, 6, 8]);
});

test("a setup that fails is tried again on the schedule, and without one ends the pool", function* () {
  let tries = 0;
  const setup = () => ++tries < 3 ? Effect.fail("down") : Effect.succeed("up");
  const pool = yield* Pool.start((_job: number, { worker }) => worker, {
    size: 1,
    setup,
    recover: Schedule.spaced(100),
  });
  const results = yield* submitAll(pool, 1);
  yield* Effect.andThen(advance(100), advance(100));
  assert.deepEqual(yield* Fiber.join(results), ["up"]);
  const hopeless = yield* Pool.start(slowDouble, { setup: () => Effect.fail("down") });
  assert((yield* failsWith(PoolStopped, hopeless.submit(1))).cause instanceof RestartedTooOften);
});

test("a stop lets running jobs end and refuses the rest, and a restart brings the workers back", function* () {
  const pool = yield* Pool.start(slowDouble, { size: 1 });
  const [running, queued] = yield* Effect.forEach([1, 2], (n) => Effect.forkChild(pool.submit(n)));
  yield* Effect.all([settle, pool.requestStop]);
  yield* failsWith(PoolStopped, Fiber.join(queued));
  yield* Effect.all([advance(100), pool.wait]);
  assert.equal(yield* Fiber.join(running), 2);
  yield* failsWith(PoolStopped, pool.submit(3));
  yield* failsWith(PoolStopped, pool.resize(3));
  yield* pool.restart;
  const results = yield* submitAll(pool, 1);
  yield* advance(100);
  assert.deepEqual(yield* Fiber.join(results), [0]);
});

test("workers whose jobs never end share one stopTimeout", function* () {
  const pool = yield* Pool.start((_job: number) => Effect.never, { size: 3, stopTimeout: 100 });
  const results = yield* submitAll(pool, 3);
  yield* Effect.all([settle, pool.requestStop, advance(100)]);
  yield* failsWith(StopTimedOut, pool.wait);
  yield* failsWith(PoolStopped, Fiber.join(results));
});

test("each bad option of a pool is refused by name", function* () {
  yield* refusesEach((options) => Pool.start(slowDouble, options), [
    ["size", { size: 0 }],
    ["size", { size: 1e9 }],
    ["setup", { setup: 1 }],
    ["jobTimeout", { jobTimeout: 0 }],
    ["recover", { recover: 1 }],
    ["stopTimeout", { stopTimeout: NaN }],
    ["strategy", { strategy: "oneForAll" }],
  ]);
  yield* refusesEach((work) => Pool.start(work), [["work", undefined]]);
  const pool = yield* Pool.start(slowDouble);
  yield* refusesEach((size) => pool.resize(size), [["size", -1], ["size", undefined]]);
});

test("a job may submit to its own pool, unless every worker would then wait", function* () {
  const descend = (depth: number): Effect.Effect<string, unknown> =>
    depth === 0 ? Effect.succeed("bottom") : pool.submit(depth - 1);
  const pool: Pool<number, string, unknown> = yield* Pool.start(descend, { size: 3 });
  assert.equal(yield* pool.submit(2), "bottom");
  yield* failsWith(ReentrantCall, pool.submit(3));
  assert.equal(yield* pool.submit(2), "bottom");
});

test("a pool outlives a first failure of each worker's setup", function* () {
  let tries = 0;
  const pool = yield* Pool.start((job: number) => job, { size: 20, setup: () => ++tries <= 20 ? Effect.fail(1) : 0 });
  yield* settle;
  assert.deepEqual([yield* pool.submit(1), tries, pool.status], [1, 40, "running"]);
});
