import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import { CallTimedOut, Jobs, JobsFailed, JobsStopped, ReentrantCall, StopTimedOut } from "@tidewell/core/loop";
import { advance, failsWith, heapUsed, liveTest, settle, test } from "../../support/harness.ts";
import { Probe, refusesEach } from "../fixtures.ts";

test("no more jobs run at once than the limit, and drain waits for them all", function* () {
  const jobs = yield* Jobs.start({ limit: 2 });
  const done: number[] = [];
  for (const n of [1, 2, 3, 4, 5]) yield* jobs.add(Effect.map(Effect.sleep(100), () => done.push(n)));
  const draining = yield* Effect.forkChild(jobs.drain);
  yield* settle;
  assert.deepEqual([jobs.running, jobs.queued], [2, 3]);
  yield* Effect.andThen(advance(100), advance(100));
  assert.deepEqual([done, draining.pollUnsafe()], [[1, 2, 3, 4], undefined]);
  yield* advance(100);
  yield* Fiber.join(draining);
});

test("a job that fails stops no other, and the next drain tells of it once", function* () {
  const jobs = yield* Jobs.start({ limit: 1 });
  let done = false;
  yield* Effect.all([
    jobs.add(Effect.fail("first")),
    jobs.add(() => Promise.reject("bug")),
    jobs.add(() => done = true),
  ]);
  const { count, cause } = yield* failsWith(JobsFailed, jobs.drain);
  assert.deepEqual([count, cause, done], [2, "first", true]);
  yield* jobs.drain;
});

test("a full queue of jobs makes add wait", function* () {
  const jobs = yield* Jobs.start({ limit: 1, capacity: 1 });
  yield* Effect.replicateEffect(jobs.add(Effect.never), 2);
  const adding = yield* Effect.forkChild(jobs.add(Effect.never, { timeout: 10 }));
  yield* advance(10);
  yield* failsWith(CallTimedOut, Fiber.join(adding));
});

test("a stop interrupts Effects, tells functions, and reports the jobs that it cut short", function* () {
  const jobs = yield* Jobs.start({ limit: 2 });
  const steps: string[] = [];
  yield* jobs.add(new Probe("effect", steps).work);
  yield* jobs.add(({ shallStop }) =>
    Effect.map(Effect.andThen(shallStop, Effect.sleep(100)), () => steps.push("told"))
  );
  yield* jobs.add(new Probe("queued", steps).work);
  yield* Effect.all([settle, jobs.requestStop, advance(100), jobs.wait]);
  assert.deepEqual(steps, ["+effect", "-effect", "told"]);
  assert.equal((yield* failsWith(JobsFailed, jobs.drain)).count, 2);
  yield* failsWith(JobsStopped, jobs.add(Effect.void));
  yield* Effect.all([jobs.restart, jobs.add(() => steps.push("again")), jobs.drain]);
  assert.equal(steps.at(-1), "again");
});

test("a job that outstays stopTimeout is interrupted", function* () {
  const jobs = yield* Jobs.start({ stopTimeout: 100 });
  const probe = new Probe("a");
  yield* Effect.all([jobs.add(() => probe.work), settle, jobs.requestStop, advance(100)]);
  yield* failsWith(StopTimedOut, jobs.wait);
  assert.deepEqual([probe.steps, jobs.running], [["+a", "-a"], 0]);
});

test("drain from inside a job fails at once", function* () {
  const jobs = yield* Jobs.start();
  yield* jobs.add(jobs.drain);
  assert((yield* failsWith(JobsFailed, jobs.drain)).cause instanceof ReentrantCall);
});

test("each bad option of jobs is refused by name", function* () {
  yield* refusesEach(Jobs.start, [["limit", { limit: 0 }], ["capacity", { capacity: 1.5 }], ["size", { size: 1 }]]);
  const jobs = yield* Jobs.start();
  yield* refusesEach((job) => jobs.add(job), [["job", Promise.resolve()]]);
});

test("jobs may wait for room to add more, but the last that could make room is refused", function* () {
  const jobs = yield* Jobs.start({ limit: 2, capacity: 1 });
  const outcomes: string[] = [];
  const addFive = Effect.replicateEffect(jobs.add(Effect.void), 5).pipe(
    Effect.match({ onSuccess: () => outcomes.push("added"), onFailure: ({ _tag }) => outcomes.push(_tag) }),
  );
  yield* Effect.andThen(jobs.add(addFive), jobs.drain);
  assert.deepEqual(outcomes.splice(0), ["added"]);

  yield* jobs.add(Effect.andThen(Effect.sleep(10), addFive));
  yield* jobs.add(({ run }) => run(Effect.andThen(Effect.sleep(20), addFive)));
  yield* Effect.andThen(advance(10), advance(10));
  assert.equal(outcomes[0], "ReentrantCall");
  yield* jobs.drain;
  assert.deepEqual(outcomes, ["ReentrantCall", "added"]);
});

liveTest("a job that adds its successor holds none of those before it", function* () {
  const jobs = yield* Jobs.start();
  const heaps: number[] = [];
  const link = (n: number): Effect.Effect<void, unknown> =>
    jobs.add(async ({ run }) => {
      if (n === 2000 || n === 12_000) heaps.push(await heapUsed());
      if (n < 12_000) await run(link(n + 1));
    });
  yield* Effect.andThen(link(0), jobs.drain);
  assert(heaps[1] - heaps[0] < 1e6, `the heap grew by ${heaps[1] - heaps[0]} bytes`);
});
