import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { type Behavior, Cells } from "@tidewell/core/cells";
import { createActor, fromCallback } from "xstate";
import { heapUsed } from "../../support/harness.ts";
import { compare, scaled, timed } from "../compare.ts";
import { timeNetwork } from "../network.ts";

let started = 0;
let handled = 0;
const process = (): void => void handled++;
const behavior = (): Behavior => (started++, { process });
const logic = fromCallback(({ receive }) => (started++, receive(process)));

/** Made and hashed once, off the clock, since a new string costs as much as a cell. */
const ids = [...new Set(Array.from({ length: scaled(100_000) }, (_, n) => `cell ${n}`))];

await compare({
  name: "Start and stop a cell",
  size: 100_000,
  sides: [{
    name: "Tidewell cells",
    async run(size) {
      started = 0;
      // deno-lint-ignore require-yield
      const took = await timeNetwork(function* (env) {
        return Effect.gen(function* () {
          for (const id of ids) yield* env.stopCell(yield* env.startCell(id, behavior));
          assert.equal((yield* env.snapshot).cells.length, 0);
        });
      });
      assert.equal(started, size);
      return took;
    },
  }, {
    name: "An XState actor",
    target: 5,
    async run(size) {
      started = 0;
      const took = await timed(() => {
        for (const id of ids) createActor(logic, { id }).start().stop();
      });
      assert.equal(started, size);
      return took;
    },
  }],
});

await compare({
  name: "Bytes for an idle cell that has handled one event",
  size: 100_000,
  unit: "bytes",
  rounds: 3,
  sides: [{
    name: "Tidewell cells",
    run: (size) =>
      Effect.runPromise(Effect.scoped(Effect.gen(function* () {
        handled = 0;
        const env = yield* Cells.environment();
        const before = yield* Effect.promise(heapUsed);
        for (let n = 0; n < size; n++) yield* env.emit(yield* env.startCell(`cell ${n}`, behavior), "hello");
        yield* env.drain;
        const bytes = (yield* Effect.promise(heapUsed)) - before;
        assert.equal(handled, size);
        return bytes;
      }))),
  }, {
    name: "An XState actor",
    target: 5,
    async run(size) {
      handled = 0;
      const before = await heapUsed();
      const actors = Array.from({ length: size }, (_, n) => createActor(logic, { id: `cell ${n}` }).start());
      for (const actor of actors) actor.send({ type: "hello" });
      const bytes = await heapUsed() - before;
      for (const actor of actors) actor.stop();
      assert.equal(handled, size);
      return bytes;
    },
  }],
});

/** Starts a chain, sends one event down it, and stops it. */
const chain = (length: number): Promise<number> =>
  timed(() =>
    Effect.runPromise(Effect.scoped(Effect.gen(function* () {
      const env = yield* Cells.environment();
      handled = 0;
      for (let n = 0; n < length; n++) {
        yield* env.startCell(ids[n], { process: (event, context) => (handled++, context.emitEvent(event)) });
        if (n > 0) yield* env.subscribe(ids[n - 1], ids[n]);
      }
      yield* env.emit(ids[0], "hello");
      yield* env.drain;
      assert.equal(handled, length);
    })))
  );

await compare({
  name: "Start a chain, send an event down it and stop it, cells",
  size: 100_000,
  sides: [{ name: "One chain", run: chain }, {
    name: "Ten chains of a tenth of the length",
    // The long chain may cost 15 times what one short chain does.
    target: 10 / 15,
    async run(size) {
      let took = 0;
      for (let round = 0; round < 10; round++) took += await chain(size / 10);
      return took;
    },
  }],
});
