import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { Behaviors, Cells, CellTimeout, MailboxFull } from "@tidewell/core/cells";
import { InvalidOption } from "@tidewell/core/loop";
import { advance, failsWith, settle, test } from "../../support/harness.ts";
import { balanced, cellOf, reasons, recorder } from "../fixtures.ts";

const byKey = (event: { payload: { key: string } }) => event.payload.key;

test("keys run side by side, each in order, and never more than the concurrency", function* () {
  const env = yield* Cells.environment();
  const log: string[] = [];
  const cell = yield* env.startCell("work", {
    process: ({ payload }) => Effect.andThen(Effect.sync(() => log.push(payload.key + payload.n)), Effect.sleep(10)),
  }, { key: byKey, concurrency: 2 });
  for (const [key, n] of ["a1", "a2", "a3", "b1", "c1"]) yield* env.emit(cell, "n", { key, n });
  yield* settle;
  assert.deepEqual(log, ["a1", "b1"]);
  assert.equal((yield* cellOf(env, "work")).running, 2);
  yield* advance(100);
  assert.deepEqual(log, ["a1", "b1", "c1", "a2", "a3"]);
  assert.deepEqual(yield* balanced(env), { processed: 5, deadLetters: 0 });
});

test("an event that waits for its retry holds its key alone, and ends as one dead letter", function* () {
  const env = yield* Cells.environment();
  const log: string[] = [];
  const cell = yield* env.startCell("work", {
    process({ payload }, { attempt }) {
      log.push(`${payload.name}${attempt}`);
      if (payload.name === "bad") throw new Error("no");
    },
  }, { key: byKey, retry: { attempts: 3, delay: 100 } });
  for (const [key, name] of [["a", "bad"], ["a", "next"], ["b", "other"]]) yield* env.emit(cell, "n", { key, name });
  yield* advance(99);
  assert.deepEqual(log, ["bad1", "other1"]);
  assert.equal((yield* cellOf(env, "work")).retrying, 1);
  yield* advance(1000);
  assert.deepEqual(log, ["bad1", "other1", "bad2", "bad3", "next1"]);
  assert.deepEqual(env.deadLetters.map((letter) => letter.attempts), [3]);
  assert.equal(yield* env.redrive(cell), 1);
  assert.deepEqual(env.deadLetters, []);
  yield* advance(1000);
  assert.deepEqual(log.slice(5), ["bad1", "bad2", "bad3"]);
  assert.deepEqual(yield* balanced(env), { processed: 2, deadLetters: 2 });
});

test("a Schedule serves as retry", function* () {
  const env = yield* Cells.environment();
  const cell = yield* env.startCell("work", { process: () => Effect.fail("no") }, { retry: Schedule.recurs(2) });
  yield* env.emit(cell, "n");
  yield* env.drain;
  assert.deepEqual(env.deadLetters.map((letter) => letter.attempts), [3]);
});

test("a timeout aborts the attempt, whose late emit and answer reach nobody", function* () {
  const env = yield* Cells.environment();
  const sink = recorder();
  const late = Promise.withResolvers<void>();
  const signals: AbortSignal[] = [];
  const cell = yield* env.startCell("work", {
    async process(event, { signal, emit, attempt }) {
      signals.push(signal);
      if (attempt === 1) await late.promise;
      emit("done", attempt);
      event.respond(attempt);
    },
  }, { timeout: 50, retry: { attempts: 2, delay: 100 }, subscribers: [yield* env.startCell("sink", sink)] });
  const asking = yield* Effect.forkChild(env.request(cell, "n?"));
  yield* advance(60);
  assert(signals[0].reason instanceof CellTimeout);
  late.resolve();
  yield* advance(200);
  assert.deepEqual(asking.pollUnsafe(), yield* Effect.exit(Effect.succeed(2)));
  assert.deepEqual([sink.seen, signals[1].aborted], [[2], false]);
});

test("a key's backlog has its own bound, and a bad key fails the emit", function* () {
  const env = yield* Cells.environment({ stopTimeout: 0 });
  const cell = yield* env.startCell("work", { process: () => Effect.sleep(10) }, { key: byKey, keyCapacity: 1 });
  yield* env.emit(cell, "n", { key: "a" });
  yield* settle;
  yield* env.emit(cell, "n", { key: "a" });
  assert.match((yield* failsWith(MailboxFull, env.emit(cell, "n", { key: "a" }))).message, /keyCapacity/);
  yield* failsWith(InvalidOption, env.emit(cell, "n", {}));
  yield* env.emit(cell, "n", { key: "b" });
  yield* advance(100);
  assert.deepEqual(yield* balanced(env), { processed: 3, deadLetters: 0 });
});

test("an id is taken once, and its fate can be looked up", function* () {
  const env = yield* Cells.environment();
  const ids: string[] = [];
  const cell = yield* env.startCell("plain", { process: (event) => void ids.push(event.id) }, {
    rememberIds: { within: 1000 },
  });
  for (const id of ["x", "x", "y"]) yield* env.emit(cell, "n", 1, { id, delay: 10 });
  assert.equal(yield* env.fateOf(cell, "x"), "waiting");
  yield* advance(10);
  assert.deepEqual([ids, yield* env.fateOf(cell, "x")], [["x", "y"], "done"]);
  yield* advance(1000);
  assert.equal(yield* env.fateOf(cell, "x"), undefined);
});

for (const options of [{}, { concurrency: 4 }]) {
  test(`a schedule comes back to its key, and can be replaced (${JSON.stringify(options)})`, function* () {
    const env = yield* Cells.environment();
    const expired: string[] = [];
    const orders = Behaviors.keyed(byKey, (key) => ({
      process({ topic }, { schedule, cancel }) {
        if (topic === "placed") schedule(100, "expired", undefined, { id: "expiry" });
        else if (topic === "paid") cancel("expiry");
        else expired.push(key);
      },
    }));
    const cell = yield* env.startCell("orders", orders, options);
    for (const key of ["a", "b", "c", "c"]) yield* env.emit(cell, "placed", { key });
    yield* env.emit(cell, "paid", { key: "b" });
    yield* env.drain;
    assert.equal((yield* cellOf(env, "orders")).scheduled, 2);
    yield* advance(100);
    assert.deepEqual(expired, ["a", "c"]);
    assert.deepEqual(yield* balanced(env), { processed: 7, deadLetters: 0 });
  });
}

test("a stop makes dead letters of schedules and far retries, and logs their count once", function* ({ logs }) {
  const env = yield* Cells.environment();
  const cell = yield* env.startCell("work", { process: () => Effect.fail(new RangeError()) }, {
    retry: { attempts: 2, delay: "1 hour" },
  });
  yield* env.emit(cell, "n");
  yield* env.emit(cell, "n", 0, { delay: "1 hour" });
  yield* settle;
  yield* env.stop;
  assert.deepEqual(reasons(env), ["Stopping", "RangeError"]);
  assert.deepEqual(logs, ['Warn: Cell "work" stopped with 2 events undone. They are dead letters']);
  yield* balanced(env);
});
