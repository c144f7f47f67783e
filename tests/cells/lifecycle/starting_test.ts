import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import * as Scheduler from "effect/Scheduler";
import { CellInit, Cells, DuplicateId, InvalidOption } from "@tidewell/core";
import { advance, failsWith, settle, test } from "../../support/harness.ts";
import { ignore, range } from "../fixtures.ts";

const resource = (steps: string[]) =>
  Effect.acquireRelease(Effect.sync(() => steps.push("open")), () => Effect.sync(() => steps.push("close")));

test("what a factory acquires belongs to that start of the cell, and not to the caller", function* () {
  const env = yield* Cells.environment();
  const steps: string[] = [];
  const factory = () => Effect.as(resource(steps), { process() {}, terminate: () => steps.push("terminate") });
  yield* Effect.scoped(env.startCell("a", factory));
  assert.deepEqual(steps, ["open"]);
  yield* env.restart;
  yield* env.stopCell("a");
  assert.deepEqual(steps, ["open", "terminate", "close", "open", "terminate", "close"]);
});

test("what a factory has acquired is released when no cell comes of it", function* () {
  const env = yield* Cells.environment();
  const steps: string[] = [];
  const slow = () => Effect.andThen(resource(steps), Effect.as(Effect.sleep(10), ignore));
  yield* failsWith(CellInit, env.startCell("a", () => Effect.andThen(resource(steps), Effect.fail("no"))));
  yield* failsWith(InvalidOption, env.startCell("a", () => Effect.as(resource(steps), ignore), { capacity: 0 }));
  yield* Fiber.interrupt(yield* Effect.forkChild(env.startCell("a", slow), { startImmediately: true }));
  const overtaken = yield* Effect.forkChild(env.startCell("a", slow), { startImmediately: true });
  yield* env.startCell("a", ignore);
  yield* advance(10);
  yield* failsWith(DuplicateId, Fiber.join(overtaken));
  assert.deepEqual(steps, range(4).flatMap(() => ["open", "close"]));
});

test("a start that is interrupted at any step leaves no cell that is still starting", function* () {
  const env = yield* Cells.environment();
  for (const budget of range(12)) {
    const start = env.startCell("a", { init: () => Effect.never, process() {} });
    const hurried = Effect.provideService(Effect.andThen(Effect.void, start), Scheduler.MaxOpsBeforeYield, budget + 2);
    yield* Fiber.interrupt(yield* Effect.forkChild(hurried, { startImmediately: true }));
    assert.deepEqual((yield* env.snapshot).cells, []);
  }
});

test("a stop waits for the cleanup of a failed init, whose own failure is logged", function* ({ logs }) {
  const env = yield* Cells.environment();
  const cleanup = Effect.andThen(Effect.sleep(10), Effect.die(new Error("cannot close")));
  const init = () => Effect.andThen(Effect.addFinalizer(() => cleanup), Effect.fail("no"));
  const starting = yield* Effect.forkChild(env.startCell("a", { init, process() {} }));
  yield* settle;
  yield* env.requestStop;
  yield* settle;
  assert.equal(env.status, "stopping");
  yield* advance(10);
  yield* env.wait;
  yield* failsWith(CellInit, Fiber.join(starting));
  assert.match(logs.join(), /cannot close/);
});

for (const step of ["factory", "init"]) {
  test(`a restart goes on without a cell that is stopped during its ${step}`, function* () {
    const env = yield* Cells.environment();
    const steps: string[] = [];
    let slow = "";
    const work = (name: string) => slow === name ? Effect.andThen(resource(steps), Effect.never) : Effect.void;
    yield* env.startCell("a", () => Effect.as(work("factory"), { init: () => work("init"), process() {} }));
    yield* env.startCell("b", ignore);
    slow = step;
    const restarting = yield* Effect.forkChild(env.restart);
    yield* settle;
    yield* env.stopCell("a");
    yield* Fiber.join(restarting);
    assert.deepEqual([steps, env.hasCell("a"), yield* env.request("b", "ping?")], [["open", "close"], false, "pong!"]);
  });
}

test("a temporary cell that cannot start again ends alone, and says so", function* ({ logs }) {
  const env = yield* Cells.environment();
  let starts = 0;
  yield* env.startCell("a", { init: () => starts++ > 0 && Effect.fail("gone"), process() {} }, { temporary: true });
  yield* env.restart;
  yield* env.drain;
  assert.deepEqual([env.status, (yield* env.snapshot).cells], ["running", []]);
  assert.match(logs.join(), /"a" could not start: "gone"/);
});
