import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import * as Schedule from "effect/Schedule";
import {
  Actor,
  ActorStopped,
  CallTimedOut,
  LoopPanicked,
  open,
  ReentrantCall,
  Sentinel,
  StopTimedOut,
} from "@tidewell/core/loop";
import { advance, failsWith, heapUsed, liveTest, settle, test } from "../../support/harness.ts";
import { gate, refusesEach } from "../fixtures.ts";

test("actions run one at a time and in order, also when they are asynchronous", function* () {
  const actor = yield* Actor.start([] as string[]);
  yield* actor.doAsync((steps) => Effect.map(Effect.sleep(100), () => steps.push("effect")));
  yield* actor.doAsync((steps) => Promise.resolve().then(() => steps.push("promise")));
  yield* actor.doAsync((steps) => steps.push("plain"));
  const reading = yield* Effect.forkChild(actor.do((steps) => steps.join()));
  yield* advance(100);
  assert.equal(yield* Fiber.join(reading), "effect,promise,plain");
});

test("a full queue makes the caller wait, up to a timeout", function* () {
  const actor = yield* Actor.start([] as number[], { capacity: 1 });
  yield* actor.doAsync(() => Effect.sleep(100));
  yield* actor.doAsync((ran) => ran.push(1));
  const hasty = yield* Effect.forkChild(actor.doAsync((ran) => ran.push(2), { timeout: 99 }));
  const patient = yield* Effect.forkChild(actor.doAsync((ran) => ran.push(3)));
  yield* advance(99);
  assert.equal((yield* failsWith(CallTimedOut, Fiber.join(hasty))).begun, false);
  assert.equal(patient.pollUnsafe(), undefined);
  yield* advance(1);
  assert.deepEqual(yield* actor.do((ran) => ran), [1, 3]);
});

test("an action whose caller has left before it began never runs, and one that has begun runs on", function* () {
  const actor = yield* Actor.start([] as string[], { timeout: 50 });
  const begun = yield* Effect.forkChild(actor.do((ran) => Effect.map(Effect.sleep(100), () => ran.push("begun"))));
  const late = yield* Effect.forkChild(actor.do((ran) => ran.push("late")));
  const interrupted = yield* Effect.forkChild(actor.do((ran) => ran.push("interrupted"), { timeout: 1000 }));
  yield* Effect.all([settle, Fiber.interrupt(interrupted), advance(100)]);
  assert.equal((yield* failsWith(CallTimedOut, Fiber.join(begun))).begun, true);
  assert.equal((yield* failsWith(CallTimedOut, Fiber.join(late))).begun, false);
  assert.deepEqual(yield* actor.do((ran) => ran), ["begun"]);
});

test("a typed failure goes to its caller alone, or to the log if there is none", function* ({ logs }) {
  const actor = yield* Actor.start({}, { name: "till" });
  assert.equal(yield* Effect.flip(actor.do(() => Effect.fail("heard"))), "heard");
  yield* actor.doAsync(() => Effect.fail("unheard"));
  assert.equal(yield* actor.do(() => 1), 1);
  assert.deepEqual(logs, ['Warn: A task of "till" failed, and nobody waits for it: "unheard"']);
});

test("a panic goes to the caller and to recovery, and the queue and the state survive it", function* () {
  const reasons: unknown[] = [];
  const actor = yield* Actor.start({ count: 0 }, { recover: ({ last }) => reasons.push(last?.reason) });
  yield* actor.doAsync((state) => state.count++);
  const both = Effect.all([Effect.flip(actor.do(() => Promise.reject("bug"))), actor.do((state) => state.count)], {
    concurrency: 2,
  });
  const [panic, count] = yield* both;
  assert(panic instanceof LoopPanicked);
  assert.deepEqual([reasons, count], [[panic], 1]);
});

test("without recovery a panic ends the actor, whose calls then fail with ActorStopped", function* () {
  const actor = yield* Actor.start({});
  yield* actor.doAsync(() => Effect.die("bug"));
  const queued = yield* failsWith(ActorStopped, actor.do(() => assert.fail("it ran")));
  assert.equal(queued.cause, yield* failsWith(LoopPanicked, actor.wait));
  yield* failsWith(ActorStopped, actor.do(() => 1));
  yield* failsWith(ActorStopped, actor.doAsync(() => 1));
});

