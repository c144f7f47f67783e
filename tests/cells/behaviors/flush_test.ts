import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Logger from "effect/Logger";
import * as TestClock from "effect/testing/TestClock";
import { Behaviors, type BehaviorSource, Cells, open, type Untyped } from "@tidewell/core";
import { testBehavior } from "@tidewell/core/cells/testing";
import { time } from "./fixtures.ts";

const MANY = 12_000;
const numbers = Array.from({ length: MANY }, (_, payload) => ({ topic: "n", payload }));
const counting = { initial: 0, add: (count: number) => count + 1 };

/** Each of these takes `numbers` and then `last`, and emits `MANY` events at one blow. */
const cases: Record<string, [BehaviorSource<Untyped, Untyped>, last: "stop" | "expiry" | Untyped]> = {
  "a mapper's list": [Behaviors.mapper((event) => event.topic === "all" ? numbers : undefined), { topic: "all" }],
  "a counter's keys": [
    Behaviors.counter((event) => event.topic === "all" ? numbers.map(() => "key") : undefined),
    { topic: "all" },
  ],
  "windows at the stop": [Behaviors.window(1, { time, lateness: MANY }), "stop"],
  "windows that an event closes": [
    Behaviors.window(MANY, { time, key: time, fold: counting }),
    { topic: "n", payload: MANY },
  ],
  "windows that the clock closes": [Behaviors.window("1 minute", { key: time, fold: counting }), "expiry"],
  "sessions that go idle": [Behaviors.window(MANY, { session: true, time, key: time, idle: "1 minute" }), "expiry"],
  "a join's partners": [Behaviors.join("n", "all", { key: () => 0, within: "1 day" }), { topic: "all" }],
  "a join's expiry": [Behaviors.join("n", "none", { key: time, within: "1 minute" }), "expiry"],
  "a join at the stop": [Behaviors.join("n", "none", { key: time, within: "1 minute" }), "stop"],
  "a pattern at the stop": [Behaviors.sequence(["n"], { time, lateness: MANY }), "stop"],
  "keyed at the stop": [Behaviors.keyed(time, Behaviors.batch(2), { maxKeys: MANY }), "stop"],
  "keyed at its idle time": [Behaviors.keyed(time, Behaviors.batch(2), { maxKeys: MANY }), "expiry"],
  "the timers of keyed": [Behaviors.keyed(time, Behaviors.debounce("1 minute"), { maxKeys: MANY }), "expiry"],
};

for (const [name, [behavior, last]] of Object.entries(cases)) {
  Deno.test(`a flush waits for a slow subscriber, and loses nothing: ${name}`, async () => {
    await using app = await open(Cells.environment(), { layer: TestClock.layer() });
    const env = app.value;
    let received = 0;
    let deepest = 0;
    const look = Effect.map(Effect.andThen(Effect.yieldNow, env.snapshot), ({ cells }) => {
      deepest = Math.max(deepest, ...cells.map(({ depth }) => depth));
    });
    await app.run(env.startCell("sink", { process: () => received++ % 100 === 0 ? look : undefined }));
    await app.run(env.startCell("cell", behavior, { subscribers: ["sink"] }));
    await app.run(Effect.andThen(env.emitAll("cell", numbers), env.drain));
    assert.equal(received, 0);
    if (last === "expiry") await app.run(TestClock.adjust("1 hour"));
    else if (last !== "stop") await app.run(env.emitAll("cell", [last]));
    await app.run(last === "stop" ? env.stop : env.drain);
    assert.deepEqual([received, env.deadLetters], [MANY, []]);
    assert(deepest < 2000, `${deepest} events were in one mailbox`);
  });
}

Deno.test("what a window holds is delivered or reported when the stop runs out of time", async () => {
  let reported = 0;
  await using app = await open(Cells.environment({ stopTimeout: 50, onDeadLetter: () => void reported++ }), {
    layer: Logger.layer([]),
  });
  const env = app.value;
  await app.run(env.startCell("sink", { process: () => Effect.never }));
  await app.run(env.startCell("cell", Behaviors.window(1, { time, lateness: MANY }), { subscribers: ["sink"] }));
  await app.run(Effect.andThen(env.emitAll("cell", numbers), env.drain));
  await assert.rejects(app.run(env.stop), { message: /did not finish its work within 50 ms/ });
  assert.equal(reported, MANY);
});

Deno.test("keyed keeps an idle instance until its timer has fired, but not for one that repeats", async () => {
  const waits = Behaviors.pair("opened", "closed", { within: "1 hour" });
  const instance = (key: string): Untyped => key === "waits" ? waits : Behaviors.ticker("25 minutes");
  await using cell = await testBehavior(Behaviors.keyed((event) => event.payload, instance));
  for (const key of ["waits", "ticks"]) await cell.emit("opened", key);
  await cell.advance("59 minutes");
  assert.equal(cell.snapshot.details?.keys, 1);
  await cell.advance("1 hour");
  assert.deepEqual([cell.emitted.map(({ topic }) => topic), cell.snapshot.details?.keys], [["tick!", "timeout"], 0]);
});

Deno.test("keyed says so when maxKeys ends an instance whose timer is pending", async () => {
  const waits = Behaviors.pair("opened", "closed", { within: "1 hour" });
  await using cell = await testBehavior(Behaviors.keyed((event) => event.payload, waits, { maxKeys: 1 }));
  for (const key of ["a", "b"]) await cell.emit("opened", key);
  assert.deepEqual(cell.emitted.map(({ topic }) => topic), ["unfinished"]);
  assert.deepEqual(cell.snapshot.details, { keys: 1, overflowed: 1, droppedTimers: 1 });
  assert.match(cell.logs[1], /ends the key "a" while its timer is pending\. Raise maxKeys/);
});

Deno.test("keyed can be spread, and an instance's timer can be cancelled by its function alone", async () => {
  const instance = (): Untyped => ({
    process(event: Untyped, context: Untyped) {
      const { cancel } = context.after(5, () => context.emit("fired", event.payload));
      if (event.payload === "cancelled") cancel();
    },
  });
  await using cell = await testBehavior({ ...Behaviors.keyed((event) => event.payload, instance)() });
  for (const key of ["cancelled", "kept"]) await cell.emit("n", key);
  await cell.advance(5);
  assert.deepEqual(cell.payloads("fired"), ["kept"]);
});
