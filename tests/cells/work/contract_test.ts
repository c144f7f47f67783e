// What the model does not reach: requests, cycles, recovery, contexts, traces and clocks.
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import * as Clock from "effect/Clock";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import * as Option from "effect/Option";
import * as Tracer from "effect/Tracer";
import {
  type Behavior,
  CannotRecover,
  type CellContext,
  Cells,
  CellTimeout,
  RecoveredTooOften,
  RequestCycle,
} from "@tidewell/core/cells";
import { Scene } from "@tidewell/core/scene";
import { advance, failsWith, settle, test } from "../../support/harness.ts";
import { balanced, cellOf, numbers, range, reasons, recorder } from "../fixtures.ts";

const byKey = (event: { payload: { key: string } }) => event.payload.key;
const failing: Behavior = { process: () => Effect.fail(new RangeError()) };

for (const dropExpired of [true, false]) {
  test(`a request whose caller has left is ${dropExpired ? "dropped by dropExpired" : "run"}`, function* () {
    const env = yield* Cells.environment();
    const ran: string[] = [];
    const cell = yield* env.startCell("work", {
      process: (event) => Effect.map(Effect.sleep(100), () => event.respond(ran.push(event.payload))),
    }, { dropExpired, timeout: 1000 });
    const ask = (name: string, timeout: number) =>
      Effect.forkChild(env.request(cell, "n?", name, { timeout }), { startImmediately: true });
    yield* ask("running", 50);
    yield* ask("expired", 50);
    yield* Fiber.interrupt(yield* ask("interrupted", 1000));
    const last = yield* ask("patient", 1000);
    yield* advance(400);
    yield* Fiber.join(last);
    assert.deepEqual(ran, dropExpired ? ["running", "patient"] : ["running", "expired", "interrupted", "patient"]);
    assert.deepEqual(reasons(env), dropExpired ? ["RequestExpired", "RequestExpired"] : []);
    assert.equal((yield* cellOf(env, "work")).failures, 0);
  });
}

test("dropExpired ends the retries of a request whose caller has left", function* () {
  const env = yield* Cells.environment();
  const cell = yield* env.startCell("work", failing, { dropExpired: true, retry: { attempts: 9, delay: 100 } });
  yield* Effect.forkChild(env.request(cell, "n?", 0, { timeout: 150 }));
  yield* advance(1000);
  assert.deepEqual([reasons(env), env.deadLetters[0].attempts], [["RequestExpired"], 2]);
});

for (const options of [{}, { concurrency: 2 }]) {
  for (const what of ["cell", "environment"]) {
    test(`the signal aborts only when the ${what}'s stop runs out of time (${JSON.stringify(options)})`, function* () {
      const env = yield* Cells.environment({ stopTimeout: 100 });
      const signals: AbortSignal[] = [];
      const cell = yield* env.startCell("work", {
        async process(_event, context) {
          await Promise.resolve();
          const { signal } = context;
          signals.push(signal);
          await new Promise((_resolve, reject) => signal.addEventListener("abort", reject));
        },
      }, options);
      yield* env.emitAll(cell, numbers(3));
      yield* settle;
      const stopping = yield* Effect.forkChild(Effect.exit(what === "cell" ? env.stopCell(cell) : env.stop));
      yield* advance(99);
      assert(signals.every((signal) => !signal.aborted));
      yield* advance(1);
      yield* Fiber.join(stopping);
      assert.deepEqual(
        signals.map(({ reason }) => reason instanceof CellTimeout),
        range(options.concurrency ?? 1).map(() => true),
      );
      assert.deepEqual(yield* balanced(env), { processed: 0, deadLetters: 3 });
    });
  }
}

/** Asks the next cell of the route in its payload. */
const relay: Behavior = {
  process(event, { environment }) {
    const [next, ...route] = event.payload.route;
    if (next === undefined) return event.respond("end");
    return Effect.map(environment.request(next, "n?", { ...event.payload, route }), (it) => event.respond(it));
  },
};

