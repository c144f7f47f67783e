import assert from "node:assert/strict";
import { Behaviors } from "@tidewell/core/cells";
import { testBehavior } from "@tidewell/core/cells/testing";
import * as Effect from "effect/Effect";
import { Scene } from "@tidewell/core/scene";
import { named, payloadsOf, reasonsOf, topicsOf, valued } from "./fixtures.ts";

Deno.test("filter takes a topic, and a test that fails makes a dead letter", async () => {
  await using byTopic = await testBehavior(Behaviors.filter("a"));
  await byTopic.emitAll(named("a", "b", "a"));
  assert.deepEqual(topicsOf(byTopic.emitted), ["a", "a"]);

  await using cell = await testBehavior(
    Behaviors.filter((it) => it.payload ? Promise.resolve(true) : Effect.fail("no")),
  );
  await cell.emitAll(valued(0, 1));
  assert.deepEqual([cell.payloads("n"), cell.deadLetters.map(({ reason }) => reason)], [[1], ["no"]]);
});

Deno.test("mapper emits none, one or many, and none of a list that has a bad item", async () => {
  await using cell = await testBehavior(Behaviors.mapper((event) => event.payload));
  await cell.emitAll(valued(undefined, { topic: "a" }, named("b", "c"), [{ topic: "d" }, 7]));
  assert.deepEqual(topicsOf(cell.emitted), ["a", "b", "c"]);
  assert.match(reasonsOf(cell).join(), /^Option "map\(event\)" must be a \{ topic, payload \}.* but is 7$/);
});

Deno.test("callback waits for each function, and one that fails keeps the rest from the event", async () => {
  const seen: string[] = [];
  await using cell = await testBehavior(Behaviors.callback(
    (event) =>
      event.payload === 2 ? Promise.reject(new Error("two")) : Promise.resolve().then(() => seen.push("first")),
    (event) => seen.push(`second ${event.payload}`),
  ));
  await cell.emitAll(valued(1, 2));
  assert.deepEqual([seen, reasonsOf(cell)], [["first", "second 1"], ["two"]]);
});

Deno.test("router sends once to each pick, and to nobody if a pick is no subscriber", async () => {
  await using cell = await testBehavior(Behaviors.router((event) => event.payload), { subscribers: ["a", "b"] });
  await cell.emitAll(valued(["a", "b", "a"], undefined, "b", ["a", "cell"]));
  assert.deepEqual([cell.received("a").length, cell.received("b").length], [1, 2]);
  assert.match(reasonsOf(cell).join(), /the id of a subscriber, but is "cell"/);
});

Deno.test("roundRobin follows its subscribers as they leave", async () => {
  await using cell = await testBehavior(Behaviors.roundRobin(), { subscribers: ["a", "b", "c"] });
  await cell.emitAll(valued(1, 2));
  await cell.run(cell.environment.unsubscribe(cell.handle, "c"));
  await cell.emitAll(valued(3, 4));
  await cell.run(cell.environment.unsubscribe(cell.handle, "a", "b"));
  await cell.emit("n", 5);
  assert.deepEqual(["a", "b", "c"].map((id) => payloadsOf({ events: cell.received(id) })), [[1, 3], [2, 4], []]);
  assert.deepEqual(cell.deadLetters, []);
});

Deno.test("logger keeps a payload on one line", async () => {
  await using cell = await testBehavior(Behaviors.logger({ level: "Warn", format: (event) => event.payload }));
  await cell.emit("note", "one\ntwo\u001b[2J");
  assert.deepEqual(cell.logs, ["Warn: cell: one\\ntwo\\u001b[2J"]);
});

Deno.test("ticker names itself and the time, and reset! starts its interval afresh", async () => {
  await using cell = await testBehavior(Behaviors.ticker(100), { id: "clock", now: 5000 });
  await cell.advance(150);
  await cell.emit("reset!");
  await cell.advance(100);
  assert.deepEqual(cell.payloads("tick!"), [5100, 5250].map((at) => ({ "ticker:id": "clock", "ticker:time": at })));
});

Deno.test("scene replaces a topic's value, and raises its flag again", async () => {
  await using cell = await testBehavior(Behaviors.scene());
  const scene = await cell.run(Scene.start());
  const work = Effect.die("a payload is data, and is never run");
  await cell.emit("step", 1, { scene });
  await cell.run(scene.unflag("step"));
  await cell.emit("step", work, { scene });
  assert.equal(await cell.run(scene.waitFlagAndFetch("step", { timeout: 0 })), work);
  assert.deepEqual(cell.emitted.map((event) => event.scene === scene), [true, true]);
});

Deno.test("scene makes dead letters of events whose scene is missing or over, and goes on", async () => {
  await using cell = await testBehavior(Behaviors.scene());
  const scene = await cell.run(Scene.start());
  await cell.run(scene.stop);
  await assert.rejects(cell.request("step"), { name: "MissingScene" });
  await cell.emitAll(Array.from({ length: 50 }, () => ({ topic: "step", scene })));
  assert.deepEqual([cell.deadLetters.length, cell.snapshot.status], [51, "idle"]);
});

Deno.test("once does not try a failed action again, and a countdown can repeat", async () => {
  await using once = await testBehavior(Behaviors.once(() => Effect.fail("down")));
  await once.emitAll(valued(1, 2));
  assert.equal(once.deadLetters.length, 1);

  await using cell = await testBehavior(Behaviors.countdown(2, (it, { emitEvent }) => emitEvent(it), { repeat: true }));
  await cell.emitAll(valued(1, 2, 3, 4, 5));
  assert.deepEqual([cell.payloads("n"), cell.snapshot.details], [[2, 4], { left: 1 }]);
});
