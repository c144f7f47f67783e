import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { InvalidOption, Loop, LoopPanicked, type Recoverings } from "@tidewell/core/loop";
import { advance, heapUsed, liveTest, settle, test } from "../support/harness.ts";
import { sized } from "../support/size.ts";
import { gate, Probe } from "./fixtures.ts";

test("a schedule gets the reason as its input, and can tell a panic from a failure", function* () {
  let runs = 0;
  const loop = yield* Loop.start(Effect.suspend(() => ++runs < 3 ? Effect.fail("typed") : Effect.die("bug")), {
    recover: Schedule.while(Schedule.forever, ({ input }) => !(input instanceof LoopPanicked)),
  });
  assert((yield* Effect.flip(loop.wait)) instanceof LoopPanicked);
  assert.equal(runs, 3);
});

test("resetAfter starts the schedule afresh after a long run", function* () {
  const probe = new Probe("a");
  yield* Loop.start(probe.work, { recover: Schedule.exponential(100) });
  for (const [lasted, delay] of [[0, 100], [59_999, 200], [60_000, 100]]) {
    yield* advance(lasted);
    const runs = probe.runs;
    yield* probe.fail();
    yield* advance(delay - 1);
    assert.equal(probe.runs, runs);
    yield* advance(1);
    assert.equal(probe.runs, runs + 1);
  }
});

test("a function keeps the history that it returns, and ends the loop by failing", function* () {
  let runs = 0;
  const seen: unknown[][] = [];
  const loop = yield* Loop.start(Effect.suspend(() => Effect.fail(++runs)), {
    recover: (recoverings) => {
      seen.push([...recoverings].map(({ reason }) => reason));
      return runs % 4 ? Effect.succeed(recoverings.trim(2)) : Effect.fail("enough");
    },
  });
  assert.equal(yield* Effect.flip(loop.wait), "enough");
  assert.deepEqual(seen, [[1], [1, 2], [1, 2, 3], [2, 3, 4]]);
  yield* loop.restart;
  yield* Effect.flip(loop.wait);
  assert.deepEqual(seen[4], [5], "a restart empties the history");
});

test("an AbortError or an interruption that nobody asked for is recovered like any failure", function* () {
  const endings = [() => Promise.reject(new DOMException("x", "AbortError")), () => Effect.interrupt, () => {}];
  const reasons: unknown[] = [];
  const loop = yield* Loop.start(() => endings.shift()!(), { recover: ({ last }) => reasons.push(last?.reason) });
  yield* loop.wait;
  assert.deepEqual(reasons.map((reason) => reason instanceof LoopPanicked), [true, true]);
});

test("a stop during a one-hour backoff returns at once, and nothing runs after it", function* () {
  let runs = 0;
  const loop = yield* Loop.start(Effect.suspend(() => Effect.fail(++runs)), { recover: Schedule.spaced("1 hour") });
  yield* settle;
  yield* loop.stop;
  yield* advance("2 hours");
  assert.equal(runs, 1);
});

liveTest("a delay or a timeout above 2³¹ ms really waits", function* () {
  let runs = 0;
  const door = gate();
  yield* Loop.start(Effect.suspend(() => Effect.fail(++runs)), { recover: Schedule.spaced(2 ** 31 + 1) });
  const slow = yield* Loop.start(() => door.opened, { stopTimeout: 2 ** 31 + 1 });
  yield* settle;
  yield* slow.requestStop;
  // A timer that overflows fires after 1 ms, and so before this one.
  yield* Effect.sleep(20);
  assert.deepEqual([runs, slow.status, slow.error], [1, "stopping", undefined]);
  door.open();
  yield* slow.wait;
});

liveTest("work that fails at once for ever starves no timer, and floods neither heap nor log", function* ({ logs }) {
  let runs = 0;
  const began = performance.now();
  yield* Loop.start(Effect.suspend(() => Effect.fail(++runs)), { recover: (recoverings) => recoverings });
  const heapAt = Effect.fnUntraced(function* (count: number) {
    while (runs < count) yield* Effect.sleep(1);
    return yield* Effect.promise(heapUsed);
  });
  const before = yield* heapAt(3000);
  const growth = (yield* heapAt(sized(10_000, 23_000))) - before;
  assert(growth < sized(1.5e6, 3e6), `the heap grew by ${growth} bytes`);
  assert(logs.length <= 10 * Math.ceil((performance.now() - began) / 1000));
});

test("Recoverings is an immutable, capped list that can measure a frequency", function* () {
  const probe = new Probe("a");
  const lists: Recoverings[] = [];
  yield* Loop.start(probe.work, { recover: (recoverings) => lists.push(recoverings) });
  for (const wait of [0, 1000, 10]) yield* Effect.andThen(advance(wait), probe.fail(wait));
  yield* settle;
  const list = lists[2];
  assert.deepEqual([list.first, list.last], [{ time: 0, reason: 0 }, { time: 1010, reason: 10 }]);
  assert.deepEqual([list.trim(1).first, list.trim(0).length, list.trim(9).length], [list.last, 0, 3]);
  assert.deepEqual(lists.map(({ length }) => length), [1, 2, 3]);
  assert.deepEqual([list.frequency(2, 10), list.frequency(3, "1 second"), list.frequency(4, "1 day")], [
    true,
    false,
    false,
  ]);
  assert.throws(() => list.trim(-1), InvalidOption);

  let runs = 0;
  let length = 0;
  const busy = yield* Loop.start(Effect.suspend(() => ++runs > 1100 ? Effect.void : Effect.fail(runs)), {
    recover: (recoverings) => length = recoverings.length,
  });
  yield* busy.wait;
  assert.equal(length, 1000);
});
