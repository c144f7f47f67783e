import assert from "node:assert/strict";
import { Behaviors } from "@tidewell/core/cells";
import { testBehavior } from "@tidewell/core/cells/testing";
import * as fc from "fast-check";
import { Scene } from "@tidewell/core/scene";
import { sized } from "../../support/size.ts";
import { payloadsOf, reasonsOf, time, valued } from "./fixtures.ts";

const runs = { seed: 4, numRuns: sized(150, 15_000) };
const upTo = (max: number, min = 0) => fc.integer({ min, max });
const ascending = (a: number, b: number) => a - b;

/** Times that mostly rise, from before the epoch, with some equal and some out of order. */
const times = fc.array(upTo(14, -9), { maxLength: 60, size: "max" }).map((steps) => {
  let now = -20;
  return steps.map((step) => step < 0 ? now + 3 * step : now += step);
});
const newestAt = (list: number[], index: number) => Math.max(...list.slice(0, index + 1));
const spans = (windows: Behaviors.Group[]) => windows.map((it) => [it.start, it.end, payloadsOf(it).sort(ascending)]);

async function windowsOf(size: number, options: Behaviors.WindowOptions, list: number[]) {
  await using cell = await testBehavior(Behaviors.window(size, { time, ...options }));
  await cell.emitAll(valued(...list));
  await cell.stop();
  return { windows: cell.payloads("window"), late: cell.payloads("late").map((late) => late.time) };
}

Deno.test("tumbling and sliding windows agree with a plain recomputation", async () => {
  await fc.assert(
    fc.asyncProperty(times, upTo(10, 1), upTo(15), upTo(20), async (list, slide, more, lateness) => {
      const size = slide + (more > 10 ? 0 : more);
      const expected = [];
      const late = new Set<number>();
      for (let start = -100 * slide; start < 1000; start += slide) {
        const end = start + size;
        const inside = [...list.keys()].filter((index) => list[index] >= start && list[index] < end);
        const inTime = inside.filter((index) => newestAt(list, index) - lateness < end);
        for (const index of inside) if (!inTime.includes(index)) late.add(index);
        if (inTime.length > 0) expected.push([start, end, inTime.map((index) => list[index]).sort(ascending)]);
      }
      const got = await windowsOf(size, { slide, lateness }, list);
      assert.deepEqual(spans(got.windows), expected);
      assert.deepEqual(got.late, list.filter((_, index) => late.has(index)));
      const closed = Math.max(...list) - lateness;
      for (const { end, closedBy } of got.windows) assert.equal(closedBy, end <= closed ? "time" : "stop");
    }),
    runs,
  );
});

Deno.test("session windows agree with a plain recomputation over the events that were not late", async () => {
  await fc.assert(
    fc.asyncProperty(times, upTo(12, 1), upTo(30), async (list, gap, lateness) => {
      const got = await windowsOf(gap, { session: true, lateness }, list);
      const behind = list.filter((at, index) => at < newestAt(list, index) - lateness);
      const kept = list.toSorted(ascending);
      for (const at of got.late) {
        assert(behind.includes(at), `${at} was in time`);
        kept.splice(kept.indexOf(at), 1);
      }
      const sessions: number[][] = [];
      kept.forEach((at, index) => at - kept[index - 1] < gap ? sessions.at(-1)!.push(at) : sessions.push([at]));
      assert.deepEqual(spans(got.windows), sessions.map((session) => [session[0], session.at(-1)! + gap, session]));
    }),
    runs,
  );
});

Deno.test("windows by the clock are those that the same times give as event times, and close on time", async () => {
  const shapes = fc.constantFrom({}, { slide: 4 }, { session: true });
  await fc.assert(
    fc.asyncProperty(fc.array(upTo(25), { maxLength: 15 }), shapes, async (pauses, shape) => {
      await using cell = await testBehavior(Behaviors.window(10, shape));
      const list: number[] = [];
      for (const pause of pauses) {
        await cell.advance(pause);
        await cell.emit("n", list[list.push(cell.now) - 1]);
      }
      await cell.advance(6);
      const { windows } = await windowsOf(10, shape, list);
      assert.deepEqual(spans(cell.payloads("window")), spans(windows.filter(({ end }) => end <= cell.now)));
    }),
    { ...runs, numRuns: runs.numRuns / 3 },
  );
});