test("a cycle of requests fails at once among cells that run one event, and works with concurrency", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("plain", relay);
  yield* env.startCell("timed", relay, { timeout: 1000 });
  yield* env.startCell("wide", relay, { concurrency: 2 });
  yield* failsWith(RequestCycle, env.request("timed", "n?", { route: ["plain", "timed"] }));
  yield* failsWith(RequestCycle, env.request("plain", "n?", { route: ["timed", "plain"] }));
  assert.equal(yield* env.request("wide", "n?", { route: ["plain", "wide"] }), "end");
});

test("a request that waits behind its own key ends at its timeout, and the key goes on", function* () {
  const env = yield* Cells.environment();
  const cell = yield* env.startCell("work", relay, { concurrency: 2, key: byKey });
  const asking = yield* Effect.forkChild(env.request(cell, "n?", { key: "a", route: ["work"] }, { timeout: 9000 }));
  yield* advance(5000);
  yield* failsWith(CellTimeout, Fiber.join(asking));
  assert.equal(yield* env.request(cell, "n?", { key: "a", route: [] }), "end");
});

for (const options of [{ timeout: 1000 }, { concurrency: 3 }, { concurrency: 3, key: () => "one" }]) {
  for (const how of ["emit", "emitWait", "environment"]) {
    test(`full mailboxes in a cycle do not deadlock (${how}, ${Object.keys(options)})`, function* () {
      const env = yield* Cells.environment();
      const bounce: Behavior = {
        process: ({ payload }, { id, emit, emitWait, environment }) =>
          Effect.forEach(payload > 0 ? [1, 2] : [], () => {
            if (how === "emit") return Effect.sync(() => emit("n", payload - 1));
            return how === "emitWait"
              ? emitWait("n", payload - 1)
              : environment.emit(id === "a" ? "b" : "a", "n", payload - 1);
          }),
      };
      for (const id of ["a", "b"]) yield* env.startCell(id, bounce, { ...options, capacity: 1 });
      yield* env.subscribe("a", "b");
      yield* env.subscribe("b", "a");
      yield* env.emit("a", "n", 7);
      yield* env.drain;
      assert.deepEqual(yield* balanced(env), { processed: 255, deadLetters: 0 });
    });
  }
}

test("a full subscriber keeps further attempts from starting", function* () {
  const env = yield* Cells.environment();
  const slow = yield* env.startCell("slow", { process: () => Effect.sleep(10) }, { capacity: 2 });
  const cell = yield* env.startCell("work", { process: (_, { emit }) => emit("n") }, {
    concurrency: 8,
    subscribers: [slow],
  });
  yield* env.emitAll(cell, numbers(50));
  yield* settle;
  assert.deepEqual([(yield* cellOf(env, "work")).status, (yield* cellOf(env, "slow")).depth], ["blocked", 2]);
  yield* advance(500);
  assert.deepEqual(yield* balanced(env), { processed: 100, deadLetters: 0 });
});

for (const options of [{ retry: { attempts: 1 } }, { concurrency: 2 }, { key: () => 1, intensity: false as const }]) {
  test(`failed events do not end a cell with ${Object.keys(options)}`, function* () {
    const env = yield* Cells.environment();
    yield* env.emitAll(yield* env.startCell("work", failing, options), numbers(100));
    yield* env.drain;
    assert.deepEqual([env.status, (yield* balanced(env)).deadLetters], ["running", 100]);
  });
}

test("only an event's last failure counts against intensity, whose error names the way out", function* () {
  const env = yield* Cells.environment();
  const cell = yield* env.startCell("work", failing, {
    retry: { attempts: 5, delay: 1 },
    intensity: { restarts: 1, within: "1 hour" },
  });
  yield* env.emit(cell, "n");
  yield* advance(100);
  assert.equal(env.status, "running");
  yield* env.emit(cell, "n");
  yield* advance(100);
  assert.match((yield* failsWith(RecoveredTooOften, env.wait)).message, /intensity: false/);
});

test("the recover hook follows each failed attempt, before another starts", function* () {
  const env = yield* Cells.environment();
  const log: string[] = [];
  const cell = yield* env.startCell("work", {
    process({ payload }, { attempt }) {
      log.push(`${payload}.${attempt}`);
      if (payload === 0) throw new Error();
    },
    recover: () => Effect.map(Effect.sleep(10), () => log.push("recovered")),
  }, { concurrency: 4, retry: { attempts: 2, delay: 50 } });
  yield* env.emitAll(cell, numbers(2));
  yield* advance(100);
  assert.deepEqual(log, ["0.1", "recovered", "1.1", "0.2", "recovered"]);
});

