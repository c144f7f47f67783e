import assert from "node:assert/strict";
import { Behaviors, type CellEvent, type Untyped } from "@tidewell/core/cells";
import { testBehavior } from "@tidewell/core/cells/testing";
import { forms, seeded, time } from "./fixtures.ts";

const key = (event: CellEvent): number => event.payload.key;
const sides = (cell: Untyped) => cell.payloads("unmatched").map((it: Untyped) => [it.side, it.closedBy]);

for (const [form, lift] of Object.entries(forms)) {
  Deno.test(`join agrees with two nested loops, where each callback gives ${form}`, async () => {
    for (let seed = 0; seed < 6; seed++) {
      const below = seeded(seed);
      const events = Array.from({ length: 100 }, (_, n) => ({
        topic: ["left", "right", "left right", "neither"][below(4)],
        payload: { n, key: below(3), at: 2 * n - below(25) },
      }));
      const taken: typeof events = [];
      const late: number[] = [];
      for (const event of events.filter(({ topic }) => topic !== "neither")) {
        if (taken.some(({ payload }) => payload.at - 15 > event.payload.at)) late.push(event.payload.n);
        else taken.push(event);
      }
      const [lefts, rights] = ["left", "right"].map((side) => taken.filter(({ topic }) => topic.includes(side)));
      const fit = (a: Untyped, b: Untyped) =>
        a !== b && a.payload.key === b.payload.key && Math.abs(a.payload.at - b.payload.at) < 10;
      const nameOf = (left: Untyped, right: Untyped) => `${left.payload.n} ${right.payload.n}`;
      const joined = lefts.flatMap((left) => rights.filter((it) => fit(left, it)).map((it) => nameOf(left, it)));
      const alone = [
        ...lefts.filter((left) => !rights.some((it) => fit(left, it))).map((it) => `left ${it.payload.n}`),
        ...rights.filter((right) => !lefts.some((it) => fit(right, it))).map((it) => `right ${it.payload.n}`),
      ];

      await using cell = await testBehavior(Behaviors.join(
        lift((event) => event.topic.includes("left")),
        lift((event) => event.topic.includes("right")),
        { key: lift(key), time: lift((event) => event.payload.at), within: 10, lateness: 15 },
      ));
      await cell.emitAll(events);
      await cell.stop();
      assert.deepEqual(cell.payloads("joined").map((it) => nameOf(it.left, it.right)).sort(), joined.sort());
      assert.deepEqual(cell.payloads("unmatched").map((it) => `${it.side} ${it.event.payload.n}`).sort(), alone.sort());
      assert.deepEqual(cell.payloads("late").map((it) => it.event.payload.n), late);
    }
  });
}

Deno.test("by the clock a partner must come before the limit, and nothing is held after it", async () => {
  await using cell = await testBehavior(Behaviors.join("a", "b", { key, within: 10 }));
  for (const key of [1, 2]) await cell.emit("b", { key });
  await cell.advance(9);
  await cell.emit("a", { key: 1 });
  await cell.advance(1);
  await cell.emit("a", { key: 2 });
  await cell.advance(10);
  assert.deepEqual(cell.payloads("joined").map((it) => [it.key, it.left.topic, it.right.topic]), [["1", "a", "b"]]);
  assert.deepEqual(sides(cell), [["right", "time"], ["left", "time"]]);
  assert.deepEqual(cell.snapshot.details, { held: 0, unmatched: 2, late: 0, overflowed: 0 });
});

Deno.test("join reports what it lets go of at its bound, when all is idle and at the stop", async () => {
  await using cell = await testBehavior(
    Behaviors.join("a", "b", { key: time, time, within: 99, idle: 5, maxEvents: 1 }),
  );
  await cell.emit("a", 1);
  await cell.emit("b", 2);
  await cell.advance(5);
  await cell.emit("a", 3);
  await cell.stop();
  assert.deepEqual(sides(cell), [["left", "size"], ["right", "idle"], ["left", "stop"]]);
  assert.deepEqual(cell.logs, ['Warn: Cell "cell" holds 1 events, and lets go of the oldest early']);
});
