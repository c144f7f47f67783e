import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as Duration from "effect/Duration";
import * as Effect from "effect/Effect";
import * as fc from "fast-check";
import { Cells, InvalidResponseEvent, MailboxFull, Payload } from "@tidewell/core/cells";
import { NotCloneable } from "@tidewell/core/cells/workers";
import { Scene } from "@tidewell/core/scene";
import { failsWith, liveTest } from "../../support/harness.ts";
import { sized } from "../../support/size.ts";
import { cellOf, range, reasons } from "../fixtures.ts";
import { network } from "./fixtures.ts";

liveTest("data comes back from a worker as it went", function* () {
  const { env } = yield* network();
  const kinds = { withBigInt: true, withDate: true, withMap: true, withSet: true, withTypedArray: true };
  const numRuns = sized(300, 10_000);
  const ring: Record<string, unknown> = { error: new TypeError("inside") };
  ring.self = ring;
  const odd = [ring, JSON.parse('{"__proto__": 1}'), /a/g, new URL("https://example.com/a"), Duration.seconds(2)];
  const samples = yield* Effect.promise(() => fc.sample(fc.anything(kinds), { seed: 6, numRuns }));
  for (const value of [...samples, ...odd]) {
    assert.deepEqual(yield* env.request("work", "echo?", value), value);
  }
  const [payload, event] = yield* env.request("work", "echo?", [Payload.from({ n: 1 }), Cells.event("a", 2)]);
  assert.deepEqual([payload.getInteger("n"), String(event)], [1, "<a 2>"]);
});

liveTest("a value arrives as structuredClone would copy it, and is no larger", function* () {
  const { env } = yield* network();
  // A URL makes the other side walk the copy once more.
  const echo = (value: unknown) =>
    Effect.map(env.request("work", "echo?", [value, new URL("data:,")]), ([back]) => back);
  class Money {
    cents = 5;
    get [Symbol.toStringTag]() {
      return "Money";
    }
  }
  const gapped = Object.assign(new Array(3), { 0: "a", 2: undefined, note: "one hole, and one name" });
  const others = [new Money(), Buffer.from("née"), Object(1n), new Float64Array([1, 2, 3]).subarray(1)];
  for (const value of [gapped, [undefined], /(?<b>b)/.exec("ab")!, ...others]) {
    const [back, expected] = [yield* echo(value), structuredClone(value)];
    assert.deepEqual([back, Object.keys(back)], [expected, Object.keys(expected)]);
  }
  const aborted = yield* echo(new DOMException("too late", "AbortError"));
  assert(aborted instanceof DOMException);
  assert.deepEqual([aborted.name, aborted.message], ["AbortError", "too late"]);

  const sparse = yield* echo(Object.assign([], { 4_000_000_000: "last" }));
  assert.deepEqual([sparse.length, Object.entries(sparse)], [4_000_000_001, [["4000000000", "last"]]]);

  const { buffer } = new Uint8Array(2 ** 20).fill(7);
  const rows = range(1024).map((row) => new Uint8Array(buffer, row * 1024, 1024));
  const views = yield* echo([...rows, new DataView(buffer, 8, 4)]);
  assert.equal(new Set(views.map((view: ArrayBufferView) => view.buffer)).size, 1);
  assert.deepEqual([views[5].byteOffset, views[5], views[1024].byteLength], [5120, rows[5], 4]);

  const shared = new Int32Array(new SharedArrayBuffer(8));
  (yield* echo(shared))[1] = 9;
  assert.equal(shared[1], 9);
});

liveTest("a payload that cannot cross fails alone, and is no failure of the cell", function* () {
  const { env, seen } = yield* network();
  const scene = yield* Scene.start();
  const deep = range(5000).reduce<object>((inner) => ({ inner }), {});
  const bad = [{ call() {} }, Symbol(), Promise.resolve(), new Headers(), new WeakMap(), deep, { scene }];
  const events = bad.flatMap((payload, n) => [{ topic: "n", payload }, { topic: "n", payload: n }]);
  yield* env.emitAll("work", events);
  const error = yield* failsWith(NotCloneable, env.request("work", "echo?", 1, { scene }));
  assert.deepEqual([error.topic, error.part], ["echo?", "scene"]);
  yield* env.drain;
  assert.deepEqual(seen, range(bad.length));
  assert.deepEqual(reasons(env), Array(bad.length + 1).fill("NotCloneable"));
  assert.match(String(env.deadLetters[0].reason), /payload of "n" cannot cross between threads: it holds a function/);
  assert.equal((yield* cellOf(env, "work")).failures, 0);
});

liveTest("an answer or an emit that cannot cross fails alone", function* () {
  const { env, seen } = yield* network();
  yield* env.emitAll("work", ["n", "emitFunction", "n"].map((topic, payload) => ({ topic, payload })));
  const [error, answer] = yield* Effect.all([
    failsWith(InvalidResponseEvent, env.request("work", "function?")),
    env.request("work", "echo?", "fine"),
  ], { concurrency: 2 });
  assert(error.cause instanceof NotCloneable && error.cause.part === "answer");
  yield* env.drain;
  assert.deepEqual([answer, seen, reasons(env)], ["fine", [0, 2], ["NotCloneable"]]);
});

liveTest("an error keeps its name, message, tag, stack and plain fields, and a known one its class", function* () {
  const { env } = yield* network();
  const theirs = yield* failsWith(Error, env.request("work", "fail"));
  assert.deepEqual([theirs.name, theirs.message], ["OutOfStock", "none left"]);
  assert.deepEqual({ ...theirs }, { _tag: "OutOfStock", item: "tea", left: 0 });
  assert.match((yield* failsWith(RangeError, env.request("work", "throw"))).stack!, /obliging\.ts/);
  const ours = yield* failsWith(MailboxFull, env.request("work", "refuse?"));
  assert.deepEqual([ours._tag, ours.limit, ours.message], ["MailboxFull", 3, new MailboxFull("theirs", 3).message]);
});
