import assert from "node:assert/strict";
import * as Clock from "effect/Clock";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { Periodic } from "@tidewell/core/loop";
import { advance, settle, test } from "../../support/harness.ts";
import { Probe, refusesEach } from "../fixtures.ts";

const noteTime = (times: number[]) => Effect.map(Clock.currentTimeMillis, (now) => times.push(now));
const tick = (step: number, count: number) => Effect.replicateEffect(advance(step), count);

test("periodic work waits, takes a turn, and ends cleanly with its schedule", function* () {
  const [waiting, eager]: number[][] = [[], []];
  const twice = Schedule.max([Schedule.spaced(100), Schedule.recurs(2)]);
  const loops = [
    yield* Periodic.start(twice, noteTime(waiting)),
    yield* Periodic.start(twice, () => noteTime(eager), { immediately: true }),
  ];
  yield* tick(100, 2);
  for (const loop of loops) yield* loop.wait;
  assert.deepEqual([waiting, eager], [[100, 200], [0, 100, 200]]);
});

test("a slow turn is not overlapped, and the times that it missed do not pile up", function* () {
  const [fixed, cron]: number[][] = [[], []];
  const work = (times: number[]) =>
    Effect.flatMap(noteTime(times), (turn) => turn === 1 ? Effect.sleep(3500) : Effect.void);
  yield* Periodic.start(Schedule.fixed(1000), work(fixed));
  yield* Periodic.start("* * * * * *", work(cron));
  yield* tick(500, 12);
  assert.deepEqual([fixed, cron], [[1000, 4500, 5000, 6000], [1000, 5000, 6000]]);
});

test("a cron line is read in its time zone", function* () {
  const times: number[] = [];
  yield* Periodic.start("0 3 * * *", noteTime(times), { timeZone: "Europe/Berlin" });
  yield* tick(2 * 3_600_000, 13);
  assert.deepEqual(times.map((time) => new Date(time).toISOString()), [
    "1970-01-01T02:00:00.000Z",
    "1970-01-02T02:00:00.000Z",
  ]);
});

test("each turn has its own scope, and a failed turn goes to recovery", function* () {
  const probe = new Probe("a");
  const loop = yield* Periodic.start(Schedule.spaced(100), probe.work, { recover: Schedule.recurs(1) });
  for (const end of [probe.finish, probe.fail(), probe.fail("last")]) yield* Effect.all([advance(100), end, settle]);
  assert.deepEqual([yield* Effect.flip(loop.wait), probe.steps.join("")], ["last", "+a-a+a-a+a-a"]);
});

test("a stop ends the wait at once, and lets a function finish its turn", function* () {
  const times: number[] = [];
  const loop = yield* Periodic.start(Schedule.spaced(100), () => Effect.andThen(Effect.sleep(50), noteTime(times)));
  yield* Effect.all([advance(100), loop.requestStop, advance(50), loop.wait]);
  yield* Effect.all([loop.restart, settle, loop.stop]);
  assert.deepEqual(times, [150]);
});

test("each bad timetable is refused by name", function* () {
  yield* refusesEach((when) => Periodic.start(when, Effect.void), [["when", 5], ["when", "5 seconds"], [
    "when",
    "0 0 30 2 *",
  ]]);
  yield* refusesEach((options) => Periodic.start("* * * * *", Effect.void, options), [
    ["timeZone", { timeZone: "Mars/Olympus" }],
    ["immediately", { immediately: 1 }],
  ]);
  yield* refusesEach((options) => Periodic.start(Schedule.forever, Effect.void, options), [["timeZone", {
    timeZone: "UTC",
  }]]);
});
