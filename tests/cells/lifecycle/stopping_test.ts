import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import { type Behavior, Cells, ExecuteId, Inactive, Stopping } from "@tidewell/core/cells";
import { advance, failsWith, settle, test } from "../../support/harness.ts";
import { balanced, forward, gated, ignore, numbers, range, reasons, recorder } from "../fixtures.ts";

test("a stop refuses new events, and finishes those that were accepted", function* () {
  const env = yield* Cells.environment();
  const sink = gated();
  yield* env.startCell("a", { process: (event) => env.emitEvent("b", event) });
  yield* env.startCell("b", sink, { capacity: 2 });
  yield* env.emitAll("a", numbers(10));
  yield* settle;
  const waiting = yield* Effect.forkChild(env.emit("b", "n"), { startImmediately: true });
  yield* env.requestStop;
  yield* failsWith(Stopping, Fiber.join(waiting));
  yield* failsWith(Stopping, env.emit("a", "n"));
  yield* failsWith(Stopping, env.startCell("c", ignore));
  yield* sink.open;
  yield* env.wait;
  yield* failsWith(Inactive, env.request("a", "ping?"));
  assert.deepEqual([sink.seen, env.hasCell("a")], [range(10), false]);
});

test("emitters terminate before their subscribers, and what terminate emits is delivered", function* () {
  const steps: string[] = [];
  yield* Effect.scoped(Effect.gen(function* () {
    const env = yield* Cells.environment();
    for (const id of "cadb") {
      yield* env.startCell(id, {
        process: (event) => Promise.resolve(steps.push(`${id} hears ${event.payload}`)),
        terminate: (context) => Promise.resolve().then(() => context.emit("last", id)),
      });
    }
    for (const [from, to] of ["ab", "bc", "cd", "ad"]) yield* env.subscribe(from, to);
  }));
  assert.deepEqual(steps, ["b hears a", "d hears a", "c hears b", "d hears c"]);
});

test("past the timeout, what is left becomes dead letters, and terminate still runs and is heard", function* () {
  const env = yield* Cells.environment({ stopTimeout: 100 });
  const sink = recorder();
  const steps: string[] = [];
  const stuck: Record<string, Behavior["process"]> = {
    effect: () => Effect.onInterrupt(Effect.never, () => Effect.sync(() => steps.push("interrupted"))),
    promise: () => new Promise(() => {}),
  };
  yield* env.startCell("sink", sink);
  for (const [id, process] of Object.entries(stuck)) {
    yield* env.startCell(id, { process, terminate: (context) => context.emit("last", id) });
    yield* env.subscribe(id, "sink");
    yield* env.emitAll(id, numbers(2));
  }
  yield* env.requestStop;
  yield* advance(100);
  yield* env.wait;
  assert.deepEqual([sink.seen.sort(), steps], [["effect", "promise"], ["interrupted"]]);
  assert.deepEqual(reasons(env), range(4).map(() => "CellTimeout"));
  yield* balanced(env);
});

test("a Promise that was given up cannot disturb the restarted cell", function* () {
  const env = yield* Cells.environment({ stopTimeout: 10 });
  const sink = recorder();
  const gates = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  yield* env.startCell("a", {
    process: ({ payload }, { emit }) => gates[payload].promise.then(() => emit("n", payload)),
  });
  yield* env.startCell("b", sink);
  yield* env.subscribe("a", "b");
  yield* env.emit("a", "n", 0);
  const restarting = yield* Effect.forkChild(env.restart);
  yield* advance(10);
  yield* Fiber.join(restarting);
  yield* env.emit("a", "n", 1);
  yield* settle;
  gates[0].resolve();
  yield* settle;
  assert.equal((yield* env.snapshot).pending, 1);
  gates[1].resolve();
  yield* env.drain;
  assert.deepEqual([sink.seen, reasons(env)], [[1], ["CellTimeout", "Inactive"]]);
});

test("a terminate that fails or hangs skips no other, and the stop names the first", function* ({ logs }) {
  const env = yield* Cells.environment();
  let terminated = 0;
  yield* env.startCell("fine", { process() {}, terminate: () => terminated++ });
  yield* env.startCell("hangs", { process() {}, terminate: () => Effect.never });
  yield* env.startCell("throws", { process() {}, terminate: () => assert.fail() });
  const stopping = yield* Effect.forkChild(env.stop);
  yield* advance("5 seconds");
  assert.equal((yield* failsWith(ExecuteId, Fiber.join(stopping))).id, "throws");
  assert.equal(terminated, 1);
  assert.match(logs.join(), /"hangs" did not finish/);
});

test("stopCell finishes the mailbox, then terminates once", function* () {
  const env = yield* Cells.environment();
  const sink = recorder();
  yield* env.startCell("a", {
    process: (event, context) => Promise.resolve(context.emitEvent(event)),
    terminate: (context) => context.emit("n", "last"),
  });
  yield* env.startCell("b", sink);
  yield* env.subscribe("a", "b");
  yield* env.emitAll("a", numbers(3));
  yield* env.stopCell("a");
  yield* env.stop;
  assert.deepEqual(sink.seen, [0, 1, 2, "last"]);
});

