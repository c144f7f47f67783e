import assert from "node:assert/strict";
import { Behaviors, type CellEvent, type Untyped } from "@tidewell/core/cells";
import { testBehavior } from "@tidewell/core/cells/testing";
import { payloadsOf, seeded, time, topicsOf } from "./fixtures.ts";

type Input = { topic: string; payload: number };
const WITHIN = 20;
/** An event's topic lists the letters that it counts as. */
const LETTERS = ["a", "a", "b"];
const tests = LETTERS.map((letter) => (event: CellEvent) => event.topic.includes(letter));

function eventsOf(seed: number): Input[] {
  const below = seeded(seed);
  let now = 0;
  return Array.from(
    { length: 60 },
    () => ({ topic: ["a", "a", "b", "ab", "x"][below(5)], payload: now += 1 + below(12) }),
  );
}

/** Tries every choice of events. A pattern ends with the first event that completes one, and uses up all before it. */
function endsOf(events: Input[], isOrdered: boolean): number[] {
  const fits = (letters: string[], free: Input[]): boolean =>
    letters.length === 0 || free.some((event, index) =>
      event.topic.includes(letters[0]) &&
      fits(letters.slice(1), isOrdered ? free.slice(index + 1) : free.toSpliced(index, 1))
    );
  const ends: number[] = [];
  for (const { payload: end } of events) {
    const after = Math.max(end - WITHIN, ends.at(-1) ?? -Infinity);
    if (fits(LETTERS, events.filter(({ payload }) => after < payload && payload <= end))) ends.push(end);
  }
  return ends;
}

for (const name of ["sequence", "combo"] as const) {
  const make: Untyped = Behaviors[name];
  const check = (groups: Untyped[], events: Input[]) => {
    assert.deepEqual(groups.map(({ end }) => end), endsOf(events, name === "sequence"));
    for (const group of groups) {
      assert(group.events.every((event: CellEvent, index: number) => tests[index](event)));
      assert.equal(new Set(payloadsOf(group)).size, 3);
      assert(group.end - Math.min(...payloadsOf(group)) < WITHIN);
    }
  };

  Deno.test(`${name} finds every match that exists, by the clock`, async () => {
    for (let seed = 0; seed < 10; seed++) {
      const events = eventsOf(seed);
      await using cell = await testBehavior(make(tests, { within: WITHIN }));
      for (const { topic, payload } of events) {
        await cell.advance(payload - cell.now);
        await cell.emit(topic, payload);
      }
      check(cell.payloads(name), events);
    }
  });

  Deno.test(`${name} finds every match that exists, by the time of events that come out of order`, async () => {
    for (let seed = 0; seed < 100; seed++) {
      const events = eventsOf(seed);
      const below = seeded(seed);
      const arrivals = events.map((event) => ({ event, at: event.payload + below(30) })).sort((a, b) => a.at - b.at);
      await using cell = await testBehavior(make(tests, { within: WITHIN, time, lateness: 30 }));
      await cell.emitAll(arrivals.map(({ event }) => event));
      await cell.stop();
      check(cell.payloads(name), events);
    }
  });
}

Deno.test("by event time any event ends a pair's wait and the clock does not, and a late match is reported", async () => {
  await using cell = await testBehavior(Behaviors.pair("a", "b", { within: 10, time }));
  await cell.emit("a", 100);
  await cell.advance("1 day");
  await cell.emit("b", 109);
  await cell.emit("a", 200);
  await cell.emit("other", 210);
  await cell.emit("b", 205);
  assert.deepEqual(topicsOf(cell.emitted), ["pair", "timeout", "late"]);
  assert.deepEqual(cell.payloads("timeout").map(({ start, end }) => [start, end]), [[200, 210]]);
});

Deno.test("when the events dry up, idle takes those that wait and ends the attempt", async () => {
  await using cell = await testBehavior(Behaviors.pair("a", "b", { within: 10, time, lateness: 99, idle: 5 }));
  await cell.emitAll([{ topic: "b", payload: 2 }, { topic: "a", payload: 1 }, { topic: "a", payload: 3 }]);
  assert.equal(cell.emitted.length, 0);
  await cell.advance(5);
  assert.deepEqual(topicsOf(cell.emitted), ["pair", "timeout"]);
});
