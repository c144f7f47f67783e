import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import * as Option from "effect/Option";
import * as Tracer from "effect/Tracer";
import { CellInit, type CellOptions, Cells, type EnvironmentOptions, NotDurable } from "@tidewell/core/cells";
import { Workers, type WorkersOptions } from "@tidewell/core/cells/workers";
import { InvalidOption } from "@tidewell/core/loop";
import { sqlite } from "@tidewell/core/store/sqlite";
import { advance, failsWith, liveTest, test, until } from "../../support/harness.ts";
import { balanced, cellOf, gated, range, reasons, recorder } from "../fixtures.ts";
import { inline, network, shared, standstill } from "./fixtures.ts";

const calling = new URL("./modules/calling.ts", import.meta.url);
const byKey = (event: { payload: { key: string } }) => event.payload.key;
const patient = { timeout: "1 minute" } as const;

const start = (cell: CellOptions, workers?: WorkersOptions, environment?: EnvironmentOptions) =>
  Effect.gen(function* () {
    const env = yield* Cells.environment(environment);
    const sink = recorder();
    const subscribers = [yield* env.startCell("sink", sink)];
    yield* env.startCell("work", Workers.behavior(calling, workers), { ...cell, subscribers });
    return { env, seen: sink.seen };
  });

const temporaryStore = Effect.map(
  Effect.acquireRelease(
    Effect.sync(() => Deno.makeTempDirSync()),
    (folder) => Effect.sync(() => Deno.removeSync(folder, { recursive: true })),
  ),
  (folder) => sqlite(`${folder}/store.db`),
);

liveTest("concurrency bounds the events in all workers together, and each key stays in order", function* () {
  const { env, seen } = yield* start({ concurrency: 5, key: byKey }, { workers: 2 });
  const gate = shared();
  yield* env.emitAll("work", range(40).map((n) => ({ topic: "gate", payload: { key: n % 8, n, gate } })));
  yield* until(() => gate[0] >= 5);
  assert.equal(yield* standstill(gate), 5);
  const { running, details } = yield* cellOf(env, "work");
  assert.deepEqual([running, (details!.heldBy as number[]).toSorted()], [5, [2, 3]]);
  gate[1] = 1;
  yield* env.drain;
  for (const key of range(8)) {
    assert.deepEqual(seen.map((it) => it.n).filter((n) => n % 8 === key), range(5).map((n) => n * 8 + key));
  }
  assert.deepEqual(yield* balanced(env), { processed: 80, deadLetters: 0 });
});

liveTest("without concurrency each worker runs one event, and the key of the workers is the cell's", function* () {
  const { env, seen } = yield* start({ retry: { attempts: 2 } }, { workers: 2, key: byKey });
  const gate = shared();
  yield* env.emitAll("work", range(40).map((n) => ({ topic: "gate", payload: { key: n % 8, n, gate } })));
  assert((yield* standstill(gate)) <= 2);
  assert.equal((yield* cellOf(env, "work")).running, 2);
  gate[1] = 1;
  yield* env.drain;
  assert.equal(new Set(seen.map((it) => `${it.n % 8} ${it.me}`)).size, 8);
  yield* failsWith(InvalidOption, env.startCell("both", Workers.behavior(calling, { key: byKey }), { key: byKey }));
});

for (const how of ["throw", "close"]) {
  liveTest(`an attempt that ends by "${how}" runs again under the same id, ahead of its key`, function* () {
    const { env, seen } = yield* start({ key: byKey, retry: { attempts: 3, delay: 1 } });
    const asking = env.request("work", "flaky", { key: "a", how, until: 3 }, patient);
    const answer = yield* Effect.forkChild(asking, { startImmediately: true });
    yield* env.emit("work", "n", { key: "a" }, { id: "second" });
    assert.equal(yield* Fiber.join(answer), 3);
    yield* env.drain;
    const { id } = seen[0];
    assert.deepEqual(seen.map((it) => [it.attempt, it.id]), [[1, id], [2, id], [3, id], [1, "second"]]);
    const { failures, details } = yield* cellOf(env, "work");
    assert.deepEqual([failures, details!.replacements], [2, how === "close" ? 2 : 0]);
    assert.equal(yield* env.request("work", "recoveries?", { key: "a" }, patient), how === "close" ? 0 : 2);
  });
}

liveTest("a crash fails the attempts that ran in that worker, and none that waited there", function* () {
  const { env, seen } = yield* start({ concurrency: 4 });
  yield* env.emitAll("work", ["hang", "close", "n", "n", "n"].map((topic, n) => ({ topic, payload: { n } })));
  yield* env.drain;
  assert.deepEqual(env.deadLetters.map(({ event }) => event.topic), ["hang", "close"]);
  assert.deepEqual(seen.map((it) => [it.n, it.attempt]), [[2, 1], [3, 1], [4, 1]]);
  assert.equal((yield* cellOf(env, "work")).failures, 2);
});

