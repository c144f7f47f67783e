import assert from "node:assert/strict";
import { Behaviors } from "@tidewell/core/cells";
import { testBehavior } from "@tidewell/core/cells/testing";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Layer from "effect/Layer";
import * as Schedule from "effect/Schedule";
import type { Behavior } from "@tidewell/core/cells";

const realPause = () => new Promise((resolve) => setTimeout(resolve, 20));
const sleepy: Behavior = {
  process: (event, context) =>
    Effect.map(Effect.sleep("1 second"), () => context.emit("woke", [event.payload, context.now])),
};
const failing: Behavior = { process: (event) => Effect.fail(event.payload) };

Deno.test("emit waits for real asynchronous work, and leaves the clock alone", async () => {
  await using cell = await testBehavior({
    init: (context) => context.every(1, () => context.emit("tick")),
    process: (event, context) => realPause().then(() => context.emitEvent(event)),
  });
  await cell.emitAll((async function* () {
    yield { topic: "a" };
    await realPause();
    await realPause();
    yield { topic: "b", payload: 1 };
  })());
  assert.deepEqual([cell.take(), cell.now], [[{ topic: "a", payload: undefined }, { topic: "b", payload: 1 }], 0]);
  assert.deepEqual(cell.emitted, []);
});

Deno.test("emit returns while the behavior sleeps, and advance wakes it at the right times", async () => {
  await using cell = await testBehavior(sleepy, { now: new Date(500) });
  await cell.emit("job", "a");
  await cell.emit("job", "b");
  await cell.advance(999);
  assert.deepEqual([cell.emitted, cell.snapshot.pending], [[], 2]);
  await cell.advance("1 minute");
  assert.deepEqual([cell.payloads("woke"), cell.now], [[["a", 1500], ["b", 2500]], 61_499]);
});

Deno.test("advance lets asynchronous timers finish, so that none is skipped", async () => {
  await using cell = await testBehavior({
    init: (context) => context.every(10, () => realPause().then(() => context.emit("at", context.now))),
    process() {},
  });
  await cell.advance(30);
  assert.deepEqual(cell.payloads("at"), [10, 20, 30]);
});

Deno.test("a start, a request, a full mailbox and a stop move the clock as far as they need", async () => {
  await using cell = await testBehavior({
    init: () => Effect.sleep(100),
    process: (event) => Effect.map(Effect.sleep(10), () => event.isRequest && event.respond("done")),
    terminate: (context) =>
      Effect.andThen(Effect.promise(realPause), Effect.map(Effect.sleep(1), () => context.emit("bye"))),
  }, { capacity: 1 });
  assert.equal(cell.now, 100);
  assert.deepEqual([await cell.request("work?"), cell.now], ["done", 110]);
  await cell.emitAll([{ topic: "a" }, { topic: "b" }, { topic: "c" }]);
  assert.equal(cell.now, 120);
  await cell.stop();
  assert.deepEqual([cell.now, cell.emitted.length, cell.deadLetters], [141, 1, []]);
});

Deno.test("a request that gets no answer times out without a real wait", async () => {
  await using cell = await testBehavior(Behaviors.broadcaster());
  await assert.rejects(cell.request("anyone?", undefined, { timeout: "1 day" }), { name: "CellTimeout" });
  assert.equal(cell.now, 86_400_000);
});

Deno.test("a behavior that hangs fails the call, and the test still ends", async () => {
  await using cell = await testBehavior({ process: () => new Promise(() => {}) }, { patience: 30 });
  await assert.rejects(cell.emit("a"), { name: "CellTimeout", message: /did not finish its work within 30 ms/ });
  await cell.stop();
  assert.equal(cell.deadLetters.length, 1);
});

Deno.test("failures are dead letters and log lines, and a recovery's pause waits for advance", async () => {
  await using cell = await testBehavior(failing, { recover: Schedule.spaced("1 second") });
  await cell.emit("a", "first");
  await cell.emit("b", "second");
  assert.deepEqual([cell.snapshot.status, cell.logs], ["paused", ['Warn: Cell "cell" did not process "a": "first"']]);
  await cell.advance("1 second");
  assert.deepEqual(cell.deadLetters.map(({ event, reason }) => [event.topic, reason]), [["a", "first"], [
    "b",
    "second",
  ]]);
});

Deno.test("a cell that fails for good is reported once: by stop, or else by the disposal", async () => {
  const options = { intensity: { restarts: 0, within: 1 } };
  await assert.rejects(async () => {
    await using cell = await testBehavior(failing, options);
    await cell.emit("a");
  }, { name: "RecoveredTooOften" });

  await using cell = await testBehavior(failing, options);
  await cell.emit("a");
  await assert.rejects(cell.stop(), { name: "RecoveredTooOften" });
  await assert.rejects(cell.emit("b"), { name: "Inactive" });
});

Deno.test("a layer provides services, and is released after the behavior has ended", async () => {
  class Db extends Context.Service<Db, string>()("Db") {}
  const notes: string[] = [];
  const layer = Layer.effect(
    Db,
    Effect.acquireRelease(Effect.succeed("db"), () => Effect.sync(() => notes.push("closed"))),
  );
  const note = () => Effect.map(Db, (db) => notes.push(db));
  {
    await using cell = await testBehavior({ process: note, terminate: note }, { layer });
    await cell.emit("a");
  }
  assert.deepEqual(notes, ["db", "db", "closed"]);
});

Deno.test("a failed start and bad options reject by name, and leave nothing running", async () => {
  await assert.rejects(testBehavior({ ...failing, init: () => Effect.fail("no") }), { name: "CellInit" });
  for (const bad of [{ now: NaN }, { patience: 0 }, { subscribers: "a" }, { capacty: 1 }]) {
    await assert.rejects(testBehavior(failing, bad as never), { name: "InvalidOption", option: Object.keys(bad)[0] });
  }
  await using cell = await testBehavior(failing);
  await assert.rejects(cell.advance(Infinity), { name: "InvalidOption" });
  assert.throws(() => cell.received("nobody"), { name: "InvalidId" });
});

Deno.test("emit waits for the I/O of attempts that run side by side, and advance for their retries", async () => {
  await using cell = await testBehavior({
    async process(event, { attempt, emit }) {
      await new Promise((resolve) => setTimeout(resolve, 20));
      if (event.payload === "flaky" && attempt === 1) throw new Error("down");
      emit("done", `${event.payload} ${attempt}`);
    },
  }, { concurrency: 2, retry: { attempts: 2, delay: "1 minute", maxDelay: "1 minute" } });
  await cell.emitAll([{ topic: "job", payload: "flaky" }, { topic: "job", payload: "sound" }]);
  assert.deepEqual([cell.payloads("done"), cell.snapshot.retrying], [["sound 1"], 1]);
  await cell.advance("2 minutes");
  assert.deepEqual(cell.payloads("done"), ["sound 1", "flaky 2"]);
});

Deno.test("delayed and scheduled events come when the clock is moved, and an id is taken once", async () => {
  await using cell = await testBehavior({
    process: (event, context) =>
      event.topic === "due" ? context.emit("due", context.now) : context.schedule("1 second", "due"),
  });
  for (const _ of [1, 2]) await cell.emit("start", undefined, { id: "a", delay: "2 seconds" });
  await cell.advance("1 minute");
  assert.deepEqual(cell.payloads("due"), [3000]);
});
