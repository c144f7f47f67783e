import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import * as References from "effect/References";
import * as Schedule from "effect/Schedule";
import * as Stream from "effect/Stream";
import { Loop, Sentinel } from "@tidewell/core/loop";
import { advance, settle, test } from "../../support/harness.ts";
import { gate, spawnProbes } from "../fixtures.ts";

test("the stream tells what happens in the whole tree, and ends with the sentinel", function* () {
  const top = yield* Sentinel.start({ name: "top" });
  const low = yield* Sentinel.start({ name: "low", recover: Schedule.spaced(100) });
  yield* top.observe(low);
  const reading = yield* Effect.forkChild(Stream.runCollect(top.events));
  const [a] = yield* spawnProbes(low, "a");
  yield* low.spawn("deaf", () => new Promise(() => {}), { stopTimeout: 10 });
  yield* Effect.all([settle, a.fail("x"), advance(100), top.kill("end"), advance(10)]);
  const events = (yield* Fiber.join(reading)).filter((event) => event._tag !== "Missed");
  assert.deepEqual(events.map(({ _tag, time, message }) => [_tag, time, message]), [
    ["Started", 0, '"low" under "top" started'],
    ["Started", 0, '"a" under "low" started'],
    ["Started", 0, '"deaf" under "low" started'],
    ["Failed", 0, '"a" under "low" failed: "x"'],
    ["BackingOff", 0, '"a" under "low" will restart in 100 ms'],
    ["Restarted", 100, '"a" under "low" restarted'],
    ["StopTimedOut", 110, '"deaf" under "low" was too slow to stop: StopTimedOut: "deaf" did not stop within 10 ms'],
    ["Stopped", 110, '"deaf" under "low" stopped'],
    ["Stopped", 110, '"a" under "low" stopped'],
    ["Stopped", 110, '"low" under "top" stopped'],
  ]);
  assert.deepEqual(yield* top.recentEvents, events);
});

test("the history is bounded, and a slow reader is told how much it missed", function* () {
  const root = yield* Sentinel.start();
  const door = gate();
  const held = Stream.tap(root.events, () => Effect.promise(() => door.opened));
  const reading = yield* Effect.forkChild(Stream.runCollect(held));
  yield* Effect.all([root.spawn("first", Effect.never), settle]);
  for (let n = 0; n < 600; n++) yield* (yield* root.spawn(n, Effect.never)).stop;
  yield* root.stop;
  door.open();
  const events = yield* Fiber.join(reading);
  assert.deepEqual([events.length, events.at(-1)], [1 + 1024 + 1, { _tag: "Missed", count: 1201 - 1024 }]);
  const recent = yield* root.recentEvents;
  assert.deepEqual([recent.length, recent.at(-1)?.child], [100, "first"]);
});

test(
  "failures are logged as warnings, routine events at debug level, and names stay on one line",
  function* ({ logs }) {
    const story = Effect.gen(function* () {
      const root = yield* Sentinel.start({ name: "r\n" });
      const [a] = yield* spawnProbes(root, "a");
      yield* Effect.all([settle, a.fail("x"), settle, root.stop]);
      return logs.splice(0);
    });
    const warning = 'Warn: "a" under "r\\n" failed: "x"';
    const [started, restarted, stopped] = ["started", "restarted", "stopped"].map((verb) =>
      `Debug: "a" under "r\\n" ${verb}`
    );
    assert.deepEqual(yield* story, [warning]);
    const all = yield* Effect.provideService(story, References.MinimumLogLevel, "Debug");
    assert.deepEqual(all, [started, warning, restarted, stopped]);
  },
);

test("a snapshot gives the whole tree as data that JSON can hold", function* () {
  const top = yield* Sentinel.start({ name: "top" });
  const low = yield* Sentinel.start({ name: "low", recover: Schedule.exponential(100) });
  yield* top.observe(low, yield* Loop.start(Effect.fail(1n), { name: "own", recover: Schedule.spaced(1000) }));
  const [a] = yield* spawnProbes(low, "a");
  yield* Effect.all([settle, a.fail(), advance(100), a.fail(new Error("again")), advance(50)]);
  const quiet = { status: "running", restarts: 0, lastError: null, nextTryIn: null };
  const leaf = { kind: "loop", restarts: 1, children: [] };
  assert.deepEqual(JSON.parse(JSON.stringify(yield* top.snapshot)), {
    name: "top",
    kind: "sentinel",
    ...quiet,
    children: [
      {
        name: "low",
        kind: "sentinel",
        ...quiet,
        children: [{ ...leaf, name: "a", status: "stopped", lastError: "Error: again", nextTryIn: 150 }],
      },
      { ...leaf, name: "own", status: "running", lastError: "1", nextTryIn: 850 },
    ],
  });
});
