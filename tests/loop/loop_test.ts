import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import * as Schedule from "effect/Schedule";
import { Loop, LoopPanicked, StopTimedOut } from "@tidewell/core/loop";
import { advance, failsWith, settle, test } from "../support/harness.ts";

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
