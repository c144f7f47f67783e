import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import * as Context from "effect/Context";
import * as Schedule from "effect/Schedule";
import { type CellContext, CellInit, Cells, DuplicateId, Inactive, InvalidId, NoTopic } from "@tidewell/core/cells";
import { InvalidOption, Sentinel } from "@tidewell/core/loop";
import { advance, failsWith, liveTest, settle, test } from "../support/harness.ts";
import { balanced, forward, ignore, numbers, range, reasons, recorder } from "./fixtures.ts";

test("the id is a UUID, unless a string or parts are given", function* () {
  assert.match((yield* Cells.environment()).id, /^[\da-f]{8}-[\da-f-]{27}$/);
  assert.equal((yield* Cells.environment({ id: "orders" })).name, "orders");
  assert.equal((yield* Cells.environment({ id: ["shop", 2] })).id, "shop::2");
});

test("an id is taken once, and any string is an ordinary id", function* () {
  const env = yield* Cells.environment();
  assert.equal(env.hasCell("__proto__"), false);
  yield* env.startCell("__proto__", ignore);
  assert.equal(env.hasCell("__proto__"), true);
  assert.equal((yield* failsWith(DuplicateId, env.startCell("__proto__", ignore))).id, "__proto__");
});

test("two starts under one id at once give one cell", function* () {
  const env = yield* Cells.environment();
  const start = Effect.exit(env.startCell("a", () => Promise.resolve(ignore)));
  const exits = yield* Effect.all([start, start], { concurrency: 2 });
  assert.deepEqual(exits.map((exit) => exit._tag), ["Success", "Failure"]);
});

test("each bad option is refused by name, and starts nothing", function* () {
  const env = yield* Cells.environment();
  const bad = {
    capacity: 0,
    overflow: "explode",
    emitTimeout: -1,
    intensity: 3,
    recover: () => {},
    resetAfter: NaN,
    temporary: "yes",
    schemas: 7,
    capacty: 4,
  };
  for (const [option, value] of Object.entries(bad)) {
    assert.equal((yield* failsWith(InvalidOption, env.startCell("a", ignore, { [option]: value }))).option, option);
  }
  assert.equal((yield* failsWith(InvalidOption, env.startCell("", ignore))).option, "id");
  assert.equal((yield* failsWith(InvalidOption, env.startCell("a", {} as never))).option, "behavior.process");
  assert.equal(env.hasCell("a"), false);
  for (const [option, value] of Object.entries({ id: "", stopTimeout: "soon", keepDeadLetters: -1, trace: 1 })) {
    assert.equal((yield* failsWith(InvalidOption, Cells.environment({ [option]: value }))).option, option);
  }
});

test("a call that names an unknown cell changes nothing at all", function* () {
  const env = yield* Cells.environment();
  for (const id of "abc") yield* env.startCell(id, ignore);
  yield* env.subscribe("a", "c");
  assert.equal((yield* failsWith(InvalidId, env.subscribe("a", "b", "nobody"))).id, "nobody");
  yield* failsWith(InvalidId, env.unsubscribe("a", "c", "nobody"));
  yield* failsWith(InvalidId, env.emit("nobody", "n"));
  yield* failsWith(InvalidId, env.stopCell("nobody"));
  assert.throws(() => env.subscribers("nobody"), InvalidId);
  assert.deepEqual(env.subscribers("a"), ["c"]);
});

test("a handle of another environment is unknown here", function* () {
  const [one, other] = [yield* Cells.environment(), yield* Cells.environment()];
  yield* other.startCell("a", ignore);
  yield* failsWith(InvalidId, other.emit(yield* one.startCell("a", ignore), "n"));
});

test("an empty topic is refused", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("a", ignore);
  yield* failsWith(NoTopic, env.emit("a", ""));
  yield* failsWith(NoTopic, env.request("a", ""));
  yield* failsWith(NoTopic, env.emitEvent("a", null as never));
});

test("subscribing twice changes nothing, and unsubscribing ends the flow", function* () {
  const env = yield* Cells.environment();
  const sink = recorder();
  yield* env.startCell("a", forward);
  yield* env.startCell("b", sink);
  yield* env.subscribe("a", "b", "b");
  yield* env.subscribe("a", "b");
  yield* env.emit("a", "n", 1);
  yield* env.drain;
  yield* env.unsubscribe("a", "b");
  yield* env.emit("a", "n", 2);
  yield* env.drain;
  assert.deepEqual(sink.seen, [1]);
});

