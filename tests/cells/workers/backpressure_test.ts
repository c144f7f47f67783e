import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import { liveTest, until } from "../../support/harness.ts";
import { balanced, cellOf, forward, gated, numbers, range, reasons } from "../fixtures.ts";
import { network, shared, standstill } from "./fixtures.ts";

liveTest("a busy worker holds its prefetch, and the sender waits behind the mailbox", function* () {
  const { env, seen } = yield* network({ prefetch: 10 }, { capacity: 5 });
  const gate = shared();
  const sender = yield* Effect.forkChild(env.emitAll("work", [{ topic: "gate", payload: gate }, ...numbers(1000)]));
  const full = yield* Effect.repeat(Effect.delay(cellOf(env, "work"), 2), { until: (it) => it.accepted >= 16 });
  assert.deepEqual([full.pending, full.depth, full.details?.held], [16, 5, 10]);
  gate[0] = 1;
  yield* Fiber.join(sender);
  yield* env.drain;
  assert.deepEqual(seen, range(1000));
});

const floods = {
  "one event with emitWait": (made: Int32Array) => [{ topic: "stream", payload: { count: 20_000, made } }],
  "many events": (made: Int32Array) => range(200).map(() => ({ topic: "burst", payload: { count: 100, made } })),
  "a timer": (made: Int32Array) => [{ topic: "tick", payload: made }],
};

for (const [name, events] of Object.entries(floods)) {
  liveTest(`a full subscriber holds back a worker that emits from ${name}, past its timeout too`, function* () {
    const { env } = yield* network({ timeout: 700 });
    const [slow, made] = [gated(), shared()];
    yield* env.startCell("slow", slow, { capacity: 10 });
    yield* env.subscribe("work", "slow");
    yield* env.emitAll("work", events(made));
    yield* standstill(made);
    yield* Effect.sleep(800);
    assert(made[0] < 1500, `${made[0]} were made`);
    yield* slow.open;
    yield* until(() => slow.seen.length >= 20_000);
    assert.deepEqual(slow.seen.slice(0, 20_000), range(20_000));
    assert.deepEqual(reasons(env), []);
  });
}

liveTest("an emit without end from one event meets the hard limit", function* () {
  const { env, seen } = yield* network();
  yield* env.emit("work", "burst", { count: Infinity, made: shared() });
  yield* env.drain;
  assert.deepEqual([seen.length, reasons(env)], [100_000, ["MailboxFull"]]);
});

liveTest("full mailboxes around a cycle through a worker do not deadlock", function* () {
  const { env, seen } = yield* network({ prefetch: 2 }, { capacity: 2 });
  yield* env.startCell("back", forward, { capacity: 2 });
  yield* env.subscribe("work", "back");
  yield* env.subscribe("back", "work");
  yield* env.emit("work", "bounce", 11);
  yield* Effect.timeout(env.drain, "30 seconds");
  assert.deepEqual([seen.length, (yield* balanced(env)).deadLetters], [2 ** 12 - 2, 0]);
});

liveTest("log lines that outrun the cell are dropped at a limit", function* ({ logs }) {
  const { env } = yield* network();
  yield* env.emit("work", "babble", 51_000);
  yield* env.drain;
  assert.deepEqual([logs.length, reasons(env)], [50_000, []]);
});