test("when a cell stops, senders who wait for room and open requests learn it at once", function* () {
  const env = yield* Cells.environment();
  const sink = gated();
  yield* env.startCell("a", sink, { capacity: 1 });
  const calls = [env.request("a", "q?"), env.request("a", "q?"), env.emit("a", "n"), env.request("a", "q?")];
  const callers = yield* Effect.forEach(calls, (call) => Effect.forkChild(call));
  yield* settle;
  const stopping = yield* Effect.forkChild(env.stopCell("a"));
  for (const caller of callers) yield* failsWith(Inactive, Fiber.join(caller));
  yield* sink.open;
  yield* Fiber.join(stopping);
  yield* balanced(env);
});

test("a request that was never answered ends with the environment", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("a", ignore);
  const asking = yield* Effect.forkChild(env.request("a", "q?"), { startImmediately: true });
  yield* env.stop;
  yield* failsWith(Inactive, Fiber.join(asking));
});

test("a cell can stop itself, or its environment, from process", function* () {
  const env = yield* Cells.environment();
  const steps: string[] = [];
  const ways: Record<string, Behavior["process"]> = {
    effect: (_event, { id }) => env.stopCell(id),
    promise: (_event, { id, run }) => run(env.stopCell(id)),
    detached: (_event, { id }) => void Effect.runFork(env.stopCell(id)),
    everything: () => env.stop,
  };
  for (const [id, process] of Object.entries(ways)) {
    yield* env.startCell(id, { process, terminate: () => steps.push(id) });
    yield* env.emit(id, "go");
    yield* env.drain;
  }
  yield* env.wait;
  assert.deepEqual([steps, env.deadLetters], [Object.keys(ways), []]);
});

test("a stop waits for a cell that was leaving already, and hears its last events", function* () {
  const env = yield* Cells.environment();
  const sink = recorder();
  yield* env.startCell("a", { ...forward, terminate: ({ emit }) => Effect.map(Effect.sleep(10), () => emit("n", 1)) });
  yield* env.startCell("b", sink);
  yield* env.subscribe("a", "b");
  yield* Effect.forkChild(env.stopCell("a"), { startImmediately: true });
  yield* env.requestStop;
  yield* advance(10);
  yield* env.wait;
  assert.deepEqual(sink.seen, [1]);
});

test("a stop ends an init that is under way, and the restart does not bring that cell back", function* () {
  const env = yield* Cells.environment();
  const starting = yield* Effect.forkChild(env.startCell("a", { init: () => Effect.never, process() {} }));
  yield* settle;
  yield* env.restart;
  yield* failsWith(Inactive, Fiber.join(starting));
  assert.deepEqual((yield* env.snapshot).cells, []);
});

test("a stop ends although giving up one cell's work sets another to work for ever", function* () {
  const env = yield* Cells.environment({ stopTimeout: 10 });
  const steps: string[] = [];
  yield* env.startCell("a", { process: () => new Promise(() => {}) });
  yield* env.startCell("b", {
    process: (_event, { send }) => Effect.onInterrupt(Effect.never, () => Effect.sync(() => send("a", "last"))),
    terminate: () => steps.push("b"),
  });
  yield* env.subscribe("a", "b");
  yield* env.emit("b", "n");
  yield* env.requestStop;
  yield* advance(10);
  assert.deepEqual([env.status, steps], ["stopped", ["b"]]);
  yield* balanced(env);
});

test("a cell whose init ends during a stop finishes its mailbox", function* () {
  const env = yield* Cells.environment();
  const sink = recorder();
  const slowToEnd = () => Effect.andThen(Effect.addFinalizer(() => Effect.sleep(20)), Effect.never);
  const inits = { a: () => Effect.never, b: () => Effect.sleep(10), c: slowToEnd };
  for (const [id, init] of Object.entries(inits)) {
    const process: Behavior["process"] = (event) => Effect.map(Effect.sleep(15), () => sink.process(event));
    yield* Effect.forkChild(env.startCell(id, { init, process }), { startImmediately: true });
  }
  yield* env.emit("b", "n", 1);
  yield* env.requestStop;
  for (const step of [10, 10, 5]) yield* advance(step);
  assert.deepEqual([env.status, sink.seen], ["stopped", [1]]);
});

test("a stuck cell does not cost the timeout again for each terminate that emits to it", function* () {
  const env = yield* Cells.environment({ stopTimeout: 10 });
  yield* env.startCell("stuck", { process: () => Effect.never });
  for (const id of "abcde") {
    yield* env.subscribe(yield* env.startCell(id, { process() {}, terminate: ({ emit }) => emit("last") }), "stuck");
  }
  yield* env.requestStop;
  yield* advance(10);
  yield* advance(10);
  const status = env.status;
  for (let left = 3; left > 0; left--) yield* advance(10);
  assert.equal(status, "stopped");
  assert.deepEqual(yield* balanced(env), { processed: 0, deadLetters: 5 });
});
