import assert from "node:assert/strict";
import * as Clock from "effect/Clock";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import * as TestClock from "effect/testing/TestClock";
import { Periodic, RestartedTooOften, Sentinel } from "@tidewell/core/loop";
import { advance, failsWith, settle, test } from "../../support/harness.ts";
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

const HOUR = 3_600_000;

/** The turns of a cron line in Berlin, as UTC times, where the wall clock alone jumps after `jumpAfter` minutes. */
const turnsOf = Effect.fnUntraced(function* (line: string, start: string, minutes: number, jump = 0, jumpAfter = 0) {
  const steady = yield* Clock.Clock;
  let offset = Date.parse(start) - steady.currentTimeMillisUnsafe();
  const now = () => steady.currentTimeMillisUnsafe() + offset;
  const clock = { ...steady, currentTimeMillisUnsafe: now, currentTimeMillis: Effect.sync(now) };
  const times: string[] = [];
  const note = () => times.push(new Date(now()).toISOString().slice(11, 16));
  yield* Effect.provideService(Periodic.start(line, note, { timeZone: "Europe/Berlin" }), Clock.Clock, clock);
  yield* settle;
  for (let minute = 0; minute < minutes; minute++) {
    if (minute === jumpAfter) offset += jump;
    yield* TestClock.adjust("1 minute");
  }
  return times.join(" ");
}, Effect.scoped);

test("through summer time an interval keeps its beat, and a time of day comes once", function* () {
  assert.equal(yield* turnsOf("*/30 * * * *", "2027-10-31T00:10Z", 120), "00:30 01:00 01:30 02:00");
  assert.equal(yield* turnsOf("@hourly", "2027-10-30T23:50Z", 135), "00:00 01:00 02:00");
  assert.equal(yield* turnsOf("30 2 * * *", "2027-10-31T00:10Z", 120), "00:30");
  assert.equal(yield* turnsOf("30 2 * * *", "2027-03-28T00:10Z", 120), "01:30");
});

test("cron follows the wall clock through a suspend and a clock that is set", function* () {
  assert.equal(yield* turnsOf("@daily", "2027-01-05T14:30Z", 60, 8 * HOUR), "23:00");
  assert.equal(yield* turnsOf("0 * * * *", "2027-01-05T14:30Z", 20, 8 * HOUR), "22:31");
  assert.equal(yield* turnsOf("0 13 * * *", "2027-01-05T11:55Z", 90, -HOUR), "12:00");
  assert.equal(yield* turnsOf("0 13 * * *", "2027-01-05T11:55Z", 90, -HOUR, 10), "12:00");
  assert.equal(yield* turnsOf("*/10 * * * *", "2027-01-05T11:55Z", 20, -HOUR, 10), "12:00 11:10");
  yield* refusesEach((when) => Periodic.start(when, Effect.void), [["when", "@reboot"]]);
});

test("time spent idle is no recovery, and a turn that succeeds is", function* () {
  const [recover, every] = [{ attempts: 3, delay: 0 }, Schedule.spaced("5 minutes")];
  const hopeless = yield* Periodic.start(every, Effect.fail("full"), { recover });
  const root = yield* Sentinel.start({ recover });
  yield* root.observe(yield* Periodic.start(every, Effect.fail("full")));
  let turns = 0;
  const flaky = yield* Periodic.start(every, () => ++turns % 2 ? Effect.fail("blip") : Effect.void, { recover });
  yield* tick(300_000, 10);
  assert.deepEqual([hopeless.error, flaky.status, turns], ["full", "running", 10]);
  yield* failsWith(RestartedTooOften, root.wait);
});

test("after a failure, `immediately` holds only if the recovery has paused", function* () {
  const [unpaused, paused]: number[][] = [[], []];
  for (const [times, delay] of [[unpaused, 0], [paused, 500]] as const) {
    const work = Effect.andThen(noteTime(times), Effect.fail("down"));
    yield* Periodic.start(Schedule.spaced(1000), work, { immediately: true, recover: { delay, factor: 1 } });
  }
  yield* tick(500, 2);
  assert.deepEqual([unpaused, paused], [[0, 1000], [0, 500, 1000]]);
});
