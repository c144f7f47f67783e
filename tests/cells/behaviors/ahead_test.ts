import assert from "node:assert/strict";
import { type BehaviorFactory, Behaviors, type Untyped } from "@tidewell/core/cells";
import { testBehavior } from "@tidewell/core/cells/testing";
import { sqlite } from "@tidewell/core/store/sqlite";
import { time, topicsOf, valued } from "./fixtures.ts";
import { textOf } from "./stored_cases.ts";

const NOW = Date.UTC(2026, 2, 1);
const [MINUTE, DAY] = [60_000, 86_400_000];
const MICROSECONDS = NOW * 1000;
const yes = () => true;

type Make = (more?: { maxAhead: number }) => BehaviorFactory<Untyped, Untyped>;

const byEventTime: Record<string, Make> = {
  window: (more) => Behaviors.window(MINUTE, { time, ...more }),
  "sliding window": (more) => Behaviors.window(2 * MINUTE, { time, slide: MINUTE, ...more }),
  session: (more) => Behaviors.window(1000, { time, session: true, ...more }),
  "window with a source": (more) => Behaviors.window(MINUTE, { time, sources: ["n"], idle: DAY, ...more }),
  "keyed window": (more) => Behaviors.keyed(() => "k", Behaviors.window(MINUTE, { time, ...more })),
  join: (more) => Behaviors.join(yes, yes, { time, key: () => "k", within: 2 * MINUTE, ...more }),
  pair: (more) => Behaviors.pair(yes, yes, { time, within: 2 * MINUTE, ...more }),
  sequence: (more) => Behaviors.sequence([yes, yes], { time, ...more }),
  combo: (more) => Behaviors.combo([yes, yes], { time, lateness: MINUTE, ...more }),
  rate: (more) => Behaviors.rate(yes, { time, ...more }),
  rateWindow: (more) => Behaviors.rateWindow(yes, { time, count: 2, within: 2 * MINUTE, cooldown: 1, ...more }),
};

/** The last minutes before `NOW`. */
const recent = [6, 5, 4, 3, 2, 1].map((minutes) => NOW - minutes * MINUTE);

async function emittedFor(behavior: ReturnType<Make>, times: number[], now = NOW) {
  await using cell = await testBehavior(behavior, { now });
  await cell.emitAll(valued(...times));
  return [...cell.emitted];
}

for (const [name, make] of Object.entries(byEventTime)) {
  Deno.test(`${name} sets a time in the future aside, first or not, and gives what it gives without it`, async () => {
    const expected = (await emittedFor(make(), recent)).map(textOf);
    assert(expected.length > 0);
    for (const wild of [MICROSECONDS, NOW + 60 * MINUTE]) {
      const emitted = await emittedFor(make(), [wild, ...recent.toSpliced(3, 0, wild, wild)]);
      const { ahead = [], rest = [] } = Object.groupBy(emitted, ({ topic }) => topic === "ahead" ? "ahead" : "rest");
      assert.deepEqual(ahead.map(({ payload }) => [payload.time, payload.ahead]), Array(3).fill([wild, wild - NOW]));
      assert.deepEqual(rest.map(textOf), expected);
    }
  });

  Deno.test(`${name} takes years of old events at once, also on a test clock that starts at zero`, async () => {
    const times = [4000, 2000, 30, 0].map((days) => NOW - days * DAY);
    const expected = (await emittedFor(make({ maxAhead: 1e14 }), times)).map(textOf);
    for (const now of [NOW, 0]) assert.deepEqual((await emittedFor(make(), times, now)).map(textOf), expected);
  });

  Deno.test(`${name} gets over a stored watermark that lies in the future`, async () => {
    const folder = await Deno.makeTempDir();
    try {
      const store = sqlite(`${folder}/cells.db`);
      {
        // A clock that is as wrong as the events lets them in.
        await using cell = await testBehavior(make(), { store, now: MICROSECONDS + DAY });
        for (const at of [NOW - DAY, MICROSECONDS, MICROSECONDS + 1, MICROSECONDS + DAY]) await cell.emit("n", at);
      }
      await using cell = await testBehavior(make(), { store, now: NOW });
      await cell.emit("n", recent[0]);
      assert(!topicsOf(cell.take()).includes("late"));
      for (const at of recent.slice(1)) await cell.emit("n", at);
      assert.deepEqual(cell.emitted.map(textOf), (await emittedFor(make(), recent)).map(textOf));
      assert.match(cell.logs.join(), /has saved a time that is far in the future/);
    } finally {
      await Deno.remove(folder, { recursive: true });
    }
  });
}

Deno.test("an event may be ahead of the clock by 5 minutes or by lateness, and the limit moves with the clock", async () => {
  for (const [lateness, limit] of [[0, 5 * MINUTE], [DAY, DAY]]) {
    await using cell = await testBehavior(Behaviors.window(MINUTE, { time, lateness }), { now: NOW });
    await cell.emitAll(valued(NOW + limit + 1, NOW + limit));
    await cell.advance(1);
    await cell.emit("n", NOW + limit + 1);
    assert.deepEqual(cell.snapshot.details, { held: 2, late: 0, ahead: 1, overflowed: 0 });
  }
});

Deno.test("times that maxAhead lets pass the clock step by step are kept across a restart", async () => {
  const folder = await Deno.makeTempDir();
  try {
    const [store, elapsed] = [sqlite(`${folder}/cells.db`), [] as number[]];
    for (const days of [[1, 2, 3], [4, 9]]) {
      await using cell = await testBehavior(Behaviors.rate(yes, { time, maxAhead: DAY }), { store, now: NOW });
      for (const day of days) await cell.emit("n", NOW + day * DAY);
      elapsed.push(...cell.payloads("rate").map((rate) => rate.elapsed));
    }
    assert.deepEqual(elapsed, [DAY, DAY, DAY]);
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
});
