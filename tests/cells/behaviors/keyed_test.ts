import assert from "node:assert/strict";
import { Behaviors } from "@tidewell/core/cells";
import { testBehavior } from "@tidewell/core/cells/testing";
import * as Effect from "effect/Effect";
import type { Behavior, CellEvent } from "@tidewell/core/cells";
import { Scene } from "@tidewell/core/scene";
import { heapUsed } from "../../support/harness.ts";
import { named, reasonsOf, topicsOf } from "./fixtures.ts";

const byTopic = (event: CellEvent) => event.topic;

/** An instance with a timer, a resource, a child fiber and work from `run`, which all note what happens to them. */
const noting = (notes: string[]) => (key: string): Behavior => {
  const note = (what: string) => Effect.sync(() => void notes.push(`${key} ${what}`));
  return {
    init: (context) =>
      Effect.gen(function* () {
        context.every(10, () => context.emit("tick", key));
        yield* Effect.addFinalizer(() => note("released"));
        yield* Effect.forkChild(Effect.onInterrupt(Effect.never, () => note("child ended")), {
          startImmediately: true,
        });
        context.run(Effect.onInterrupt(Effect.never, () => note("run ended")));
        if (key === "unborn") yield* Effect.fail(new Error("no init"));
      }),
    process: (event) => event.payload && Promise.reject(new Error(event.payload)),
    recover: (reason) => note(`recovered from ${(reason as Error).message}`),
    terminate: (context) => Effect.andThen(note("terminated"), context.emitWait("bye", key)),
  };
};
const ended = (key: string) => ["child ended", "released", "run ended", "terminated"].map((what) => `${key} ${what}`);

Deno.test("an idle instance is terminated with its timers and scope, and the next event makes a new one", async () => {
  const notes: string[] = [];
  await using cell = await testBehavior(Behaviors.keyed(byTopic, noting(notes), { idle: 25 }));
  await cell.emitAll(named("a", "b"));
  await cell.advance(20);
  await cell.emit("b");
  assert.equal(notes.length, 0);
  await cell.advance(20);
  assert.equal(notes[0], "a terminated");
  assert.deepEqual(notes.toSorted(), ended("a"));
  assert.deepEqual([cell.payloads("tick").join(""), cell.payloads("bye")], ["ababbb", ["a"]]);
  await cell.emit("a");
  assert.equal(cell.snapshot.details?.keys, 2);
});

Deno.test("at the cap the least recently used instance ends, and at the stop all do", async () => {
  const notes: string[] = [];
  await using cell = await testBehavior(Behaviors.keyed(byTopic, noting(notes), { maxKeys: 2 }));
  await cell.emitAll(named("a", "b", "a", "c"));
  assert.deepEqual([notes.splice(0).sort(), cell.snapshot.details], [ended("b"), { keys: 2, overflowed: 1 }]);
  assert.deepEqual(cell.logs, ['Warn: Cell "cell" has 2 keys, and ends the least recently used']);
  await cell.stop();
  assert.deepEqual([notes.sort(), cell.payloads("bye")], [[...ended("a"), ...ended("c")], ["b", "a", "c"]]);
});

Deno.test("reset! ends every instance, and discards what they emit as they end", async () => {
  const notes: string[] = [];
  await using cell = await testBehavior(Behaviors.keyed(byTopic, noting(notes)));
  await cell.emitAll(named("a", "reset!"));
  await cell.advance(100);
  assert.deepEqual([notes.sort(), cell.emitted], [ended("a"), []]);
});

Deno.test("a failure is recovered by its own instance, and a failed init leaves none", async () => {
  const notes: string[] = [];
  await using cell = await testBehavior(Behaviors.keyed(byTopic, noting(notes)));
  await cell.emitAll([{ topic: "a" }, { topic: "b", payload: "boom" }, { topic: "unborn" }]);
  await cell.advance(10);
  assert.deepEqual(notes.sort(), ["b recovered from boom", ...ended("unborn").slice(0, 3)]);
  assert.deepEqual([reasonsOf(cell), cell.payloads("tick")], [["boom", "no init"], ["a", "b"]]);
});

