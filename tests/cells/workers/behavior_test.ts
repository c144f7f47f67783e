import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import * as Option from "effect/Option";
import * as Tracer from "effect/Tracer";
import { InvalidOption } from "@tidewell/core/loop";
import { type BehaviorSource, CellInit, Cells, ExecuteId, RecoveredTooOften } from "@tidewell/core/cells";
import { NoBehavior, Workers, WorkerTimedOut } from "@tidewell/core/cells/workers";
import { failsWith, liveTest, until } from "../../support/harness.ts";
import { balanced, cellOf, numbers, range, reasons } from "../fixtures.ts";
import tally from "./modules/tally.ts";
import { inline, network, obliging, shared, standstill } from "./fixtures.ts";

const tallyUrl = new URL("./modules/tally.ts", import.meta.url);

const story = (source: BehaviorSource) =>
  Effect.gen(function* () {
    const env = yield* Cells.environment();
    const seen: unknown[] = [];
    yield* env.startCell("tally", source);
    yield* env.startCell("sink", { process: ({ topic, payload }) => seen.push([topic, payload]) });
    yield* env.subscribe("tally", "sink");
    yield* env.emitAll("tally", [1, -2, 3].map((payload) => ({ topic: "add", payload })));
    const answers = [yield* env.request("tally", "sum?"), yield* env.request("tally", "wait?")];
    yield* env.drain;
    const { capacity, failures } = yield* cellOf(env, "tally");
    yield* env.stop;
    return { seen, answers, capacity, failures, reasons: reasons(env), counts: yield* balanced(env) };
  });

liveTest("one module does the same in process and in a worker", function* () {
  const here = yield* story(tally);
  assert.deepEqual(here.seen, [
    ["sum", 101],
    ["recovered", "-2 is negative"],
    ["sum", 104],
    ["total", 104],
    ["released", undefined],
  ]);
  assert.deepEqual(yield* story(Workers.behavior(tallyUrl)), here);
});

liveTest("the module's intensity ends the cell, and the cell's options go over the module's defaults", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("tally", Workers.behavior(tallyUrl), { capacity: 20 });
  assert.equal((yield* cellOf(env, "tally")).capacity, 20);
  yield* env.emitAll("tally", [-1, -2, -3, 4].map((payload) => ({ topic: "add", payload })));
  yield* failsWith(RecoveredTooOften, env.wait);
  assert.deepEqual(reasons(env), ["RangeError", "RangeError", "RangeError", "RecoveredTooOften"]);
  assert.deepEqual(yield* balanced(env), { processed: 0, deadLetters: 4 });
});

liveTest("events of one key stay in order on one worker, and keys spread over the pool", function* () {
  const { env, seen } = yield* network({ workers: 3, prefetch: 8, key: (event) => event.payload.key });
  yield* env.emitAll("work", range(3000).map((n) => ({ topic: "who", payload: { key: `user ${n % 30}`, n } })));
  yield* env.drain;
  for (const key of range(30)) {
    const own = seen.filter((it) => it.key === `user ${key}`);
    assert.deepEqual(own.map((it) => it.n), range(100).map((n) => n * 30 + key));
    assert.equal(new Set(own.map((it) => it.me)).size, 1);
  }
  assert.equal(new Set(seen.map((it) => it.me)).size, 3);
});

liveTest("without a key, events go round a worker that is busy", function* () {
  const { env, seen } = yield* network({ workers: 2, prefetch: 1 });
  const gate = shared();
  yield* env.emitAll("work", [{ topic: "gate", payload: gate }, ...numbers(50)]);
  yield* until(() => seen.length === 50);
  gate[0] = 1;
});

liveTest("a request can be passed on, or be answered long after its turn", function* () {
  const { env, seen } = yield* network();
  yield* env.startCell("last", { process: (event) => event.respond(event.payload + 1) });
  yield* env.subscribeTopics("work", ["pass"], "last");
  assert.equal(yield* env.request("work", "pass", 1), 2);
  const waiting = yield* Effect.forkChild(env.request("work", "keep"), { startImmediately: true });
  yield* env.drain;
  yield* env.emit("work", "release", "at last");
  assert.equal(yield* Fiber.join(waiting), "at last");

  yield* env.emitAll("work", [{ topic: "send", payload: "sink" }, { topic: "send", payload: "nobody" }]);
  const { id, subscribers } = yield* env.request("work", "state?");
  yield* env.drain;
  assert.deepEqual([id, subscribers, seen, reasons(env)], ["work", ["sink", "last"], [1, "sent"], ["InvalidId"]]);
});

