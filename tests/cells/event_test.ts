import assert from "node:assert/strict";
import * as Duration from "effect/Duration";
import * as Effect from "effect/Effect";
import { type CellEvent, Cells, NoTopic, Payload } from "@tidewell/core/cells";
import { InvalidOption } from "@tidewell/core/loop";
import { Scene } from "@tidewell/core/scene";
import { advance, test } from "../support/harness.ts";

Deno.test("an event is immutable, keeps its payload as it is, and prints readably", () => {
  const payload = { total: 12 };
  const event = Cells.event("placed", payload);
  assert.equal(event.payload, payload);
  assert.throws(() => Object.assign(event, { topic: "other" }), TypeError);
  assert.deepEqual([`${event}`, Deno.inspect(event)], ['<placed {"total":12}>', '<placed {"total":12}>']);
  assert.equal(JSON.stringify(event), '{"topic":"placed","payload":{"total":12}}');
  assert.equal(`${Cells.event("big", { n: 1n, at: new Map([["a", 1]]) })}`, '<big {"n":"1","at":[["a",1]]}>');
  assert.deepEqual(event, Cells.event("placed", { total: 12 }));
  assert.notDeepEqual(event, Cells.event("placed", { total: 13 }));
  assert.throws(() => Cells.event(""), NoTopic);
  assert.throws(() => Cells.event("a", 1, { scene: {} as never }), InvalidOption);
});

test("the scene is passed along by what a cell emits for that event, and by nothing else", function* () {
  const env = yield* Cells.environment();
  const [scene, other] = [yield* Scene.start(), yield* Scene.start()];
  const got: Record<string, unknown> = {};
  yield* env.startCell("a", {
    init: (context) => Effect.forkScoped(Effect.map(Effect.sleep(5), () => context.emit("background"))),
    process: (_event, context) =>
      Effect.map(Effect.sleep(10), () => {
        context.emit("emit");
        context.emitEvent(Cells.event("emitEvent"));
        context.send("b", "send");
        context.emit("other", undefined, { scene: other });
        context.emit("none", undefined, { scene: null });
        context.after(1, () => context.emit("timer"));
      }),
  });
  yield* env.startCell("b", { process: (event: CellEvent) => void (got[event.topic] = event.scene?.id) });
  yield* env.subscribe("a", "b");
  yield* env.emit("a", "go", undefined, { scene });
  yield* advance(11);
  assert.deepEqual(got, {
    ...{ emit: scene.id, emitEvent: scene.id, send: scene.id, other: other.id },
    ...{ background: undefined, none: undefined, timer: undefined },
  });
});

Deno.test("a payload's getters give nothing back for a wrong type", () => {
  const values = { on: true, count: 3, ratio: 0.5, name: "3", at: new Date(0), wait: Duration.seconds(1), nan: NaN };
  const payload = Payload.from(values);
  const having = (get: (key: string) => unknown) => payload.keys().filter((key) => get(key) !== undefined);
  assert.deepEqual(having((key) => payload.getBoolean(key)), ["on"]);
  assert.deepEqual(having((key) => payload.getInteger(key)), ["count"]);
  assert.deepEqual(having((key) => payload.getNumber(key)), ["count", "ratio"]);
  assert.deepEqual(having((key) => payload.getString(key)), ["name"]);
  assert.deepEqual(having((key) => payload.getDate(key)), ["at"]);
  assert.deepEqual(having((key) => payload.getDuration(key)), ["wait"]);
  assert.deepEqual([payload.size, [...payload], payload.get("constructor")], [7, Object.entries(values), undefined]);
});

Deno.test("a payload is a copy, apply merges into another, and what is no map is the default", () => {
  const source = { a: 1, b: 2 };
  const payload = Payload.from(source);
  source.a = 9;
  assert.equal(`${payload.apply(new Map([["b", "x"]])).apply(7)}`, '{a: 1, b: "x", default: 7}');
  assert.deepEqual([payload.toJSON(), Deno.inspect(payload)], [{ a: 1, b: 2 }, "{a: 1, b: 2}"]);
  for (const value of [null, 0, "", [1], new Date(0)]) assert.equal(Payload.from(value).get("default"), value);
  assert.equal(Payload.from().size, 0);
});
