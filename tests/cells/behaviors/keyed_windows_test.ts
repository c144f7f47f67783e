import assert from "node:assert/strict";
import { Behaviors, type CellEvent, type Untyped } from "@tidewell/core/cells";
import { testBehavior } from "@tidewell/core/cells/testing";
import { forms, reasonsOf, seeded, time, valued } from "./fixtures.ts";

const at = (event: CellEvent): number => event.payload.at;
const key = (event: CellEvent): string => event.payload.key;
const counting = { initial: 0, add: (count: number) => count + 1, merge: (a: number, b: number) => a + b };
const lines = (windows: Untyped[]) => windows.map((it) => `${it.key} ${it.start} ${it.end} ${it.value}`).sort();

/** Events of three keys, none of which is as much as 30 behind the newest. */
function eventsOf(seed: number) {
  const below = seeded(seed);
  return Array.from({ length: 80 }, (_, n) => ({ key: "abc"[below(3)], at: 3 * n - below(30) }));
}

for (const [form, lift] of Object.entries(forms)) {
  const fold = { initial: lift(() => 0), add: lift(counting.add), merge: lift(counting.merge) };
  const options = { key: lift(key), time: lift(at), lateness: 30, fold };

  Deno.test(`folded windows by key agree with a plain count, where each callback gives ${form}`, async () => {
    for (const [seed, slide] of [20, 20, 7, 5].entries()) {
      const events = eventsOf(seed);
      const expected = [];
      for (let start = -10 * slide; start < 300; start += slide) {
        const inside = events.filter(({ at }) => start <= at && at < start + 20);
        for (const [key, { length }] of Map.groupBy(inside, ({ key }) => key)) {
          expected.push({ key, start, end: start + 20, value: length });
        }
      }
      await using cell = await testBehavior(Behaviors.window(20, { ...options, slide }));
      await cell.emitAll(valued(...events));
      await cell.stop();
      assert.deepEqual(lines(cell.payloads("window")), lines(expected));
    }
  });

  Deno.test(`folded sessions by key agree with a plain count, where each callback gives ${form}`, async () => {
    for (let seed = 0; seed < 4; seed++) {
      const events = eventsOf(seed);
      const expected: Untyped[] = [];
      for (const { key, at } of events.toSorted((a, b) => a.at - b.at)) {
        const session = expected.find((it) => it.key === key && at < it.end);
        if (session) Object.assign(session, { end: at + 12, value: session.value + 1 });
        else expected.push({ key, start: at, end: at + 12, value: 1 });
      }
      await using cell = await testBehavior(Behaviors.window(12, { ...options, session: true }));
      await cell.emitAll(valued(...events));
      await cell.stop();
      assert.deepEqual(lines(cell.payloads("window")), lines(expected));
    }
  });
}

Deno.test("a silent key's window and session close with the others, and a number is the same key as its text", async () => {
  for (const session of [false, true]) {
    await using cell = await testBehavior(Behaviors.window(10, { key, time: at, session }));
    await cell.emitAll(valued({ key: 7, at: 0 }, { key: "7", at: 0 }, { key: "07", at: 0 }, { key: "b", at: 10 }));
    const windows = cell.payloads("window").map((it) => [it.key, it.events.length, it.closedBy]);
    assert.deepEqual(windows, [["7", 2, "time"], ["07", 1, "time"]]);
  }
});

Deno.test("a fold holds one value however many events come, and each window has its own copy of initial", async () => {
  const add = (seen: { topics: string[] }, event: CellEvent) => (seen.topics[0] = event.topic, seen);
  await using cell = await testBehavior(
    Behaviors.window(10, { time, maxEvents: 2, fold: { initial: { topics: [] as string[] }, add } }),
  );
  await cell.emitAll([...valued(1, 2, 3, 4), { topic: "other", payload: 10 }]);
  assert.equal(cell.snapshot.details?.held, 1);
  await cell.stop();
  assert.deepEqual(cell.payloads("window").map((it) => [it.value.topics, it.closedBy]), [
    [["n"], "time"],
    [["other"], "stop"],
  ]);
});