test("the plain form of recover pauses the whole cell, and ends it after its attempts", function* () {
  const env = yield* Cells.environment();
  const cell = yield* env.startCell("work", failing, { concurrency: 4, recover: { attempts: 2, delay: 100 } });
  yield* env.emitAll(cell, numbers(5));
  yield* advance(99);
  assert.deepEqual([(yield* cellOf(env, "work")).status, env.deadLetters.length], ["paused", 1]);
  yield* advance(1000);
  yield* failsWith(CannotRecover, env.wait);
  assert.deepEqual(yield* balanced(env), { processed: 0, deadLetters: 5 });
});

test("when picks the failures that are tried again, and one that throws allows none", function* ({ logs }) {
  const env = yield* Cells.environment();
  const cell = yield* env.startCell("work", { process: ({ payload }) => Effect.fail(payload) }, {
    retry: { attempts: 3, delay: 1, when: (error) => (error as { status: number }).status >= 500 },
  });
  for (const error of [{ status: 404 }, null, { status: 503 }]) yield* env.emit(cell, "n", error);
  yield* advance(100);
  assert.deepEqual(env.deadLetters.map((letter) => letter.attempts), [1, 1, 3]);
  assert(logs.some((line) => line.includes("The option retry")));
});

test("a kept context of init acts for the attempt that uses it: its scene, signal and number", function* () {
  const env = yield* Cells.environment();
  const scenes = [yield* Scene.start(), yield* Scene.start()];
  const seen: unknown[] = [];
  const sink = yield* env.startCell("sink", {
    process: ({ payload, scene }) => void seen.push([payload, scenes.indexOf(scene!)]),
  });
  const gate = Promise.withResolvers<void>();
  let kept: CellContext;
  const cell = yield* env.startCell("work", {
    init: (context) => kept = context,
    async process({ payload: { key } }, own) {
      if (key === "hung" && own.attempt === 2) return;
      await gate.promise;
      kept.emit("n", [key, kept.attempt, kept.signal === own.signal]);
    },
  }, { concurrency: 3, key: byKey, timeout: 100, retry: { attempts: 2, delay: 1 }, subscribers: [sink] });
  yield* env.emit(cell, "n", { key: "hung" });
  yield* advance(150);
  yield* env.emit(cell, "n", { key: "a" }, { scene: scenes[0] });
  yield* env.emit(cell, "n", { key: "b" }, { scene: scenes[1] });
  yield* settle;
  kept!.emit("n", "outside");
  gate.resolve();
  yield* env.drain;
  assert.deepEqual(seen, [["outside", -1], [["a", 1, true], 0], [["b", 1, true], 1]]);
});

test("each attempt has its own span, under the sender's, and its emits go under that", function* () {
  const spans: Tracer.Span[] = [];
  const tracer = Tracer.make({ span: (options) => spans[spans.push(new Tracer.NativeSpan(options)) - 1] });
  yield* Effect.gen(function* () {
    const env = yield* Cells.environment({ trace: true });
    const subscribers = [yield* env.startCell("sink", recorder())];
    const cell = yield* env.startCell("work", {
      process: ({ payload }, { emit, attempt }) =>
        Effect.map(Effect.sleep(attempt === 1 ? payload : 0), () => emit("n")),
    }, { concurrency: 2, timeout: 50, retry: { attempts: 2, delay: 10 }, subscribers });
    yield* Effect.withSpan(env.emit(cell, "n", 1000), "slow");
    yield* Effect.withSpan(env.emit(cell, "n", 20), "quick");
    yield* advance(100);
  }).pipe(Effect.withTracer(tracer));
  const lines = spans.map(({ name, parent, status }) => {
    return [
      name,
      spans.indexOf(Option.getOrUndefined(parent) as Tracer.Span),
      status._tag === "Ended" && status.exit._tag,
    ];
  });
  assert.deepEqual(lines.slice(2), [
    ["cell work", 0, "Failure"],
    ["cell work", 1, "Success"],
    ["cell sink", 3, "Success"],
    ["cell work", 0, "Success"],
    ["cell sink", 5, "Success"],
  ]);
});