for (const how of ["late", "effect"]) {
  test(`a timeout reaches the "${how}" attempt in its worker, which stays, and hears no more of it`, function* () {
    const { env, seen } = yield* start({ timeout: "1 minute", retry: { attempts: 2, delay: "1 minute" } });
    const counter = shared();
    const asking = env.request("work", "flaky", { how, counter, until: 2 }, { timeout: "1 hour" });
    const answer = yield* Effect.forkChild(asking);
    yield* until(() => counter[1] && seen.length === 1);
    yield* advance("1 minute");
    assert.equal(yield* until(() => counter[0]), 1);
    yield* advance("1 minute");
    assert.equal(yield* Fiber.join(answer), 2);
    yield* env.drain;
    assert.deepEqual(seen.map((it) => it.attempt), [1, 2]);
    const { scheduled, failures, details } = yield* cellOf(env, "work");
    assert.deepEqual([scheduled, failures, details!.replacements], [0, 1, 0]);
  });
}

for (const topic of ["spin", "spinLater"]) {
  liveTest(`a worker that is stuck in "${topic}" is replaced, and the events behind lose no attempt`, function* () {
    const { env, seen } = yield* start({ timeout: 1000, concurrency: 3 });
    const counter = shared();
    yield* Effect.addFinalizer(() => Effect.sync(() => counter[1] = 1));
    yield* env.emit("work", topic, counter);
    yield* until(() => counter[0] !== 0);
    yield* env.emitAll("work", range(4).map((n) => ({ topic: "n", payload: { n } })));
    yield* env.drain;
    assert.deepEqual([reasons(env), seen.map((it) => it.n)], [["CellTimeout"], range(4)]);
    const { failures, details } = yield* cellOf(env, "work");
    assert.deepEqual([failures, details!.replacements], [1, 1]);
    if (topic === "spin") yield* standstill(counter);
  });
}

for (const options of [{}, { concurrency: 2 }]) {
  const label = JSON.stringify(options);

  test(`a schedule comes back to its key and its worker, and outlasts a crash (${label})`, function* () {
    const { env, seen } = yield* start(options, { workers: 2, key: byKey });
    const events = [["remind", 0], ["remind", 1], ["remind", 2], ["remind", 3], ["remind", 3], ["forget", 1]] as const;
    yield* env.emitAll("work", events.map(([topic, n]) => ({ topic, payload: { key: n, n } })));
    yield* env.drain;
    assert.equal((yield* cellOf(env, "work")).scheduled, 3);
    yield* advance("1 hour");
    yield* env.drain;
    assert.deepEqual(seen.splice(0).sort((a, b) => a.n - b.n), [0, 2, 3].map((n) => ({ n, isSameWorker: true })));
    yield* env.emitAll("work", ["remind", "close", "n"].map((topic) => ({ topic, payload: { key: 0, n: 4 } })));
    yield* env.drain;
    yield* advance("1 hour");
    yield* env.drain;
    assert.deepEqual(seen.filter((it) => "isSameWorker" in it), [{ n: 4, isSameWorker: false }]);
  });

  liveTest(`an event keeps its id through a worker, a dead letter and a redrive (${label})`, function* () {
    const { env, seen } = yield* start(options);
    yield* env.emit("work", "flaky", { how: "throw" }, { id: "given" });
    yield* env.emit("work", "flaky", { how: "throw" });
    yield* env.drain;
    const ids = env.deadLetters.map(({ event }) => event.id);
    yield* env.redrive("work");
    yield* env.drain;
    assert.deepEqual([ids[0], seen.map((it) => it.id)], ["given", [...ids, ...ids]]);
  });

  liveTest(`the signal aborts in the worker when a stop runs out of time (${label})`, function* () {
    const { env } = yield* start(options, {}, { stopTimeout: 500 });
    const counter = shared();
    yield* env.emit("work", "effect", counter);
    yield* until(() => counter[1]);
    yield* Effect.exit(env.stop);
    assert.deepEqual([counter[0], reasons(env)], [1, ["CellTimeout"]]);
  });
}

liveTest("the context of init acts for the attempt that uses it, and timers work", function* () {
  const { env, seen } = yield* start({ concurrency: 2 });
  const gate = shared();
  gate[1] = 1;
  yield* env.emit("work", "gate", { n: 1, gate, usesKept: true });
  yield* env.emit("work", "timer");
  yield* env.emit("work", "failLater");
  yield* until(cellOf(env, "work"), ({ failures }) => failures === 1);
  yield* until(() => seen.length === 2);
  assert.deepEqual([seen[0].n, seen[1], yield* env.request("work", "recoveries?")], [1, "timer", 1]);
});

liveTest("a payload that cannot cross is not tried again, and is no failure of the cell", function* () {
  const { env } = yield* start({ retry: { attempts: 5, delay: "1 hour" } });
  yield* env.emit("work", "n", () => {});
  yield* env.drain;
  assert.deepEqual([reasons(env), (yield* cellOf(env, "work")).failures], [["NotCloneable"], 0]);
});

