import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import * as Schedule from "effect/Schedule";
import { CannotRecover, Cells, EventRecovering } from "@tidewell/core/cells";
import { WorkerCrashed, Workers, WorkerTimedOut } from "@tidewell/core/cells/workers";
import { advance, failsWith, liveTest, test, until } from "../../support/harness.ts";
import { balanced, cellOf, numbers, range, reasons } from "../fixtures.ts";
import { inline, network, shared, standstill } from "./fixtures.ts";

const ends = {
  uncaught: /crashed: RangeError: too far/,
  unhandled: /crashed: TypeError: nobody waits/,
  close: /exited/,
  exit: /exited/,
  processExit: /exited/,
  hang: /made no progress in 1000 ms/,
  spin: /made no progress/,
  spinLater: /made no progress/,
};

for (const [topic, message] of Object.entries(ends)) {
  liveTest(`a worker that ends by "${topic}" is replaced, and only what it still held is lost`, function* () {
    const { env, seen } = yield* network({ timeout: 1000 });
    const counter = shared();
    yield* Effect.addFinalizer(() => Effect.sync(() => counter[1] = 1));
    const before = yield* env.request("work", "state?");
    yield* env.emitAll("work", [...numbers(3), { topic, payload: counter }, { topic: "n", payload: "behind" }]);
    const type = message.source.includes("progress") ? WorkerTimedOut : WorkerCrashed;
    assert.match(
      (yield* failsWith<Error, never>(type, env.request("work", "echo?", 0, { timeout: 20_000 }))).message,
      message,
    );
    yield* env.drain;
    assert.deepEqual(seen, [0, 1, 2]);
    assert.deepEqual(env.deadLetters.map(({ event }) => event.topic), [topic, "n", "echo?"]);

    assert.notEqual((yield* env.request("work", "state?")).me, before.me);
    yield* env.drain;
    const { failures, details } = yield* cellOf(env, "work");
    assert.deepEqual([failures, details], [1, { workers: 1, held: 0, heldBy: [0], replacements: 1 }]);
    assert.deepEqual(yield* balanced(env), { processed: 8, deadLetters: 3 });
    if (topic === "spin") yield* standstill(counter);
  });
}

liveTest("a crash costs at most the prefetch, and nothing of the other workers", function* () {
  const { env, seen } = yield* network({ workers: 2, prefetch: 4, key: (event) => event.payload.key });
  const events = range(200).map((n) => ({ topic: n === 50 ? "close" : "who", payload: { key: n % 10, n } }));
  yield* env.emitAll("work", events);
  yield* env.drain;
  const lost = env.deadLetters.map(({ event }) => event.payload.n);
  assert(lost[0] === 50 && lost.length <= 4, `${lost}`);
  assert.deepEqual([...seen.map((it) => it.n), ...lost].sort((a, b) => a - b), range(200));
  assert.equal(new Set(seen.map((it) => it.me)).size, 3);
});

liveTest("a request that a worker had kept for later fails with the crash", function* () {
  const { env } = yield* network();
  const waiting = yield* Effect.forkChild(env.request("work", "keep"), { startImmediately: true });
  yield* env.emit("work", "close");
  yield* failsWith(WorkerCrashed, Fiber.join(waiting));
});

liveTest("a failure of process or a timer keeps the worker and its state, and calls its recover", function* () {
  const { env, seen } = yield* network({ prefetch: 2 });
  yield* env.emitAll("work", ["n", "throw", "n", "fail", "n"].map((topic, payload) => ({ topic, payload })));
  yield* env.drain;
  assert.deepEqual([seen, reasons(env)], [[0, 2, 4], ["RangeError", "OutOfStock"]]);
  yield* env.emit("work", "failLater");
  const state = yield* Effect.repeat(env.request("work", "state?"), { until: (state) => state.recoveries === 3 });
  const { failures, details } = yield* cellOf(env, "work");
  assert.deepEqual([state.seen > 6, failures, details?.replacements], [true, 3, 0]);
});

test("the cell's schedule sets the pause before a replacement, and ends the cell by ending", function* () {
  const { env } = yield* network({}, { recover: Schedule.upTo(Schedule.spaced("1 hour"), { times: 1 }) });
  yield* failsWith(WorkerCrashed, env.request("work", "close"));
  yield* advance("59 minutes");
  const paused = yield* cellOf(env, "work");
  assert.deepEqual([paused.status, paused.details?.workers], ["paused", 0]);
  yield* advance("1 minute");
  yield* env.emit("work", "close");
  assert((yield* failsWith(CannotRecover, env.wait)).cause instanceof WorkerCrashed);
});

test("the timeout runs on Effect's clock, and only while a worker has work", function* () {
  const { env } = yield* network({ timeout: "1 minute" });
  yield* advance("1 hour");
  yield* env.emit("work", "hang");
  yield* advance("1 minute");
  yield* env.drain;
  assert.deepEqual([reasons(env), (yield* cellOf(env, "work")).failures], [["WorkerTimedOut"], 1]);
});

liveTest("a worker is not blamed for the time that the cell's own thread was held", function* () {
  const { env, seen } = yield* network({ timeout: 1000 });
  yield* env.emit("work", "n", 1);
  yield* Effect.yieldNow;
  Atomics.wait(shared(), 0, 0, 1200);
  yield* until(() => seen.length === 1);
  yield* env.request("work", "state?");
  assert.equal((yield* cellOf(env, "work")).failures, 0);
});

liveTest("a recover that fails in the worker ends the cell", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("work", Workers.behavior(inline("export default { process: () => a.b, recover: () => c.d }")));
  yield* env.emitAll("work", numbers(3));
  assert.match((yield* failsWith(EventRecovering, env.wait)).message, /c is not defined/);
  assert.deepEqual(reasons(env), ["ReferenceError", "EventRecovering", "EventRecovering"]);
});

liveTest("a replacement that cannot start ends the cell", function* () {
  const file = Deno.makeTempFileSync();
  const env = yield* Cells.environment();
  const source = `export default { init: () => Deno.removeSync(${JSON.stringify(file)}), process: () => close() }`;
  yield* env.startCell("work", Workers.behavior(inline(source)));
  yield* env.emit("work", "n");
  assert.match((yield* failsWith(EventRecovering, env.wait)).message, /NotFound/);
});
