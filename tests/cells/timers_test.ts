import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { Cells, type CellTimer } from "@tidewell/core/cells";
import { advance, test } from "../support/harness.ts";

test("timers fire on the clock, and end with the cell", function* () {
  const env = yield* Cells.environment();
  const calls: string[] = [];
  yield* env.startCell("a", {
    init(context) {
      context.every(10, () => calls.push(`every ${context.now}`));
      context.after(15, () => calls.push(`after ${context.now}`));
      context.after(5, () => calls.push("cancelled")).cancel();
      context.after(100, () => calls.push("too late"));
    },
    process() {},
  });
  yield* advance(25);
  yield* env.stopCell("a");
  yield* advance(200);
  assert.deepEqual(calls, ["every 10", "after 15", "every 20"]);
});

test("a timer waits for the event at hand, skips what it missed, and can still be cancelled then", function* () {
  const env = yield* Cells.environment();
  const calls: number[] = [];
  let doomed: CellTimer;
  yield* env.startCell("a", {
    init(context) {
      context.every(10, () => calls.push(context.now));
      doomed = context.after(5, () => calls.push(-1));
    },
    process: () => Effect.map(Effect.sleep(35), () => doomed.cancel()),
  });
  yield* env.emit("a", "slow");
  yield* advance(50);
  assert.deepEqual(calls, [35, 40, 50]);
});

test("a timer's failure is logged and recovered", function* ({ logs }) {
  const env = yield* Cells.environment();
  const reasons: unknown[] = [];
  yield* env.startCell("a", {
    init: ({ after }) => after(1, () => Effect.fail("boom")),
    process() {},
    recover: (reason) => reasons.push(reason),
  });
  yield* advance(1);
  assert.deepEqual([reasons, logs], [["boom"], ['Warn: Cell "a" failed between events: "boom"']]);
});

for (const timers of [1, 2]) {
  test(`work that outlasts its interval keeps no events from the cell, with ${timers} of such timers`, function* () {
    const env = yield* Cells.environment();
    let calls = 0;
    let events = 0;
    yield* env.startCell("a", {
      init({ every }) {
        for (let n = 0; n < timers; n++) {
          every(10, () => (calls++, Effect.andThen(Effect.sleep(25), Effect.fail("too slow"))));
        }
      },
      process: () => events++,
    });
    yield* advance(10);
    for (let n = 0; n < 3; n++) yield* env.emit("a", "n");
    for (let n = 0; n < 20; n++) yield* advance(5);
    const [before, handled] = [calls, events];
    for (let n = 0; n < 10; n++) yield* advance(5);
    const after = calls;
    yield* env.requestStop;
    yield* advance(25);
    assert.equal(handled, 3);
    assert(after > before);
  });
}

test("a due timer goes behind the events that were accepted before, and before later ones", function* () {
  const env = yield* Cells.environment();
  const calls: string[] = [];
  yield* env.startCell("a", {
    init: ({ after }) => after(10, () => calls.push("timer")),
    process: ({ topic }) => topic === "slow" ? Effect.sleep(30) : calls.push(topic),
  });
  for (const topic of ["slow", "first", "second"]) yield* env.emit("a", topic);
  yield* advance(20);
  yield* env.emit("a", "late");
  yield* advance(10);
  assert.deepEqual(calls, ["first", "second", "timer", "late"]);
});

for (const [overflow, expected] of [["dropOldest", [2, "timer", 3]], ["dropNewest", [1, 2, "timer"]]] as const) {
  test(`a due timer keeps its place where ${overflow} drops events`, function* () {
    const env = yield* Cells.environment({ onDeadLetter() {} });
    const calls: unknown[] = [];
    yield* env.startCell("a", {
      init: ({ after }) => after(10, () => calls.push("timer")),
      process: ({ topic, payload }) => topic === "slow" ? Effect.sleep(30) : calls.push(payload),
    }, { capacity: 2, overflow });
    yield* env.emit("a", "slow");
    yield* advance(1);
    for (const n of [1, 2]) yield* env.emit("a", "n", n);
    yield* advance(19);
    yield* env.emit("a", "n", 3);
    yield* advance(10);
    assert.deepEqual(calls, expected);
  });
}

for (const [failsEvery, status] of [[1, "stopped"], [2, "running"]] as const) {
  test(`a cell whose rare timer fails once in ${failsEvery} calls is ${status} in the end`, function* () {
    const env = yield* Cells.environment();
    let calls = 0;
    yield* env.startCell("a", {
      init: ({ every }) => every("5 minutes", () => ++calls % failsEvery === 0 ? Effect.fail("full") : Effect.void),
      process() {},
    }, { recover: { attempts: 3 } });
    for (let n = 0; n < 12; n++) yield* advance("5 minutes");
    assert.equal(env.status, status);
    yield* Effect.ignore(env.stop);
  });
}
