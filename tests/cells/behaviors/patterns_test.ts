import assert from "node:assert/strict";
import { Behaviors } from "@tidewell/core/cells";
import { testBehavior } from "@tidewell/core/cells/testing";
import type { CellEvent } from "@tidewell/core/cells";
import { Scene } from "@tidewell/core/scene";
import { named, payloadsOf, topicsOf, valued } from "./fixtures.ts";

const found = (cell: { emitted: Array<{ topic: string; payload: Behaviors.Group }> }) =>
  cell.emitted.map(({ topic, payload }) => `${topic} ${payload.start}-${payload.end}: ${topicsOf(payload.events)}`);

Deno.test("pair counts its time from the earliest first match, and the limit itself is too late", async () => {
  await using cell = await testBehavior(Behaviors.pair("a", "b", { within: 10 }));
  for (const [topic, pause] of [["b", 0], ["a", 5], ["a", 5], ["b", 0], ["a", 9], ["b", 20], ["a", 3]] as const) {
    await cell.emit(topic);
    await cell.advance(pause);
  }
  await cell.stop();
  assert.deepEqual(found(cell), ["timeout 0-10: a", "pair 10-19: a,b", "unfinished 39-42: a"]);
});

Deno.test("one event is never both halves of a pair, and a timeout is in the scene of the first", async () => {
  await using cell = await testBehavior(Behaviors.pair("a", "a", { within: 10 }));
  const scene = await cell.run(Scene.start());
  await cell.emitAll([...named("a", "a"), { topic: "a", scene }]);
  await cell.advance(10);
  assert.deepEqual(found(cell), ["pair 0-0: a,a", "timeout 0-10: a"]);
  assert.equal(cell.emitted[1].scene, scene);
});

Deno.test("sequence needs the order, skips what comes between, and starts again", async () => {
  await using cell = await testBehavior(Behaviors.sequence(["a", "b", "c"]));
  await cell.emitAll(named(..."cbaxcbcab"));
  await cell.stop();
  assert.deepEqual(found(cell), ["sequence 0-0: a,b,c", "unfinished 0-0: a,b"]);
});

Deno.test("combo is found in every order, also where one event meets several tests", async () => {
  const oneOf = (topics: string) => (event: CellEvent) => topics.includes(event.topic);
  await using cell = await testBehavior(Behaviors.combo([oneOf("abc"), oneOf("ab"), "a"], { within: 10 }));
  for (const order of ["abc", "acb", "bac", "bca", "cab", "cxcba", "cc"]) await cell.emitAll(named(...order));
  await cell.advance(10);
  assert.deepEqual(found(cell), [...Array(6).fill("combo 0-0: c,b,a"), "timeout 0-10: c"]);
});

Deno.test("batch closes by size, by the age of its first event, and at the stop", async () => {
  await using cell = await testBehavior(Behaviors.batch(3, { within: 10 }));
  for (const payload of [1, 2, 3, 4]) {
    await cell.emit("n", payload);
    await cell.advance(4);
  }
  await cell.emit("n", 5);
  await cell.advance(20);
  await cell.emit("n", 6);
  await cell.stop();
  assert.deepEqual(cell.payloads("batch").map((it) => [it.start, it.end, payloadsOf(it), it.closedBy]), [
    [0, 8, [1, 2, 3], "size"],
    [12, 22, [4, 5], "time"],
    [36, 36, [6], "stop"],
  ]);
});

Deno.test("a request in a batch can be answered", async () => {
  await using cell = await testBehavior(Behaviors.batch(1));
  const answer = cell.run(cell.environment.request(cell.handle, "save?"));
  await cell.advance(0);
  cell.payloads("batch")[0].events[0].respond("saved");
  assert.equal(await answer, "saved");
});

for (
  const [name, behavior, expected] of [
    ["debounce waits for quiet", Behaviors.debounce(10), [9]],
    ["debounce waits no longer than within", Behaviors.debounce(10, { within: 15 }), [3, 7, 9]],
    ["throttle passes one event in each interval", Behaviors.throttle(15), [0, 3, 7, 9]],
  ] as const
) {
  Deno.test(`${name}, counts what it drops, and flushes at the stop`, async () => {
    await using cell = await testBehavior(behavior);
    for (let payload = 0; payload < 10; payload++) {
      await cell.emit("n", payload);
      await cell.advance(4);
    }
    assert.deepEqual(cell.snapshot.details, { held: 1, dropped: 10 - expected.length });
    await cell.stop();
    assert.deepEqual(cell.payloads("n"), expected);
  });
}

Deno.test("throttle passes an event at once after a quiet interval", async () => {
  await using cell = await testBehavior(Behaviors.throttle(10));
  await cell.emitAll(valued(1, 2));
  await cell.advance(20);
  await cell.emit("n", 3);
  assert.deepEqual(cell.payloads("n"), [1, 2, 3]);
});

const door = Behaviors.fsm("shut", {
  shut: { open: "open", knock: () => {}, kick: (event) => event.payload ?? Promise.reject(new Error("ouch")) },
  open: { hold: "open", shut: "shut" },
  broken: null,
}, { timeouts: { open: { after: 10, to: "shut" } } });

Deno.test("fsm reports states, its end, and events that its state does not take", async () => {
  await using cell = await testBehavior(door);
  await cell.emitAll([
    ...named("knock", "toString", "open", "shut"),
    { topic: "kick", payload: "broken" },
    ...named("open"),
  ]);
  assert.deepEqual(topicsOf(cell.emitted), ["unhandled", "state", "state", "state", "end", "unhandled"]);
  assert.deepEqual([await cell.request("state?"), cell.snapshot.details], ["broken", { state: "broken", ended: true }]);
});

Deno.test("fsm stays in its state when a transition fails or names no state, and reports the error", async () => {
  await using cell = await testBehavior(door);
  await cell.emit("kick", "ajar");
  await assert.rejects(cell.request("kick"), { message: "ouch" });
  assert.match(String(cell.payloads("error")[0].error), /one of the states \(shut, open, broken\), but is "ajar"/);
  assert.deepEqual([topicsOf(cell.emitted), cell.deadLetters.length], [["error", "error"], 2]);
  assert.deepEqual((await cell.request("status?")).details, { state: "shut", ended: false, error: "Error: ouch" });
});

Deno.test("fsm times a state from its latest entry, and keeps the scene over the timeout", async () => {
  await using cell = await testBehavior(door);
  const scene = await cell.run(Scene.start());
  await cell.emit("open");
  await cell.advance(9);
  await cell.emit("hold", undefined, { scene });
  await cell.advance(9);
  assert.equal(cell.take().length, 2);
  await cell.advance(100);
  assert.deepEqual(cell.emitted, [{ topic: "state", payload: { from: "open", to: "shut", event: undefined }, scene }]);
});
