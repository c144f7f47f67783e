import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as fc from "fast-check";
import { Cells, Sentinel } from "@tidewell/core";
import type { InspectorReport } from "@tidewell/core/httpx/inspector";
import { test } from "../../support/harness.ts";
import { sized } from "../../support/size.ts";
import { jammed, pass, stuck, watch } from "./parts.ts";

const names = ({ graph }: InspectorReport) => graph!.nodes.map(({ name, cells }) => `${name} ${cells}`);

test("10,000 cells are grouped with the bottleneck apart, and can be searched, sorted and focused", function* () {
  const [root, env] = [yield* Sentinel.start(), yield* Cells.environment()];
  yield* env.startCell("door", pass);
  yield* env.startCell("log", pass);
  for (let n = 0; n < 9998; n++) {
    const id = n % 2 === 0 ? `user-${n}` : `cart:${n.toString(36)}`;
    yield* env.startCell(id, n === 4242 ? stuck(env) : pass, { capacity: 2 });
    yield* env.subscribe(n % 2 === 0 ? "door" : `user-${n - 1}`, id);
    if (n % 2 === 1) yield* env.subscribe(id, "log");
  }
  for (let n = 0; n < 3; n++) yield* env.emit("user-4242", "n");
  yield* root.observe(env);
  const { report, peek } = watch(root);

  const all = yield* report();
  assert.deepEqual(names(all), ["door 1", "log 1", "user-* 4998", "cart:* 4999", "user-4242 1"]);
  assert.deepEqual([all.graph!.view, all.cells.matches, all.cells.rows[0].id], ["grouped", 10_000, "user-4242"]);
  assert(JSON.stringify(all).length < 50_000);
  assert.deepEqual(names(yield* peek("focus=user-10")), ["door 1", "log 1", "user-10 1", "cart:b 1"]);
  assert.deepEqual(names(yield* peek("focus=door")), ["door 1", "user-* 4998", "cart:* 4999", "user-4242 1"]);
  assert.equal((yield* peek("focus=nobody")).focus, null);
  assert.equal((yield* peek("search=cart:*")).cells.matches, 4999);
  const { cells } = yield* peek("search=USER-999&sort=id&order=desc&offset=1&limit=2");
  assert.deepEqual([cells.matches, cells.rows.map(({ id }) => id)], [4, ["user-9994", "user-9992"]]);
});

test("the event loop turns while a large network is read", function* () {
  const [root, env] = [yield* Sentinel.start(), yield* Cells.environment()];
  let turns = 0;
  const readInTurn: number[] = [];
  const probe = { process() {}, details: () => ({ read: readInTurn[turns] = (readInTurn[turns] ?? 0) + 1 }) };
  for (let n = 0; n < 10_000; n++) yield* env.startCell(`cell-${n}`, probe);
  yield* root.observe(env);
  yield* Effect.forkScoped(Effect.forever(Effect.map(Effect.yieldNow, () => turns++)));
  assert.equal((yield* watch(root).peek()).totals.cells, 10_000);
  assert(readInTurn.every((count) => count <= 1000));
});

test("cells with unlike ids keep the bottleneck and its neighbours in view, and the others are one node", function* () {
  const [root, env] = [yield* Sentinel.start(), yield* jammed()];
  for (const a of "ghijklmnop") for (const b of "ghijklmnop") yield* env.startCell(a + b, pass);
  yield* env.subscribe("slow", "pp");
  yield* root.observe(env);
  const shown = names(yield* watch(root).report());
  assert.deepEqual([shown.length, ...shown.slice(-2)], [24, "pp 1", "null 81"]);
  assert(["middle 1", "slow 1", "after 1"].every((name) => shown.includes(name)));
});

test("any network is laid out within its frame, with every cell counted and no node upon another", function* () {
  const index = fc.nat(39);
  const shapes = fc.record({
    size: fc.integer({ min: 1, max: 40 }),
    links: fc.array(fc.tuple(index, index), { size: "large" }),
  });
  const numRuns = sized(25, 500);
  for (const { size, links } of yield* Effect.promise(() => fc.sample(shapes, { seed: 7, numRuns }))) {
    yield* Effect.scoped(Effect.gen(function* () {
      const [root, env] = [yield* Sentinel.start(), yield* Cells.environment()];
      const id = (n: number) => "x".repeat(1 + n % size);
      for (let n = 0; n < size; n++) yield* env.startCell(id(n), pass);
      for (const [from, to] of links) yield* env.subscribe(id(from), id(to));
      yield* root.observe(env);
      const { nodes, edges, width, height } = (yield* watch(root).peek()).graph!;
      assert.equal(nodes.reduce((sum, { cells }) => sum + cells, 0), size);
      assert(nodes.length <= 24 && edges.length <= 36);
      for (const [x, y] of [...nodes.map(({ x, y }) => [x, y]), ...edges.flatMap(({ points }) => points)]) {
        assert(typeof x === "number" && x >= 0 && x <= width && typeof y === "number" && y >= 0 && y <= height);
      }
      for (const a of nodes) {
        assert.equal(nodes.filter((b) => Math.abs(a.x - b.x) < a.width && Math.abs(a.y - b.y) < a.height).length, 1);
      }
    }));
  }
});
