import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { CannotRecover, Cells, type Environment, EventRecovering, RecoveredTooOften } from "@tidewell/core/cells";
import { advance, failsWith, settle, test } from "../../support/harness.ts";
import { balanced, cellOf, forward, gated, numbers, range, reasons, recorder } from "../fixtures.ts";

const boom = new RangeError("boom");
const failing = { process: () => Effect.fail(boom) };

const failures = {
  throws: () => assert.fail(boom),
  rejects: () => Promise.reject(boom),
  fails: () => Effect.fail(boom),
  "dies later": () => Effect.andThen(Effect.yieldNow, Effect.die(boom)),
};
for (const [how, fail] of Object.entries(failures)) {
  test(`when process ${how}, the event is a dead letter, recover runs, and the cell goes on`, function* ({ logs }) {
    const env = yield* Cells.environment();
    const steps: unknown[] = [];
    yield* env.startCell("a", {
      process: ({ payload }) => payload === 1 ? fail() : steps.push(payload),
      recover: (reason) => Promise.resolve().then(() => steps.push(reason)),
    });
    yield* env.emitAll("a", numbers(3));
    yield* env.drain;
    assert.deepEqual(steps, [0, boom, 2]);
    assert.deepEqual(env.deadLetters.map((it) => [it.cell, it.event.payload, it.reason]), [["a", 1, boom]]);
    assert.deepEqual(logs, ['Warn: Cell "a" did not process "n": RangeError: boom']);
    assert.equal(yield* failsWith(RangeError, env.request("a", "n", 1)), boom);
  });
}

test("when one of three subscribers throws, the other two get the event", function* () {
  const env = yield* Cells.environment();
  const sink = recorder();
  for (const [id, behavior] of Object.entries({ hub: forward, a: sink, b: failing, c: sink })) {
    yield* env.startCell(id, behavior);
  }
  yield* env.subscribe("hub", "a", "b", "c");
  yield* env.emit("hub", "n", 1);
  yield* env.drain;
  assert.deepEqual(sink.seen, [1, 1]);
});

test("the eleventh failure in a second ends the cell and fails the environment", function* () {
  const env = yield* Cells.environment();
  let terminated = 0;
  yield* env.startCell("a", { ...failing, terminate: () => terminated++ });
  yield* env.emitAll("a", numbers(10));
  yield* advance(1001);
  yield* env.emitAll("a", numbers(10));
  yield* env.drain;
  assert.equal(env.status, "running");
  yield* env.emitAll("a", numbers(3));
  assert.equal((yield* failsWith(RecoveredTooOften, env.wait)).cause, boom);
  assert.deepEqual([reasons(env).slice(-3), terminated], [["RangeError", "RecoveredTooOften", "RecoveredTooOften"], 1]);
  assert.deepEqual(yield* balanced(env), { processed: 0, deadLetters: 23 });
});

test("a temporary cell ends alone, and says so", function* ({ logs }) {
  const env = yield* Cells.environment();
  let terminated = 0;
  const behavior = { ...failing, intensity: { restarts: 0, within: 1 }, terminate: () => terminated++ };
  yield* env.startCell("a", behavior, { temporary: true });
  yield* env.emit("a", "n");
  yield* env.drain;
  assert.deepEqual([env.status, env.hasCell("a"), terminated], ["running", false, 1]);
  assert.match(logs.at(-1)!, /^Error: Cell "a" has ended: RecoveredTooOften/);
});

test("a failing recover ends the cell with EventRecovering", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("a", { ...failing, recover: () => Promise.reject(new TypeError()) });
  yield* env.emit("a", "n");
  assert((yield* failsWith(EventRecovering, env.wait)).cause instanceof TypeError);
});

test("a schedule pauses the cell before recover, and ends it with CannotRecover", function* () {
  const env = yield* Cells.environment();
  let recovered = 0;
  const recover = Schedule.max([Schedule.exponential(100), Schedule.recurs(2)]);
  yield* env.startCell("a", { ...failing, recover: () => recovered++ }, { recover });
  yield* env.emitAll("a", numbers(3));
  yield* advance(99);
  assert.deepEqual([recovered, env.deadLetters.length, (yield* cellOf(env, "a")).status], [0, 1, "paused"]);
  yield* advance(1);
  assert.deepEqual([recovered, env.deadLetters.length], [1, 2]);
  yield* advance(200);
  assert.equal((yield* failsWith(CannotRecover, env.wait)).cause, boom);
});

test("a schedule replaces the default intensity, and starts afresh after a quiet minute", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("a", failing, { recover: Schedule.recurs(50) });
  for (const _ of range(3)) {
    yield* env.emitAll("a", numbers(50));
    yield* env.drain;
    yield* advance("1 minute");
  }
  assert.equal(env.status, "running");
});

test("a stop cuts a pause short", function* () {
  const env = yield* Cells.environment();
  const sink = recorder();
  const process = (event: { payload: number }) => event.payload === 0 ? Effect.fail(boom) : sink.process(event);
  for (const id of "ab") {
    yield* env.startCell(id, { process }, { recover: Schedule.spaced("1 hour") });
    yield* env.emitAll(id, numbers(2));
  }
  yield* settle;
  yield* env.stopCell("a");
  yield* env.stop;
  assert.deepEqual(sink.seen, [1, 1]);
});

test("the counts add up where the list of dead letters and the log have been cut", function* ({ logs }) {
  const env = yield* Cells.environment({ keepDeadLetters: 3 });
  yield* env.startCell("a", failing, { recover: Schedule.forever });
  yield* env.emitAll("a", numbers(500));
  yield* env.drain;
  yield* env.stopCell("a");
  assert.deepEqual([env.deadLetters.map(({ event }) => event.payload), logs.length], [[497, 498, 499], 10]);
  assert.deepEqual(yield* balanced(env), { processed: 0, deadLetters: 500 });
});

test("onDeadLetter hears of each one, and its own failure is logged", function* ({ logs }) {
  const heard: unknown[] = [];
  const env = yield* Cells.environment({ id: "e", onDeadLetter: ({ event }) => assert(heard.push(event.payload) < 2) });
  yield* env.startCell("a", failing);
  yield* env.emitAll("a", numbers(2));
  yield* env.drain;
  assert.deepEqual([heard, logs.length], [[0, 1], 1]);
  assert.match(logs[0], /onDeadLetter of "e" failed/);
});

test("ids and topics stay one line in the log", function* ({ logs }) {
  const env = yield* Cells.environment();
  yield* env.startCell("a\nb", failing);
  yield* Effect.ignore(env.request("a\nb", "\x1b[2J"));
  assert.deepEqual(logs, ['Warn: Cell "a\\nb" did not process "\\u001b[2J": RangeError: boom']);
});

test("an onDeadLetter that makes dead letters itself lets the event loop turn", function* () {
  let letters = 0;
  let lettersAtTurn = Infinity;
  const env: Environment = yield* Cells.environment({
    onDeadLetter: () => ++letters < 10_000 && env.emit("full", "again"),
  });
  const sink = gated();
  yield* env.startCell("full", sink, { capacity: 1, overflow: "dropNewest" });
  yield* env.emitAll("full", numbers(3));
  for (; letters < 10_000; yield* Effect.yieldNow) if (letters > 0) lettersAtTurn = letters;
  yield* sink.open;
  assert(lettersAtTurn < 10_000);
});
