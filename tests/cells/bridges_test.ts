import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import * as Scheduler from "effect/Scheduler";
import * as Stream from "effect/Stream";
import { Cells, InvalidId } from "@tidewell/core/cells";
import { InvalidOption } from "@tidewell/core/loop";
import { failsWith, settle, test } from "../support/harness.ts";
import { balanced, cellOf, forward, gated, numbers, range, recorder } from "./fixtures.ts";

test("a Stream goes in, and its failure reaches the caller", function* () {
  const env = yield* Cells.environment();
  const sink = recorder();
  yield* env.startCell("a", sink);
  const source = Stream.concat(Stream.fromIterable(numbers(3000)), Stream.fail(new RangeError()));
  yield* failsWith(RangeError, env.emitAll("a", source));
  yield* env.drain;
  assert.deepEqual(sink.seen, range(3000));
  yield* failsWith(InvalidOption, env.emitAll("a", 7 as never));
});

test("an iterable is read only as there is room, and is closed when the call is interrupted", function* () {
  const env = yield* Cells.environment();
  const sink = gated();
  for (const isAsync of [false, true]) {
    let [pulled, closed] = [0, false];
    const endless = function* () {
      try {
        while (true) yield Cells.event("n", pulled++);
      } finally {
        closed = true;
      }
    };
    const cell = yield* env.startCell(`${isAsync}`, sink, { capacity: 3 });
    const source = isAsync
      ? (async function* () {
        yield* endless();
      })()
      : endless();
    const feeding = yield* Effect.forkChild(env.emitAll(cell, source));
    yield* settle;
    yield* Fiber.interrupt(feeding);
    assert.deepEqual([pulled, closed], [5, true]);
  }
  yield* sink.open;
});

test("a cell's output is a Stream that ends with the cell, after its last events", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("a", { ...forward, terminate: ({ emit }) => emit("n", "last") });
  const output = yield* env.listen("a", { topics: ["n"] });
  yield* env.emitAll("a", [...numbers(2), { topic: "other" }]);
  yield* env.stopCell("a");
  assert.deepEqual((yield* Stream.runCollect(output.stream)).map((event) => event.payload), [0, 1, "last"]);
  assert.deepEqual((yield* env.snapshot).cells, []);
  yield* failsWith(InvalidId, env.listen("a"));
});

test("a slow reader slows the cell, and loses nothing", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("a", forward);
  const output = yield* env.listen("a", { capacity: 2 });
  yield* env.emitAll("a", numbers(100));
  yield* settle;
  assert.equal((yield* cellOf(env, "a")).processed, 5);
  yield* env.requestStop;
  const events = yield* Effect.promise(() => Array.fromAsync(output));
  assert.deepEqual(events.map((event) => event.payload), range(100));
  yield* env.wait;
  yield* env.restart;
  assert.deepEqual(env.subscribers("a"), []);
});

test("a reader that leaves, or whose scope closes, lets the cell go on", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("a", forward);
  const output = yield* env.listen("a", { capacity: 1 });
  yield* Effect.scoped(
    Effect.andThen(env.listen("a", { capacity: 1 }), Effect.andThen(env.emitAll("a", numbers(50)), settle)),
  );
  yield* Effect.promise(async () => {
    for await (const _ of output) break;
  });
  yield* env.drain;
  assert.deepEqual((yield* env.snapshot).cells.map((cell) => [cell.id, cell.processed]), [["a", 50]]);
  yield* balanced(env);
});

test("an output ends even if its cell stops while the reader is being set up", function* () {
  const env = yield* Cells.environment();
  for (let budget = 2; budget < 20; budget++) {
    const cell = yield* env.startCell("a", forward);
    const listening = Effect.provideService(env.listen(cell), Scheduler.MaxOpsBeforeYield, budget);
    const reading = Effect.flatMap(listening, ({ stream }) => Stream.runDrain(stream));
    const reader = yield* Effect.forkChild(Effect.scoped(reading), { startImmediately: true });
    yield* env.stopCell(cell);
    yield* Fiber.await(reader);
    yield* env.drain;
    assert.deepEqual((yield* env.snapshot).cells, []);
  }
});
