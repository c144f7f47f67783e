import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import * as Stream from "effect/Stream";
import { Loop, LoopPanicked, stage } from "@tidewell/core/loop";
import { advance, failsWith, settle, test } from "../../support/harness.ts";
import { gate, refusesEach } from "../fixtures.ts";

test("a stage runs only so far ahead, and a stop lets all that was read through", function* () {
  const read: number[] = [];
  const written: number[] = [];
  const door = gate();
  const loop = yield* Loop.start(({ shallStop }) =>
    Stream.fromEffectRepeat(Effect.sync(() => read.push(read.length + 1))).pipe(
      Stream.haltWhen(shallStop),
      stage((n) => n, { capacity: 4 }),
      stage((n) => door.opened.then(() => written.push(n))),
      Stream.runDrain,
    )
  );
  yield* Effect.andThen(settle, settle);
  assert(read.length >= 4 && read.length <= 12, `${read.length} items were read`);
  yield* loop.requestStop;
  door.open();
  yield* loop.wait;
  assert.deepEqual(written, read);
});

test("a stage works on several items at once, and keeps their order", function* () {
  const items = Stream.make(30, 10, 20).pipe(stage((time) => Effect.as(Effect.sleep(time), time), { concurrency: 3 }));
  const collecting = yield* Effect.forkChild(Stream.runCollect(items));
  yield* advance(30);
  assert.deepEqual(yield* Fiber.join(collecting), [30, 10, 20]);
});

test("a stage that throws is a panic of its loop", function* () {
  const loop = yield* Loop.start(Stream.runDrain(Stream.make("{").pipe(stage((text) => JSON.parse(text) as unknown))));
  assert((yield* failsWith(LoopPanicked, loop.wait)).cause instanceof SyntaxError);
});

test("each bad option of a stage is refused by name", function* () {
  yield* refusesEach((options) => Stream.runDrain(Stream.make(1).pipe(stage((n) => n, options))), [
    ["capacity", { capacity: Infinity }],
    ["concurrency", { concurrency: 0 }],
  ]);
});
