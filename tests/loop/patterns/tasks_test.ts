import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import { Actor, CallTimedOut, Jobs, JobsFailed, Pool, type TaskContext } from "@tidewell/core/loop";
import { advance, failsWith, liveTest, settle, test } from "../../support/harness.ts";

test("jobs that hang are aborted and logged, and their workers are set up afresh", function* ({ logs }) {
  const signals: AbortSignal[] = [];
  let setups = 0;
  const pool = yield* Pool.start((job: string, { signal }) => {
    signals.push(signal);
    return job === "hang" ? new Promise(() => {}) : job;
  }, { size: 2, jobTimeout: 100, setup: () => setups++ });
  const [first, , last] = yield* Effect.forEach(["hang", "hang", "fine"], (job) => Effect.forkChild(pool.submit(job)));
  yield* advance(100);
  const error = yield* failsWith(CallTimedOut, Fiber.join(first));
  assert.deepEqual([error.aborted, yield* Fiber.join(last), setups], [true, "fine", 4]);
  assert.deepEqual(signals.map((signal) => signal.reason?.name), ["CallTimedOut", "CallTimedOut", undefined]);
  assert.equal(logs.filter((line) => line.includes("jobTimeout of 100 ms")).length, 2);
});

test(
  "a job's own jobTimeout counts from its start, and frees its place though a finalizer hangs",
  function* ({ logs }) {
    const steps: string[] = [];
    const jobs = yield* Jobs.start({ limit: 1, jobTimeout: 100 });
    const stuck = Effect.onInterrupt(
      Effect.never,
      () => Effect.andThen(Effect.sync(() => steps.push("cut")), Effect.never),
    );
    yield* jobs.add(stuck);
    yield* jobs.add(
      Effect.map(Effect.sleep(150), () => steps.push("slow")),
      { jobTimeout: 200 },
    );
    yield* Effect.all([advance(100), advance(150)]);
    assert.equal((yield* failsWith(JobsFailed, jobs.drain)).count, 1);
    assert.deepEqual([steps, logs.length], [["cut", "slow"], 1]);
  },
);

test("a task's signal is its own, and a stop aborts only those of tasks that run", function* () {
  const signals: AbortSignal[] = [];
  const note = ({ signal }: TaskContext) => signals.push(signal);
  const actor = yield* Actor.start(0);
  yield* actor.do((_, context) => note(context));
  yield* actor.doAsync((_, context) => Effect.map(context.shallStop, () => note(context)));
  yield* Effect.all([settle, actor.stop]);
  assert.deepEqual(signals.map((signal) => signal.aborted), [false, true]);
});

liveTest("a call whose time ran out while the thread was blocked never begins", function* () {
  const actor = yield* Actor.start({ begun: false });
  const blocked = Promise.withResolvers<void>();
  yield* actor.doAsync(async () => {
    await blocked.promise;
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30);
  });
  const call = actor.do((state) => state.begun = true, { timeout: 10 });
  const late = yield* Effect.forkChild(call, { startImmediately: true });
  blocked.resolve();
  yield* failsWith(CallTimedOut, Fiber.join(late));
  assert.equal(yield* actor.do((state) => state.begun), false);
});