test("a subscription can be limited to topics, and a second one adds to them", function* () {
  const env = yield* Cells.environment();
  const sink = recorder();
  yield* env.startCell("a", forward);
  yield* env.startCell("b", sink);
  yield* env.subscribeTopics("a", ["x"], "b");
  yield* env.subscribeTopics("a", ["y"], "b");
  yield* env.emitAll("a", ["x", "y", "z"].map((topic) => Cells.event(topic, topic)));
  yield* env.drain;
  assert.deepEqual(sink.seen, ["x", "y"]);
  yield* failsWith(InvalidOption, env.subscribeTopics("a", "x" as never, "b"));
});

test("stopping a cell removes its subscriptions both ways", function* () {
  const env = yield* Cells.environment();
  for (const id of "abc") yield* env.startCell(id, forward);
  yield* env.subscribe("a", "b");
  yield* env.subscribe("b", "c");
  yield* env.stopCell("b");
  yield* env.startCell("b", forward);
  assert.deepEqual([env.subscribers("a"), env.subscribers("b")], [[], []]);
});

test("old handles and contexts never reach a new cell of the same id", function* () {
  const env = yield* Cells.environment();
  const sink = recorder();
  let stale!: CellContext;
  const old = yield* env.startCell("a", { init: (context) => void (stale = context), process() {} });
  yield* env.stopCell(old);
  yield* env.startCell("a", sink);
  yield* failsWith(Inactive, env.emit(old, "n", 1));
  yield* failsWith(Inactive, env.stopCell(old));
  stale.send("a", "n", 2);
  yield* env.drain;
  assert.deepEqual([sink.seen, env.hasCell(old), reasons(env)], [[], false, ["Inactive"]]);
  yield* balanced(env);
});

test("a failed init fails the start, releases what it held and leaves no cell", function* () {
  const env = yield* Cells.environment();
  const steps: string[] = [];
  const boom = new Error("boom");
  const inits = [
    () => Effect.andThen(Effect.addFinalizer(() => Effect.sync(() => steps.push("released"))), Effect.fail(boom)),
    () => Promise.reject(boom),
    () => assert.fail(boom),
  ];
  for (const init of inits) {
    const behavior = { init, process() {}, terminate: () => steps.push("terminated") };
    assert.equal((yield* failsWith(CellInit, env.startCell("a", behavior))).cause, boom);
    assert.equal(env.hasCell("a"), false);
  }
  yield* failsWith(CellInit, env.startCell("a", () => assert.fail(boom)));
  assert.deepEqual([steps, env.status, (yield* env.snapshot).cells], [["released"], "running", []]);
});

test("events wait for a slow init, and an interrupted start leaves no cell", function* () {
  const env = yield* Cells.environment();
  const sink = recorder();
  yield* Effect.forkChild(env.startCell("a", { ...sink, init: () => Effect.sleep(100) }));
  const other = yield* Effect.forkChild(env.startCell("b", { ...sink, init: () => Effect.never }));
  yield* settle;
  yield* env.emit("a", "n", 1);
  yield* env.emit("b", "n", 2);
  yield* Fiber.interrupt(other);
  yield* advance(99);
  assert.deepEqual(sink.seen, []);
  yield* advance(1);
  yield* env.drain;
  assert.deepEqual([sink.seen, env.hasCell("b")], [[1], false]);
  assert.deepEqual(yield* balanced(env), { processed: 1, deadLetters: 1 });
});

test("what init acquires and forks ends with the cell, after terminate", function* () {
  const env = yield* Cells.environment();
  const steps: string[] = [];
  const note = (step: string) => Effect.sync(() => void steps.push(step));
  yield* env.startCell("a", {
    init: () =>
      Effect.all([
        Effect.addFinalizer(() => note("released")),
        Effect.forkChild(Effect.onInterrupt(Effect.never, () => note("interrupted"))),
      ]),
    process() {},
    terminate: () => note("terminated"),
  });
  yield* settle;
  assert.equal(steps.length, 0);
  yield* env.stopCell("a");
  assert.deepEqual(steps, ["terminated", "interrupted", "released"]);
});