liveTest("a module that is missing, broken or no behavior fails the start, and says which", function* () {
  const env = yield* Cells.environment();
  const cause = (module: string | URL, startTimeout?: number) =>
    Effect.map(
      failsWith(CellInit, env.startCell("work", Workers.behavior(module, { startTimeout }))),
      (error) => error.cause as Error,
    );
  const missing = yield* cause(new URL("./nowhere.ts", import.meta.url));
  assert(missing instanceof NoBehavior && missing.module.endsWith("/nowhere.ts"));
  assert.match((yield* cause(inline("export const a = 1"))).message, /gives no behavior.*no default export/);
  assert.match((yield* cause(inline("export default () => ({})"))).message, /gives no behavior.*behavior\.process/);
  assert.match((yield* cause(inline("throw new Error('on load')"))).message, /gives no behavior.*on load/);
  assert(
    yield* Effect.map(
      cause(inline("export default { process() {}, init: () => a.b }")),
      (it) => it instanceof ReferenceError,
    ),
  );
  const slow = yield* cause(inline("export default { process() {}, init: () => new Promise(() => {}) }"), 50);
  assert(slow instanceof WorkerTimedOut && slow.waitedFor === "start");
  assert.equal(env.hasCell("work"), false);
});

Deno.test("bad options are refused by name", () => {
  const bad = { workers: 0, key: "id", timeout: 0, startTimeout: "soon", prefetch: 1.5, size: 2 };
  for (const [option, value] of Object.entries(bad)) {
    assert.throws(() => Workers.behavior(obliging, { [option]: value }), { _tag: "InvalidOption", option });
  }
  assert.throws(() => Workers.behavior("./relative.ts"), InvalidOption);
});

liveTest("a failure of terminate fails the stop", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("work", Workers.behavior(inline("export default { process() {}, terminate: () => a.b }")));
  assert((yield* failsWith(ExecuteId, env.stopCell("work"))).cause instanceof ReferenceError);
});

liveTest("a stop finishes what the workers hold, and neither it nor a restart leaves a worker", function* () {
  const { env, seen } = yield* network({ workers: 2, key: (event) => event.topic === "beat" ? undefined : 0 });
  for (const end of [env.restart, env.stopCell("work")]) {
    const beats = shared();
    yield* env.emitAll("work", [{ topic: "beat", payload: beats }, { topic: "beat", payload: beats }]);
    yield* until(() => beats[0] > 0);
    yield* env.emitAll("work", range(500).map((payload) => ({ topic: "later", payload })));
    yield* end;
    yield* standstill(beats);
    assert.deepEqual(seen.splice(0), range(500));
  }
  assert.deepEqual(yield* balanced(env), { processed: 2004, deadLetters: 0 });
});

liveTest("a stop that runs out of time makes dead letters of what a worker holds", function* () {
  const { env } = yield* network({}, {}, { stopTimeout: 500 });
  yield* env.emitAll("work", [{ topic: "hang" }, ...numbers(2)]);
  yield* Effect.ignore(env.stop);
  assert.deepEqual(reasons(env), ["CellTimeout", "CellTimeout", "CellTimeout"]);
  assert.deepEqual(yield* balanced(env), { processed: 0, deadLetters: 3 });
});

liveTest("one trace and one log follow an event through a worker", function* ({ logs }) {
  const spans: Tracer.Span[] = [];
  const tracer = Tracer.make({ span: (options) => spans[spans.push(new Tracer.NativeSpan(options)) - 1] });
  const { env } = yield* Effect.withTracer(network({}, {}, { trace: true }), tracer);
  const traced = (topic: string) =>
    Effect.gen(function* () {
      yield* env.emit("work", topic).pipe(Effect.withSpan("request"), Effect.withTracer(tracer));
      yield* env.drain;
      assert.equal(new Set(spans.map((span) => span.traceId)).size, 1);
      return spans.splice(0).map(({ name, parent, status, attributes }) => [
        name,
        (Option.getOrUndefined(parent) as Tracer.Span | undefined)?.name,
        status._tag === "Ended" && status.exit._tag,
        attributes.get("size") ?? attributes.get("seen"),
      ]);
    });
  assert.deepEqual(yield* traced("trace"), [
    ["request", undefined, "Success", undefined],
    ["cell work", "request", "Success", true],
    ["inner", "cell work", "Success", 3],
    ["deeper", "inner", "Success", undefined],
    ["cell sink", "cell work", "Success", undefined],
  ]);
  yield* env.emit("work", "log", "from afar");
  yield* env.drain;
  assert.deepEqual(logs, ["Warn: from afar"]);
  assert.deepEqual((yield* traced("traceAndExit")).slice(1), [
    ["cell work", "request", "Failure", undefined],
    ["inner", "cell work", "Failure", undefined],
  ]);
});

liveTest("what the module's factory acquires is released when the cell stops", function* () {
  const env = yield* Cells.environment();
  const released = shared();
  const cell = yield* env.startCell("tidy", Workers.behavior(new URL("./modules/tidy.ts", import.meta.url)));
  yield* env.emit(cell, "counter", released);
  yield* env.stopCell(cell);
  assert.equal(released[0], 1);
});