Deno.test("a window at its bound is emitted in pieces, and no event is lost", async () => {
  await using cell = await testBehavior(Behaviors.window(100, { time, maxEvents: 3 }));
  await cell.emitAll(valued(1, 1, 1, 2, 100));
  await cell.stop();
  assert.deepEqual(cell.payloads("window").map((it) => [it.start, payloadsOf(it), it.closedBy]), [
    [0, [1, 1, 1], "size"],
    [0, [2], "time"],
    [100, [100], "stop"],
  ]);
  assert.deepEqual(cell.logs, ['Warn: Cell "cell" holds 3 events, and emits a window early']);
});

Deno.test("a window by event time is emitted when the events have dried up, if idle is set", async () => {
  await using cell = await testBehavior(Behaviors.window(100, { time, idle: 50 }));
  for (const at of [1, 2]) {
    await cell.emit("n", at);
    await cell.advance(49);
  }
  assert.deepEqual(cell.take(), []);
  await cell.advance(1);
  assert.deepEqual(cell.payloads("window").map((it) => [payloadsOf(it), it.closedBy]), [[[1, 2], "idle"]]);
});

Deno.test("a late event is emitted, counted and logged, and a time that is none is a dead letter", async () => {
  await using cell = await testBehavior(Behaviors.window(10, { time }));
  await cell.emitAll(valued(new Date(25), 3, new Date(NaN), "12:00", Infinity));
  assert.deepEqual(cell.payloads("late").map((late) => [late.event.payload, late.time, late.behind]), [[3, 3, 22]]);
  assert.deepEqual(cell.snapshot.details, { held: 1, late: 1, overflowed: 0 });
  assert.match(cell.logs[0], /too late, 22 ms behind/);
  assert.deepEqual(reasonsOf(cell).map((reason) => reason.includes("milliseconds or a valid Date")), [
    true,
    true,
    true,
  ]);
});

Deno.test("a window is not in the scene of the event that closes it", async () => {
  await using cell = await testBehavior(Behaviors.window(10, { time }));
  await cell.emit("n", 1);
  await cell.emit("n", 11, { scene: await cell.run(Scene.start()) });
  assert.deepEqual(cell.emitted.map((event) => "scene" in event), [false]);
});

Deno.test("rateWindow agrees with a plain recomputation", async () => {
  await fc.assert(
    fc.asyncProperty(times, upTo(5, 1), upTo(25, 1), upTo(30), async (list, count, within, lateness) => {
      const expected = [];
      const free: number[] = [];
      for (const [index, at] of list.entries()) {
        if (at < newestAt(list, index) - lateness) {
          expected.push(at);
          continue;
        }
        free.push(at);
        const first = free.sort(ascending).findIndex((start, place) => free[place + count - 1] - start < within);
        if (first >= 0) expected.push(free.splice(first, count));
      }
      await using cell = await testBehavior(Behaviors.rateWindow("n", { count, within, lateness, time }));
      await cell.emitAll(valued(...list));
      assert.deepEqual(
        cell.emitted.map((it) => it.topic === "late" ? it.payload.time : payloadsOf(it.payload)),
        expected,
      );
    }),
    runs,
  );
});

Deno.test("rateWindow gives one alert for each cooldown of a long burst, and holds little between bursts", async () => {
  await using cell = await testBehavior(Behaviors.rateWindow("n", { count: 3, within: 10, cooldown: 500, time }));
  await cell.emitAll(valued(...Array.from({ length: 1000 }, (_, n) => n)));
  await cell.emitAll(valued(...Array.from({ length: 1000 }, (_, n) => 2000 + 10 * n)));
  assert.deepEqual(cell.payloads("burst").map(payloadsOf), [[0, 1, 2], [502, 503, 504]]);
  assert.deepEqual(cell.snapshot.details, { held: 2, late: 0, suppressed: 994 });
});

Deno.test("rateWindow goes by the clock unless it is given a time, and counts only matches", async () => {
  await using cell = await testBehavior(Behaviors.rateWindow("n", { count: 2, within: 10 }));
  await cell.emit("n", 1);
  await cell.advance(10);
  await cell.emitAll([{ topic: "other" }, ...valued(2, 3)]);
  assert.deepEqual(spans(cell.payloads("burst")), [[10, 10, [2, 3]]]);
});

Deno.test("rate measures from the second match on, takes equal times, and reports one out of order", async () => {
  await using cell = await testBehavior(Behaviors.rate("n", { time }));
  await cell.emitAll(valued(100, 100, 130, 120, 136));
  const rates = cell.payloads("rate").map(({ elapsed, min, max, mean }) => [elapsed, min, max, mean]);
  assert.deepEqual(rates, [[0, 0, 0, 0], [30, 0, 30, 15], [6, 0, 30, 12]]);
  assert.deepEqual(cell.payloads("late").map((late) => late.behind), [10]);
});