Deno.test("a fold or a key that fails makes a dead letter, and leaves no window and no count", async () => {
  const add = (count: number, event: CellEvent) => event.payload.bad ? Promise.reject(new Error("bad")) : count + 1;
  await using cell = await testBehavior(Behaviors.window(10, { key, time: at, fold: { initial: 0, add } }));
  const events = [{ key: "a" }, { key: "a", bad: true }, { key: "b", bad: true }, {}, { key: "a" }];
  await cell.emitAll(valued(...events.map((event) => ({ ...event, at: 1 }))));
  await cell.stop();
  assert.deepEqual(lines(cell.payloads("window")), ["a 0 10 2"]);
  assert.match(reasonsOf(cell).join(), /^bad,bad,.*key\(event\)/);
});

Deno.test("an event too far ahead is set aside and does not move time on, but a quiet night is believed", async () => {
  await using cell = await testBehavior(Behaviors.window(10, { time, maxAhead: 100, fold: counting }));
  await cell.emitAll(valued(9e12, 1, 102, 2, 101));
  assert.deepEqual(cell.payloads("ahead").map((it) => [it.time, it.ahead]), [[9e12, 9e12], [102, 101]]);
  assert.deepEqual([lines(cell.payloads("window")), cell.payloads("late")], [["undefined 0 10 2"], []]);
  assert.equal(cell.snapshot.details?.ahead, 2);
  assert.match(cell.logs[0], /sets the event "n" aside/);
  await cell.advance(5000);
  cell.take();
  await cell.emit("n", 5101);
  assert.deepEqual(cell.emitted.map((event) => event.topic), ["window"]);
});

Deno.test("with sources, time follows the slowest that is not idle, and an unknown source is refused", async () => {
  await using cell = await testBehavior(
    Behaviors.window(10, { time, sources: ["fast", "slow"], idle: 50, fold: counting }),
  );
  const closed = () => cell.take().map(({ topic, payload }: Untyped) => `${topic} ${payload.start ?? payload.time}`);
  for (const time of [1, 15, 35]) await cell.emit("fast", time);
  assert.deepEqual(closed(), []);
  for (const time of [2, 12]) await cell.emit("slow", time);
  assert.equal(cell.payloads("window")[0].value, 2);
  assert.deepEqual(closed(), ["window 0"]);
  await cell.advance(30);
  await cell.emit("fast", 36);
  await cell.advance(20);
  assert.deepEqual(closed(), ["window 10"]);
  await cell.emit("slow", 13);
  assert.deepEqual(closed(), ["late 13"]);
  await cell.emit("stranger", 40);
  assert.match(reasonsOf(cell)[0], /one of the sources \(fast, slow\)/);
});

Deno.test("a bad option of a window or a join is refused by name", () => {
  const given: Array<[string, () => unknown]> = [
    ["fold.merge", () => Behaviors.window(10, { time, session: true, fold: { initial: 0, add: counting.add } })],
    ["fold.add", () => Behaviors.window(10, { fold: { initial: 0 } as Untyped })],
    ["fold.initial", () => Behaviors.window(10, { fold: { initial: new URL("a:b"), add: (it) => it } })],
    ["maxAhead", () => Behaviors.window(10, { maxAhead: 5 })],
    ["sources", () => Behaviors.window(10, { time, sources: [] })],
    ["key", () => Behaviors.window(10, { key: "user" as Untyped })],
    ["within", () => Behaviors.join("a", "b", { key } as Untyped)],
    ["key", () => Behaviors.join("a", "b", { within: 1 } as Untyped)],
    ["lateness", () => Behaviors.pair("a", "b", { lateness: 1 } as Untyped)],
  ];
  for (const [option, make] of given) assert.throws(make, { name: "InvalidOption", option });
});
