import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Fiber from "effect/Fiber";
import * as Schema from "effect/Schema";
import { z } from "zod";
import {
  type CellEvent,
  Cells,
  CellTimeout,
  InvalidPayload,
  InvalidResponse,
  NoRequest,
  RequestCycle,
  Topics,
} from "@tidewell/core/cells";
import { InvalidOption } from "@tidewell/core/loop";
import { Scene, SceneEnded } from "@tidewell/core/scene";
import * as TestClock from "effect/testing/TestClock";
import { advance, failsWith, heapUsed, settle, test } from "../support/harness.ts";
import { sized } from "../support/size.ts";
import { balanced, forward, gated, ignore, numbers, range, recorder } from "./fixtures.ts";

test("a synchronous cell answers without the caller being suspended", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("a", { process: (event) => event.respond(event.payload * 2) });
  assert.equal(Effect.runSync(env.request("a", "double?", 21)), 42);
});

test("an answer that looks like an Effect or its outcome arrives as it is", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("a", { process: (event) => void event.respond(event.payload) });
  const answers = [Exit.succeed(1), Exit.fail("no"), Effect.void, { _tag: "Success", value: 1 }, { done: false }];
  // Enough of each to take both ways: straight from `yield*`, and through the fiber's run loop.
  for (const answer of answers) {
    for (const _ of range(40)) assert.equal(yield* env.request("a", "echo?", answer), answer);
  }
});

test("a request times out after 5 seconds, and a late answer is harmless", function* () {
  const env = yield* Cells.environment();
  let kept!: CellEvent;
  yield* env.startCell("a", { process: (event) => void (kept = event) });
  const asking = yield* Effect.forkChild(env.request("a", "q?"));
  yield* advance(4999);
  assert.equal(asking.pollUnsafe(), undefined);
  yield* advance(1);
  assert.equal((yield* failsWith(CellTimeout, Fiber.join(asking))).waitedFor, "answer");
  kept.respond("late");
  yield* failsWith(InvalidOption, env.request("a", "q?", undefined, { timeout: NaN }));
});

test("all requests share one timer, and each ends at its own time", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("a", ignore);
  const ended: number[] = [];
  for (const timeout of [30, 10, 2 ** 32, 20]) {
    yield* Effect.forkChild(
      Effect.ensuring(env.request("a", "q?", 0, { timeout }), Effect.sync(() => ended.push(timeout))),
    );
  }
  yield* settle;
  assert.equal(yield* TestClock.testClockWith((clock) => Effect.succeed(clock.stateUnsafe().sleeps.length)), 1);
  yield* advance(2 ** 31);
  assert.deepEqual(ended, [10, 20, 30]);
});

test("a request's timeout covers its wait for room, and then it is never delivered", function* () {
  const env = yield* Cells.environment();
  const sink = gated();
  yield* env.startCell("a", sink, { capacity: 1 });
  yield* env.emitAll("a", numbers(2));
  const asking = yield* Effect.forkChild(env.request("a", "q?", "asked", { timeout: 10 }));
  yield* advance(10);
  yield* failsWith(CellTimeout, Fiber.join(asking));
  yield* sink.open;
  yield* env.drain;
  assert.deepEqual(sink.seen, [0, 1]);
});

test("a request that is passed on is answered further down, and the first answer wins", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("a", forward);
  for (const id of "bc") yield* env.startCell(id, { process: (event) => event.respond(id) });
  yield* env.subscribe("a", "b", "c");
  assert.equal(yield* env.request("a", "who?"), "b");
  yield* env.drain;
  assert.deepEqual(yield* balanced(env), { processed: 3, deadLetters: 0 });
});

test("a responder can answer with a failure, which is no failure of its own", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("a", { process: (event) => event.fail(new RangeError("sold out")) });
  yield* failsWith(RangeError, env.request("a", "buy?"));
  assert.deepEqual(env.deadLetters, []);
});

test("responding to an event that is no request throws NoRequest", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("a", { process: (event) => event.respond(1) });
  yield* env.emit("a", "n");
  yield* env.drain;
  assert(env.deadLetters[0].reason instanceof NoRequest);
});

test("every cell answers ping? and status? by itself", function* () {
  const env = yield* Cells.environment();
  const sink = recorder();
  yield* env.startCell("a", sink);
  assert.equal(yield* env.request("a", Topics.ping), Topics.pong);
  const status = yield* env.request("a", Topics.status);
  assert.deepEqual([status.id, status.processed, sink.seen], ["a", 1, []]);
});

test("a request ends when its scene does, and is not sent in a scene that has ended", function* () {
  const env = yield* Cells.environment();
  const sink = recorder();
  yield* env.startCell("a", sink);
  const scene = yield* Scene.start();
  const asking = yield* Effect.forkChild(env.request("a", "q?", 1, { scene }));
  yield* settle;
  yield* scene.stop;
  yield* failsWith(SceneEnded, Fiber.join(asking));
  yield* failsWith(SceneEnded, env.request("a", "q?", 2, { scene }));
  yield* env.drain;
  assert.deepEqual(sink.seen, [1]);
});