test("a sentinel restarts an actor with its state", function* () {
  const actor = yield* Actor.start({ count: 7 });
  yield* (yield* Sentinel.start({ recover: Schedule.spaced(10) })).observe(actor);
  yield* Effect.flip(actor.do(() => Effect.die("bug")));
  yield* advance(10);
  assert.equal(yield* actor.do((state) => state.count), 7);
});

test("do from inside an action fails at once, and doAsync queues", function* () {
  const actor = yield* Actor.start([] as string[], { capacity: 1 });
  const inner = actor.do(() => 1);
  yield* failsWith(ReentrantCall, actor.do(() => inner));
  yield* failsWith(ReentrantCall, actor.do(() => Effect.timeout(Effect.andThen(Effect.yieldNow, inner), 10)));
  const later = actor.doAsync((ran) => ran.push("later"));
  yield* failsWith(ReentrantCall, actor.do(() => Effect.andThen(later, later)));
  assert.deepEqual(yield* actor.do((ran) => ran), ["later"]);
});

Deno.test("do from inside an async action fails at once, whichever run it uses, and works after the action", async () => {
  await using app = await open(Actor.start({}));
  const inner = app.value.do(() => 1);
  const door = gate();
  const { afterwards } = await app.run(app.value.do(async (_state, { run }) => {
    await Promise.resolve();
    await assert.rejects(run(inner), ReentrantCall);
    await assert.rejects(app.run(inner), ReentrantCall);
    return { afterwards: door.opened.then(() => app.run(inner)) };
  }));
  door.open();
  assert.equal(await afterwards, 1);
});

test("a stop runs what is queued, and a kill reports it", function* ({ logs }) {
  const state = { count: 0 };
  const actor = yield* Actor.start(state);
  const three = Effect.replicateEffect(actor.doAsync((state) => state.count++), 3);
  yield* Effect.andThen(three, actor.stop);
  assert.deepEqual([state.count, logs], [3, []]);
  yield* Effect.all([actor.restart, three, actor.kill("now"), Effect.flip(actor.wait)]);
  assert.deepEqual([state.count, logs.filter((line) => line.includes("ActorStopped")).length], [3, 3]);
});

test("an action that never ends fails the stop, and its caller is told", function* () {
  const actor = yield* Actor.start({}, { stopTimeout: 100 });
  const caller = yield* Effect.forkChild(actor.do(() => new Promise(() => {})));
  yield* Effect.all([settle, actor.requestStop, advance(100)]);
  yield* failsWith(StopTimedOut, actor.wait);
  yield* failsWith(ActorStopped, Fiber.join(caller));
});

test("a call can pass through 5,000 actors", function* () {
  const actors = yield* Effect.replicateEffect(Actor.start({}), 5000);
  const pass = (at: number): Effect.Effect<number, unknown> =>
    at === actors.length ? Effect.succeed(at) : actors[at].do(() => pass(at + 1));
  assert.equal(yield* pass(0), 5000);
});

liveTest("callers that give up on a busy actor leave nothing behind", function* () {
  const actor = yield* Actor.start({}, { capacity: 1 });
  yield* actor.doAsync((_state, { shallStop }) => shallStop);
  const giveUp = (times: number) =>
    Effect.promise(() => {
      for (let n = 0; n < times; n++) Effect.runFork(actor.do(() => n)).interruptUnsafe();
      return heapUsed();
    });
  const before = yield* giveUp(5000);
  const growth = (yield* giveUp(50_000)) - before;
  assert(growth < 3e6, `the heap grew by ${growth} bytes`);
});

test("each bad option of an actor and of a call is refused by name", function* () {
  yield* refusesEach((options) => Actor.start({}, options), [
    ["capacity", { capacity: 0 }],
    ["timeout", { timeout: NaN }],
    ["awaitReady", { awaitReady: true }],
  ]);
  const actor = yield* Actor.start({});
  yield* refusesEach((options) => actor.do(() => 1, options), [["timeout", { timeout: -1 }], ["wait", { wait: 1 }]]);
  yield* refusesEach((action) => actor.doAsync(action), [["action", Effect.void]]);
});