test("a behavior gets the services of whoever started its cell", function* () {
  class Rate extends Context.Service<Rate, number>()("Rate") {}
  const env = yield* Cells.environment();
  const start = env.startCell("a", { process: (event) => Rate.use((rate) => Effect.sync(() => event.respond(rate))) });
  yield* Effect.provideService(start, Rate, 19);
  assert.equal(yield* env.request("a", "rate?"), 19);
});

test("the context names the cell, its environment and its subscribers, and can be destructured", function* () {
  const env = yield* Cells.environment();
  const [subscriber, other] = [recorder(), recorder()];
  yield* env.startCell("a", {
    process(_event, { id, environment, subscribers, emit, send }) {
      emit("facts", [id, environment === env, subscribers]);
      send("c", "direct", 1);
    },
  });
  yield* env.startCell("b", subscriber);
  yield* env.startCell("c", other);
  yield* env.subscribe("a", "b");
  yield* env.emit("a", "go");
  yield* env.drain;
  assert.deepEqual([subscriber.seen, other.seen], [[["a", true, ["b"]]], [1]]);
});

test("a restart keeps cells, subscriptions and handles, and makes each behavior anew", function* () {
  const env = yield* Cells.environment();
  const sink = recorder();
  const counter = yield* env.startCell("a", () => {
    let count = 0;
    return { init: (context) => context.emit("n", "init"), process: (_event, context) => context.emit("n", ++count) };
  });
  yield* env.startCell("b", sink);
  yield* env.subscribe("a", "b");
  yield* env.emitAll(counter, numbers(2));
  yield* env.restart;
  yield* env.emit(counter, "n");
  yield* env.stop;
  yield* env.restart;
  yield* env.drain;
  assert.deepEqual(sink.seen, [1, 2, "init", 1, "init"]);
});

test("an init that fails on a restart fails the restart, and the next can succeed", function* () {
  const env = yield* Cells.environment();
  let starts = 0;
  yield* env.startCell("a", { init: () => assert.notEqual(++starts, 2), process() {} });
  yield* env.startCell("b", ignore);
  yield* failsWith(CellInit, env.restart);
  assert.equal(env.status, "stopped");
  yield* env.restart;
  assert.deepEqual([yield* env.request("a", "ping?"), yield* env.request("b", "ping?")], ["pong!", "pong!"]);
});

test("a sentinel brings back an environment whose cell gave up", function* () {
  const root = yield* Sentinel.start({ recover: Schedule.spaced(100) });
  const env = yield* Cells.environment();
  yield* env.startCell("a", { process: () => assert.fail() }, { intensity: { restarts: 0, within: 1 } });
  yield* root.observe(env);
  yield* env.emit("a", "n");
  yield* advance(99);
  assert.equal(env.status, "stopped");
  yield* advance(1);
  assert.equal(yield* env.request("a", "ping?"), "pong!");
});

test("the snapshot is plain data with cells, subscriptions, depths and counts", function* () {
  const env = yield* Cells.environment({ id: "e" });
  yield* env.startCell("a", { ...forward, capacity: 9, details: () => ({ kind: "forward" }) });
  yield* env.startCell("b", { process: () => Effect.never });
  yield* env.subscribeTopics("a", ["n"], "b");
  yield* env.emitAll("a", numbers(3));
  yield* settle;
  const common = { accepted: 3, deadLetters: 0, failures: 0 };
  assert.deepEqual(yield* env.snapshot, {
    ...{ id: "e", status: "running", accepted: 6, processed: 3, deadLetters: 0, pending: 3 },
    cells: [{
      ...{ ...common, id: "a", status: "idle", depth: 0, capacity: 9, processed: 3, pending: 0, emitted: 3 },
      subscribers: [{ id: "b", topics: ["n"], delivered: 3 }],
      details: { kind: "forward" },
    }, {
      ...{ ...common, id: "b", status: "working", depth: 2, capacity: 256, processed: 0, pending: 3, emitted: 0 },
      subscribers: [],
    }],
  });
  yield* env.requestStop;
  yield* advance("5 seconds");
});

liveTest("a chain of 100,000 cells delivers and stops without overflowing the stack", function* () {
  const env = yield* Cells.environment();
  const sink = recorder();
  for (const n of range(100_000)) {
    yield* env.startCell(`${n}`, n < 99_999 ? forward : sink);
    if (n > 0) yield* env.subscribe(`${n - 1}`, `${n}`);
  }
  yield* env.emit("0", "n", 7);
  yield* env.drain;
  yield* env.stop;
  assert.deepEqual(sink.seen, [7]);
});