test("no tenant's async context reaches the events, retries, schedules or hooks of another", function* () {
  const tenant = new AsyncLocalStorage<string>();
  const seen = new Set<string | undefined>();
  const look = () => void seen.add(tenant.getStore());
  const env = yield* Cells.environment({ onDeadLetter: look });
  const gate = Promise.withResolvers<void>();
  const cell = yield* env.startCell("work", {
    process({ topic, payload: { key } }, { schedule, signal }) {
      look();
      if (topic === "later") return;
      if (key === "hung") return new Promise(() => signal.addEventListener("abort", look));
      return tenant.run(key, async () => {
        await gate.promise;
        schedule(5, "later", { key });
        throw new Error(key);
      });
    },
    recover: look,
  }, { concurrency: 2, key: byKey, timeout: 50, retry: { attempts: 2, delay: 10, when: () => (look(), true) } });
  const run = Effect.runPromiseWith(yield* Effect.context());
  for (const key of ["a", "b", "c", "hung"]) {
    for (const delay of [undefined, 5]) {
      yield* Effect.promise(() => tenant.run(`sender ${key}`, () => run(env.emit(cell, "n", { key }, { delay }))));
    }
  }
  tenant.run("opener", gate.resolve);
  for (let step = 0; step < 40; step++) yield* advance(10);
  assert.deepEqual([[...seen], (yield* balanced(env)).deadLetters], [[undefined], 8]);
});

test("when the wall clock is set, at follows it, and delays, timeouts and ages do not", function* () {
  const clock = yield* Clock.Clock;
  let offset = 0;
  const shifted = Object.create(clock, {
    currentTimeMillisUnsafe: { value: () => clock.currentTimeMillisUnsafe() + offset },
  });
  yield* Effect.provideService(
    Effect.gen(function* () {
      const env = yield* Cells.environment();
      const seen: string[] = [];
      const cell = yield* env.startCell("work", {
        process: ({ topic }) => topic === "hang" ? Effect.never : void seen.push(topic),
      }, { concurrency: 2, timeout: "30 minutes" });
      const HOUR = 3_600_000;
      yield* env.emit(cell, "hang");
      yield* env.emit(cell, "delayed", 0, { delay: HOUR });
      yield* env.emit(cell, "at 2", 0, { at: 2 * HOUR });
      yield* env.emit(cell, "at 4", 0, { at: new Date(4 * HOUR) });
      yield* settle;
      offset = 3 * HOUR;
      yield* advance("1 minute");
      assert.deepEqual([seen, (yield* cellOf(env, "work")).oldestRunning, reasons(env)], [["at 2"], 60_000, []]);
      offset = 0;
      yield* advance("238 minutes");
      assert.deepEqual([seen, reasons(env)], [["at 2", "delayed"], ["CellTimeout"]]);
      yield* advance("1 minute");
      assert.deepEqual(seen, ["at 2", "delayed", "at 4"]);
    }),
    Clock.Clock,
    shifted,
  );
});

test("an event that its caller has stopped waiting to send leaves its id free", function* () {
  const env = yield* Cells.environment();
  const ran: unknown[] = [];
  const cell = yield* env.startCell("work", {
    process: ({ payload }) => Effect.map(Effect.sleep(100), () => ran.push(payload)),
  }, { capacity: 1, emitTimeout: 50, timeout: 1000 });
  yield* env.emitAll(cell, numbers(2));
  const send = (payload: string) =>
    Effect.forkChild(env.emit(cell, "n", payload, { id: "x" }), { startImmediately: true });
  const first = yield* send("timed out");
  yield* advance(40);
  yield* Fiber.interrupt(yield* send("interrupted"));
  yield* advance(10);
  yield* failsWith(CellTimeout, Fiber.join(first));
  yield* advance(20);
  const twins = [yield* send("taken"), yield* send("repeated")];
  yield* advance(300);
  yield* Fiber.joinAll(twins);
  assert.deepEqual(ran, [0, 1, "taken"]);
});