Deno.test("a terminate that fails costs no other key its event or its end", async () => {
  const fragile = (key: string): Behavior => ({
    process: (event, context) => context.emitEvent(event),
    terminate: (context) => key === "c" ? context.emit("bye") : Promise.reject(new Error(`stuck ${key}`)),
  });
  await using cell = await testBehavior(Behaviors.keyed(byTopic, fragile, { maxKeys: 2 }));
  await cell.emitAll(named("a", "b", "c"));
  assert.match(cell.logs[1], /failed to end the key "a": Error: stuck a/);
  await assert.rejects(cell.stop(), { name: "ExecuteId", message: /stuck b/ });
  assert.deepEqual(topicsOf(cell.emitted), ["a", "b", "c", "bye"]);
});

Deno.test("what an instance flushes to make room stays out of the newcomer's scene", async () => {
  await using cell = await testBehavior(Behaviors.keyed(byTopic, Behaviors.debounce(10), { maxKeys: 1 }));
  const [mine, other] = [await cell.run(Scene.start()), await cell.run(Scene.start())];
  await cell.emitAll([{ topic: "a" }, { topic: "b", scene: mine }, { topic: "c", scene: other }]);
  assert.deepEqual(cell.emitted.map((event) => event.scene?.id), [undefined, mine.id]);
});

Deno.test("what an instance emits for its own event is in that event's scene, from init on", async () => {
  const greeter = (): Behavior => ({ init: ({ emit }) => emit("hello"), process: (_event, { emit }) => emit("got") });
  await using cell = await testBehavior(Behaviors.keyed(byTopic, greeter));
  const scene = await cell.run(Scene.start());
  await cell.emit("a", undefined, { scene });
  assert.deepEqual(cell.emitted.map((event) => event.scene?.id), [scene.id, scene.id]);
});

Deno.test("an event without a key is a dead letter, and a stock question needs its key", async () => {
  await using cell = await testBehavior(Behaviors.keyed((event) => event.payload.id, Behaviors.counter()));
  await cell.emitAll([{ topic: "n", payload: {} }, { topic: "n", payload: { id: 7 } }]);
  assert.match(reasonsOf(cell).join(), /"key\(event\)" must be a string or a number, but is undefined/);
  assert.deepEqual([await cell.request("counters?", 7), await cell.request("counters?", { id: "7" })], [{ n: 1 }, {
    n: 1,
  }]);
  await assert.rejects(cell.request("counters?"), { message: /the payload of counters\?/ });
});

Deno.test("a question about an unknown key makes no instance that stays, and ends none", async () => {
  await using cell = await testBehavior(Behaviors.keyed(byTopic, Behaviors.counter(), { maxKeys: 1 }));
  await cell.emit("a");
  assert.deepEqual([await cell.request("counters?", "b"), await cell.request("counters?", "a")], [{}, { a: 1 }]);
  assert.deepEqual(cell.snapshot.details, { keys: 1, overflowed: 0 });
});

Deno.test("memory stays flat while keys come and go", async () => {
  const instance = (): Behavior => ({
    init: () => Effect.addFinalizer(() => Effect.void),
    process: (_event, context) => context.every("1 hour", () => {}),
  });
  await using cell = await testBehavior(Behaviors.keyed(byTopic, instance, { maxKeys: 10 }));
  const feed = (round: number) => cell.emitAll(Array.from({ length: 3000 }, (_, n) => ({ topic: `${round} ${n}` })));
  await feed(0);
  const before = await heapUsed();
  await feed(1);
  await feed(2);
  const grown = await heapUsed() - before;
  assert(grown < 500_000, `${grown} bytes`);
});

Deno.test("what an instance's factory acquires ends with that instance", async () => {
  const steps: string[] = [];
  const note = (step: string) => Effect.sync(() => void steps.push(step));
  const make = (key: string) =>
    Effect.as(Effect.acquireRelease(note(`open ${key}`), () => note(`close ${key}`)), { process() {} });
  await using cell = await testBehavior(Behaviors.keyed(byTopic, make, { idle: 100 }));
  await cell.emit("a");
  await cell.advance(100);
  assert.deepEqual(steps, ["open a", "close a"]);
});
