import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import type { Behavior } from "@tidewell/core/cells";
import { compare, timed } from "../compare.ts";
import { actor, emitNumbers, sumOf, timeNetwork } from "../network.ts";

type Numbered = { type: "n"; n: number };
const WIDTH = 100;
const ids = Array.from({ length: WIDTH }, (_, index) => `cell ${index}`);
const forward: Behavior = { process: (event, context) => context.emit("n", event.payload) };

await compare({
  name: "Fan out to 100 cells, deliveries",
  size: 4_000_000,
  sides: [{
    name: "Tidewell cells",
    async run(size) {
      let sum = 0;
      const took = await timeNetwork(function* (env) {
        const hub = yield* env.startCell("hub", forward);
        for (const id of ids) yield* env.startCell(id, { process: (event) => void (sum += event.payload) });
        yield* env.subscribe("hub", ...ids);
        return emitNumbers(env, hub, size / WIDTH);
      });
      assert.equal(sum, WIDTH * sumOf(size / WIDTH));
      return took;
    },
  }, {
    name: "XState actors",
    target: 2,
    async run(size) {
      let sum = 0;
      const leaves = ids.map(() => actor<Numbered>((event) => sum += event.n));
      const hub = actor<Numbered>(({ n }) => {
        const event = { type: "n", n };
        for (const leaf of leaves) leaf.send(event);
      });
      const took = await timed(() => {
        for (let n = 0; n < size / WIDTH; n++) hub.send({ type: "n", n });
      });
      assert.equal(sum, WIDTH * sumOf(size / WIDTH));
      return took;
    },
  }],
});

await compare({
  name: "Fan in from 100 cells, deliveries",
  size: 2_000_000,
  sides: [{
    name: "Tidewell cells",
    async run(size) {
      let sum = 0;
      const took = await timeNetwork(function* (env) {
        const hub = yield* env.startCell("hub", { process: (event) => void (sum += event.payload) });
        const leaves = yield* Effect.forEach(ids, (id) => env.startCell(id, forward));
        for (const leaf of leaves) yield* env.subscribe(leaf, hub);
        return Effect.gen(function* () {
          for (let n = 0; n < size / 2; n++) yield* env.emit(leaves[n % WIDTH], "n", n);
        });
      });
      assert.equal(sum, sumOf(size / 2));
      return took;
    },
  }, {
    name: "XState actors",
    target: 2,
    async run(size) {
      let sum = 0;
      const hub = actor<Numbered>((event) => sum += event.n);
      const leaves = ids.map(() => actor<Numbered>(({ n }) => hub.send({ type: "n", n })));
      const took = await timed(() => {
        for (let n = 0; n < size / 2; n++) leaves[n % WIDTH].send({ type: "n", n });
      });
      assert.equal(sum, sumOf(size / 2));
      return took;
    },
  }],
});
