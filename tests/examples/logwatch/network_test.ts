import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as fc from "fast-check";
import { Cells } from "@tidewell/core/cells";
import { Scene } from "@tidewell/core/scene";
import { LIMITS, startNetwork } from "../../../examples/logwatch/cells/network.ts";
import { timeline } from "../../../examples/logwatch/cells/timeline.ts";
import { IDLE_MILLIS, VISIT, visits } from "../../../examples/logwatch/cells/visits.ts";
import { advance, heapUsed, liveTest, test } from "../../support/harness.ts";
import { line, range, START } from "./lines.ts";

const start = Effect.fnUntraced(function* (limits = LIMITS) {
  const env = yield* Cells.environment();
  const network = yield* startNetwork(env, limits);
  const send = (lines: string[], source = "test") =>
    Effect.andThen(network.feed({ source, first: 1, lines }), env.drain);
  return { ...network, env, send };
});

const errorsAt = (seconds: number[]) => seconds.map((second) => line({ second, status: 503, path: "/pay" }));

test("the leaders are those that sorting all counts would give", function* () {
  const runs = fc.array(fc.nat(30), { maxLength: 300, size: "max" });
  for (const numbers of yield* Effect.promise(() => fc.sample(runs, { seed: 2, numRuns: 40 }))) {
    const { send, report } = yield* start();
    yield* send(numbers.map((number, index) => line({ path: `/${number}?${index}`, client: `c${number}` })));
    const counts = [...Map.groupBy(numbers, (number) => `/${number}`)]
      .map(([path, { length }]) => ({ path, count: length }))
      .sort((a, b) => b.count - a.count || (a.path < b.path ? -1 : 1));
    const { topPaths, clients, notes } = yield* report;
    assert.deepEqual([topPaths, clients, notes], [counts.slice(0, 10), counts.length, []]);
  }
});

test("a full table keeps the totals exact, and the report names what is not", function* () {
  const { send, report } = yield* start({ path: 3, client: 4 });
  yield* send(range(0, 3).map((at) => line({ path: `/${at}`, client: `c${at}` })));
  assert.deepEqual((yield* report).notes, []);
  yield* send([
    ...range(0, 6).map((at) => line({ path: `/${at}`, client: `c${at}` })),
    line({ path: "/".repeat(2000) }),
  ]);
  const { requests, clients, topPaths, notes } = yield* report;
  assert.deepEqual([requests, clients, topPaths.map(({ count }) => count)], [10, 4, [2, 2, 2]]);
  assert.deepEqual(notes, [
    "topPaths may be inexact: 4 requests were for paths beyond the first 3",
    "clients is too low, and topClients may be inexact: 3 requests came from clients beyond the first 4",
    "topPaths may be inexact: 1 paths were cut to 1024 characters",
  ]);
});

test("a key in a table does not keep the text around it alive", function* () {
  const { send } = yield* start();
  const before = yield* Effect.promise(heapUsed);
  for (const at of range(0, 300)) {
    yield* send([line({ path: `/a/path/of/some/length/${at}`, client: `2001:db8:1:2::${at}` }) + "x".repeat(60_000)]);
  }
  assert((yield* Effect.promise(heapUsed)) - before < 4e6);
});

test("ten server errors in a minute of the log's time raise one alert, however long they go on", function* () {
  const { send, alerts } = yield* start();
  yield* send(errorsAt(range(0, 30).map((at) => at * 7 - 1000)));
  yield* send(range(0, 20).map(() => line({ status: 404 })));
  yield* send(errorsAt([5, 3, 4, 0, 1, 2, 9, 8, 7]));
  assert.deepEqual(yield* alerts, []);
  yield* send(errorsAt([6, ...range(10, 200)]));
  const first = { source: "test", from: new Date(START), to: new Date(START + 199_000), errors: 200, path: "/pay" };
  assert.deepEqual(yield* alerts, [first]);
  yield* send(errorsAt(range(600, 610)));
  assert.deepEqual((yield* alerts).map(({ errors }) => errors), [10, 200]);
});

test("neither a wild clock nor a newer log hides a burst", function* () {
  const { send, report } = yield* start();
  yield* send(errorsAt([4e9]));
  yield* send(errorsAt([1e6]), "newer");
  yield* send(errorsAt(range(0, 10)));
  assert.equal((yield* report).alerts, 1);
  yield* send(errorsAt([0]), "newer");
  assert.match((yield* report).notes.join(), /^alerts may be too low: 1 /);
});

test("a visit ends after 30 idle minutes, by the clock or by the log", function* () {
  const { env, parse, send } = yield* start();
  const registry = yield* Scene.registry({ inactivity: IDLE_MILLIS });
  yield* env.subscribeTopics(parse, ["request"], yield* env.startCell("visits", visits(registry)));
  const visit = Effect.flatMap(registry.get("192.0.2.1"), (scene) => scene.fetch(VISIT));

  yield* send([line({ second: 5 }), line(), line({ second: 1804 })]);
  assert.partialDeepStrictEqual(yield* visit, {
    requests: 3,
    bytes: 300,
    firstSeen: START,
    lastSeen: START + 1804_000,
  });
  yield* send([line({ second: 3604 })]);
  assert.partialDeepStrictEqual(yield* visit, { requests: 1, bytes: 100 });
  yield* advance("29 minutes");
  assert.equal(registry.size, 1);
  yield* advance("1 minute");
  assert.equal(registry.size, 0);
});

liveTest("the chart counts by the log's time, in any order", function* () {
  const { env, parse, send } = yield* start();
  const chart = yield* env.startCell("timeline", timeline);
  yield* env.subscribeTopics(parse, ["request"], chart);
  yield* send([line({ second: -90 }), line({ second: 1 }), line({ status: 404 }), ...errorsAt([0, -90, 4e9])]);
  const { second, hour } = yield* env.request(chart, "timeline?", { silence: 0 });
  assert.deepEqual(second.filter(({ counts }) => counts.some(Boolean)), [
    { time: START, counts: [0, 1, 1] },
    { time: START + 1000, counts: [1, 0, 0] },
  ]);
  assert.deepEqual(hour.at(-1)?.counts, [2, 1, 2]);
});

liveTest("the chart goes on while the log is silent", function* () {
  const { env, parse, send } = yield* start();
  const chart = yield* env.startCell("timeline", timeline);
  yield* env.subscribeTopics(parse, ["request"], chart);
  yield* send(range(-89, 1).map((second) => line({ second })));
  const { second, minute } = yield* env.request(chart, "timeline?", { silence: 600_000 });
  assert.deepEqual([second.at(-1)?.time, second.filter(({ counts }) => counts[0])], [START + 600_000, []]);
  assert.deepEqual(minute.slice(-12).map(({ counts }) => counts[0]), [53, 37, ...Array(10).fill(0)]);
});