liveTest("with a store, only a good attempt's emits leave, and schedules outlast a stop", function* () {
  const store = yield* temporaryStore;
  const options = { store, key: byKey, concurrency: 4, retry: { attempts: 3, delay: 1 } };
  const { env, seen } = yield* start(options, { workers: 2 });
  yield* env.emit("work", "flaky", { key: "a", how: "throw", until: 2 }, { id: "first" });
  yield* env.emit("work", "flaky", { key: "a", how: "close", until: 3 }, { id: "second" });
  yield* env.emit("work", "remind", { key: "a", n: 1 });
  yield* env.emit("work", "timer", { key: "a" });
  assert.equal(yield* env.request("work", "flaky", { key: "a", how: "throw", until: 2 }, patient), 2);
  yield* env.drain;
  assert.deepEqual(seen.slice(0, 2), [{ attempt: 2, id: "first" }, { attempt: 3, id: "second" }]);
  assert.deepEqual([seen.length, reasons(env)], [3, ["NotDurable"]]);
  yield* env.stop;
  const next = yield* start(options);
  assert.equal((yield* cellOf(next.env, "work")).scheduled, 1);
});

liveTest("a state that the options would put at risk is refused at the start", function* () {
  const store = yield* temporaryStore;
  const env = yield* Cells.environment();
  const saving = Workers.behavior(inline("export default { process() {}, save: () => 1, restore() {} }"));
  assert((yield* failsWith(CellInit, env.startCell("saving", saving, { store }))).cause instanceof NotDurable);
  const cells = JSON.stringify(import.meta.resolve("@tidewell/core/cells"));
  const counter = Workers.behavior(inline(`import { Behaviors } from ${cells}; export default Behaviors.counter();`));
  const { cause } = yield* failsWith(CellInit, env.startCell("counter", counter, { concurrency: 2 }));
  assert(cause instanceof InvalidOption, String(cause));
});

liveTest("each attempt has its span through the worker, and a request can be passed on from there", function* () {
  const spans: Tracer.Span[] = [];
  const tracer = Tracer.make({ span: (options) => spans[spans.push(new Tracer.NativeSpan(options)) - 1] });
  yield* Effect.gen(function* () {
    const { env } = yield* network({}, { concurrency: 2, timeout: "1 minute" }, { trace: true });
    yield* Effect.withSpan(env.emit("work", "trace"), "request");
    yield* env.drain;
    yield* env.subscribe("work", yield* env.startCell("last", { process: (event) => event.respond(event.payload) }));
    assert.equal(yield* env.request("work", "pass", 7, patient), 7);
  }).pipe(Effect.withTracer(tracer));
  assert.deepEqual(
    spans.map(({ name, parent, status }) => [name, (Option.getOrUndefined(parent) as Tracer.Span)?.name, status._tag]),
    [
      ["request", undefined, "Ended"],
      ["cell work", "request", "Ended"],
      ["inner", "cell work", "Ended"],
      ["deeper", "inner", "Ended"],
      ["cell sink", "cell work", "Ended"],
    ],
  );
});

liveTest("a full subscriber holds the attempts in a worker back, and loses nothing", function* () {
  const { env } = yield* network({}, { concurrency: 2 });
  const slow = gated();
  yield* env.subscribe("work", yield* env.startCell("slow", slow));
  const made = shared();
  for (const _ of range(3)) yield* env.emit("work", "stream", { count: 2000, made });
  assert((yield* standstill(made)) < 2000);
  yield* slow.open;
  yield* env.drain;
  assert.deepEqual([slow.seen.length, env.deadLetters], [6000, []]);
});

for (const options of [{}, { timeout: "1 minute" } as const]) {
  liveTest(`a schedule comes back to its instance of keyed in a worker (${JSON.stringify(options)})`, function* () {
    const env = yield* Cells.environment();
    const sink = recorder();
    const module = inline(`import { Behaviors } from ${JSON.stringify(import.meta.resolve("@tidewell/core/cells"))};
      export default Behaviors.keyed((event) => event.payload.key, (key) => ({
        process: ({ topic }, { schedule, emit }) => topic === "due" ? emit("n", key) : schedule(1, "due", undefined, { id: "x" }),
      }));`);
    const subscribers = [yield* env.startCell("sink", sink)];
    yield* env.startCell("work", Workers.behavior(module, { workers: 2, key: byKey }), { ...options, subscribers });
    for (const key of "abcd") yield* env.emit("work", "n", { key });
    yield* until(() => sink.seen.length + env.deadLetters.length === 4);
    assert.deepEqual(sink.seen.sort(), [..."abcd"]);
  });
}

liveTest("a stop finishes the events that wait for the replacement of a worker", function* () {
  for (const options of [{ dropExpired: true }, { concurrency: 3 }]) {
    const { env, seen } = yield* start(options, {}, { stopTimeout: "1 minute" });
    yield* env.emitAll("work", ["close", "n", "n", "n"].map((topic, n) => ({ topic, payload: { n } })));
    yield* env.stop;
    assert.deepEqual([reasons(env), seen.map((it) => it.n)], [["WorkerCrashed"], [1, 2, 3]]);
    yield* balanced(env);
  }
});