test("a cell that asks itself gets RequestCycle at once, from an Effect and through run", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("a", { process: () => env.request("a", "ping?") });
  yield* env.startCell("b", {
    process: (_event, { run }) => Promise.resolve().then(() => run(env.request("b", "ping?"))),
  });
  assert.deepEqual((yield* failsWith(RequestCycle, env.request("a", "go"))).path, ["a", "a"]);
  yield* failsWith(RequestCycle, env.request("b", "go"));
});

test("cells that ask each other in a ring get RequestCycle at once", function* () {
  const env = yield* Cells.environment();
  for (const [id, next] of ["ab", "bc", "ca"]) yield* env.startCell(id, { process: () => env.request(next, "q?") });
  assert.deepEqual((yield* failsWith(RequestCycle, env.request("a", "go"))).path, ["c", "a", "b", "c"]);
});

test("two cells that ask each other at the same time do not wait for a timeout", function* () {
  const env = yield* Cells.environment();
  for (const [id, other] of ["ab", "ba"]) {
    yield* env.startCell(id, { process: () => Effect.andThen(Effect.yieldNow, env.request(other, "ping?")) });
  }
  yield* env.emit("a", "go");
  yield* env.emit("b", "go");
  yield* env.drain;
  assert.deepEqual(env.deadLetters.map(({ reason }) => reason instanceof RequestCycle), [true]);
});

test("work that init left running may ask its own cell, even while that is at work", function* () {
  const env = yield* Cells.environment();
  const { promise, resolve } = Promise.withResolvers();
  yield* env.startCell("a", {
    init: ({ run }) => void run(Effect.sleep(10)).then(() => resolve(run(env.request("a", "ping?")))),
    process: () => Effect.sleep(20),
  });
  yield* env.emit("a", "slow");
  yield* advance(10);
  yield* advance(10);
  assert.equal(yield* Effect.promise(() => promise), "pong!");
});

test("any Standard Schema checks payloads from outside and answers", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("a", { process: (event) => event.respond(event.payload) }, {
    schemas: {
      zod: z.object({ total: z.coerce.number() }),
      effect: Schema.toStandardSchemaV1(Schema.String),
      slow: z.string().refine((text) => Promise.resolve(text === "yes")),
    },
  });
  assert.deepEqual(yield* env.request("a", "zod", { total: "12" }), { total: 12 });
  assert.match((yield* failsWith(InvalidPayload, env.emit("a", "zod", { total: "x" }))).message, /"zod".*total: /);
  yield* failsWith(InvalidPayload, env.emitAll("a", [Cells.event("effect", 1)]));
  yield* failsWith(InvalidPayload, env.request("a", "slow", "no"));
  assert.equal(yield* env.request("a", "slow", "yes", { schema: z.string() }), "yes");
  yield* failsWith(InvalidResponse, env.request("a", "other", 1, { schema: z.string() }));
  assert.deepEqual(yield* balanced(env), { processed: 3, deadLetters: 0 });
});

const MANY = sized(10_000, 1_000_000);

test("requests that time out or are interrupted leave nothing behind", function* () {
  const env = yield* Cells.environment();
  const scene = yield* Scene.start();
  yield* env.startCell("a", ignore);
  const round = Effect.gen(function* () {
    const ask = (timeout: number) => Effect.forkChild(env.request("a", "q?", 0, { timeout, scene }));
    const brief = yield* Effect.forEach(range(1000), () => ask(1));
    const long = yield* Effect.forEach(range(1000), () => ask(1e9));
    yield* advance(1);
    yield* Fiber.awaitAll(brief);
    yield* Fiber.interruptAll(long);
  });
  yield* round;
  const before = yield* Effect.promise(heapUsed);
  yield* Effect.replicateEffect(round, MANY / 1000, { discard: true });
  const grown = (yield* Effect.promise(heapUsed)) - before;
  assert(grown < 2_000_000, `${grown} bytes`);
});

test("a caller that is interrupted while its request is answered makes no further call", function* () {
  const env = yield* Cells.environment();
  let caller: Fiber.Fiber<void, unknown>;
  yield* env.startCell("a", { process: (event) => (caller.interruptUnsafe(), event.respond(1)) });
  yield* env.startCell("b", ignore);
  for (let round = 0; round < 3; round++) {
    caller = yield* Effect.forkChild(Effect.gen(function* () {
      yield* env.request("a", "q?");
      yield* env.emit("b", "n");
    }));
    yield* Fiber.await(caller);
  }
  assert.equal((yield* env.snapshot).accepted, 3);
});
