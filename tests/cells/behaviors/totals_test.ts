import assert from "node:assert/strict";
import { Behaviors } from "@tidewell/core/cells";
import { testBehavior } from "@tidewell/core/cells/testing";
import * as fc from "fast-check";
import { sized } from "../../support/size.ts";
import { payloadsOf, reasonsOf, valued } from "./fixtures.ts";

const runs = { seed: 4, numRuns: sized(100, 10_000) };

Deno.test("collector keeps the newest, and forgets them at reset!", async () => {
  await using cell = await testBehavior(Behaviors.collector(3));
  assert.deepEqual(await cell.request("collected?"), []);
  await cell.emitAll(valued(1, 2, 3, 4, 5));
  assert.deepEqual(payloadsOf({ events: await cell.request("collected?") }), [3, 4, 5]);
  assert.deepEqual(cell.snapshot.details, { held: 3, dropped: 2 });
  await cell.emit("reset!");
  assert.deepEqual(await cell.request("collected?"), []);
});

Deno.test("counter counts keys past its cap together, and says so without flooding the log", async () => {
  await using cell = await testBehavior(Behaviors.counter((event) => event.payload, { maxKeys: 2 }));
  await cell.emitAll(valued("a", "b", ...Array.from({ length: 50 }, (_, n) => n), "a"));
  assert.deepEqual(await cell.request("counters?"), { a: 2, b: 1, "(other)": 50 });
  assert.equal(cell.snapshot.details?.overflowed, 50);
  assert.deepEqual(cell.logs, [
    'Warn: Cell "cell" has 2 keys, and counts a new one under "(other)"',
    'Warn: Cell "cell" has 2 keys, and counts a new one under "(other)" (10 times so far)',
  ]);
});

Deno.test("counter takes any text as a key, and counts nothing of an event with a bad one", async () => {
  await using cell = await testBehavior(Behaviors.counter((event) => event.payload));
  await cell.emitAll(valued("__proto__", "constructor", "", ["a", undefined], null, [1, "1"]));
  const counts = Object.entries(await cell.request("counters?"));
  assert.deepEqual(counts, [["1", 2], ["__proto__", 1], ["constructor", 1], ["", 1]]);
  assert.match(reasonsOf(cell).join(), /"keys\(event\)" must be a string or a number, but is undefined/);
});

Deno.test("aggregator copies its initial state, and keeps the state when a fold fails", async () => {
  const initial: string[] = [];
  const words = Behaviors.aggregator(initial, (list, event) => (list.push(event.payload.trim()), list));
  await using one = await testBehavior(words);
  await using two = await testBehavior(words);
  await one.emitAll(valued("a", null, "b"));
  assert.deepEqual([await one.request("aggregate?"), await two.request("aggregate?"), initial], [["a", "b"], [], []]);
});

function recompute(numbers: number[]) {
  const sorted = numbers.toSorted((a, b) => a - b);
  const count = sorted.length;
  const mean = numbers.reduce((sum, number) => sum + number) / count;
  return {
    count,
    min: sorted[0],
    max: sorted[count - 1],
    mean,
    median: (sorted[count - 1 >> 1] + sorted[count >> 1]) / 2,
    exact: true,
  };
}

Deno.test("both evaluators agree with a plain recomputation after every number", async () => {
  const quarters = fc.oneof(fc.integer({ min: 0, max: 5 }), fc.integer()).map((number) => number / 4);
  const lists = fc.array(quarters, { maxLength: 120, size: "max" });
  await fc.assert(
    fc.asyncProperty(lists, fc.integer({ min: 1, max: 30 }), async (numbers, size) => {
      await using whole = await testBehavior(Behaviors.evaluator());
      await using moving = await testBehavior(Behaviors.movingEvaluator(size));
      await whole.emitAll(valued(...numbers));
      await moving.emitAll(valued(...numbers));
      const soFar = numbers.map((_, index) => numbers.slice(0, index + 1));
      assert.deepEqual(whole.payloads("evaluation"), soFar.map(recompute));
      assert.deepEqual(moving.payloads("evaluation"), soFar.map((list) => recompute(list.slice(-size))));
    }),
    runs,
  );
});

Deno.test("past its bound the evaluator says that its median is an estimate, and the rest stays exact", async () => {
  await using cell = await testBehavior(Behaviors.evaluator(undefined, { maxValues: 1000 }));
  await cell.emitAll(valued(...Array.from({ length: 50_000 }, (_, n) => n)));
  const evaluations = cell.payloads("evaluation");
  const { median, ...rest } = evaluations.at(-1)!;
  assert.deepEqual([evaluations[999].exact, evaluations[1000].exact], [true, false]);
  assert.deepEqual(rest, { count: 50_000, min: 0, max: 49_999, mean: 24_999.5, exact: false });
  assert(Math.abs(median - 25_000) < 2500, `${median}`);
});

Deno.test("a huge number leaves no trace in the moving mean", async () => {
  await using cell = await testBehavior(Behaviors.movingEvaluator(2));
  await cell.emitAll(valued(1, 1e300, 1, 2));
  assert.equal((await cell.request("evaluation?"))?.mean, 1.5);
});

Deno.test("what is no finite number is a dead letter, and spoils no evaluation", async () => {
  await using cell = await testBehavior(Behaviors.evaluator());
  assert.equal(await cell.request("evaluation?"), undefined);
  await cell.emitAll(valued(NaN, "3", Infinity, undefined, 7));
  assert.deepEqual([cell.deadLetters.length, cell.payloads("evaluation")], [4, [recompute([7])]]);
});
