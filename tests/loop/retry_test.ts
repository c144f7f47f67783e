import assert from "node:assert/strict";
import * as Clock from "effect/Clock";
import * as Effect from "effect/Effect";
import { InvalidOption, Loop, RestartedTooOften, Sentinel } from "@tidewell/core/loop";
import { retryOption } from "../../loop/internal.ts";
import { advance, failsWith, test } from "../support/harness.ts";

Deno.test("the pause grows to its cap, and jitter only shortens it", () => {
  const pauses = (options: object, random?: number) =>
    [1, 2, 3, 5000].map((failures) => retryOption("retry", { attempts: 9, ...options }).pauseAfter(failures, random));
  assert.deepEqual(pauses({}), [100, 200, 400, 30_000]);
  assert.deepEqual(pauses({ delay: "1 second", factor: 3, maxDelay: 5000 }), [1000, 3000, 5000, 5000]);
  assert.deepEqual(pauses({ delay: "1 minute" }), [60_000, 60_000, 60_000, 60_000]);
  assert.deepEqual(pauses({ delay: 0 }), [0, 0, 0, 0]);
  assert.deepEqual(pauses({ jitter: true }, 1), [50, 100, 200, 15_000]);
  assert.deepEqual(pauses({ jitter: 1 }, 0), [100, 200, 400, 30_000]);
});

Deno.test("a bad part of the plain form is refused by name", () => {
  const bad = { attempts: 0, delay: -1, factor: 0.5, maxDelay: Infinity, jitter: 2, when: true, tries: 3 };
  for (const [key, value] of Object.entries(bad)) {
    assert.throws(() => retryOption("retry", { attempts: 2, [key]: value }), { option: `retry.${key}` });
  }
  assert.throws(() => retryOption("retry", {}), { option: "retry.attempts" });
  for (const input of [3, null, [], new Map()]) assert.throws(() => retryOption("retry", input), { option: "retry" });
});

test("recover takes the plain form, in which attempts counts the first run", function* () {
  const times: number[] = [];
  const work = Effect.flatMap(Clock.currentTimeMillis, (now) => Effect.fail(times.push(now)));
  const loop = yield* Loop.start(work, { recover: { attempts: 4, delay: 100, maxDelay: 300 } });
  for (let step = 0; step < 10; step++) yield* advance(100);
  assert.deepEqual([times, loop.error], [[0, 100, 300, 600], 4]);
  const refused = yield* failsWith(InvalidOption, Loop.start(work, { recover: { factor: 0 } }));
  assert.equal(refused.option, "recover.factor");
});

test("without attempts recover goes on until `when` refuses what was thrown", function* () {
  let runs = 0;
  const root = yield* Sentinel.start({ recover: { delay: 10, factor: 1, when: (error) => error !== 12 } });
  yield* root.spawn("child", () => Promise.reject(++runs));
  for (let step = 0; step < 15; step++) yield* advance(10);
  yield* failsWith(RestartedTooOften, root.wait);
  assert.equal(runs, 12);
});
