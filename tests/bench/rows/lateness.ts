import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { type Behavior, Cells } from "@tidewell/core/cells";
import { median, scaled, tiny, verdict } from "../compare.ts";

const count = scaled(1000);

/** The 99th percentile of how late a timer of 1 ms fires, in milliseconds. */
async function lateness(): Promise<number> {
  const figures: number[] = [];
  while (figures.length < count) {
    const due = performance.now() + 1;
    await new Promise((resolve) => setTimeout(resolve, 1));
    figures.push(performance.now() - due);
  }
  return figures.sort((a, b) => a - b)[Math.ceil(count * 0.99) - 1];
}

/** The same while a producer emits into a pipeline as fast as it may. */
const saturated = (stage: Behavior) =>
  Effect.runPromise(Effect.scoped(Effect.gen(function* () {
    const env = yield* Cells.environment();
    for (const id of "abcd") yield* env.startCell(id, stage);
    for (const [from, to] of ["ab", "bc", "cd"]) yield* env.subscribe(from, to);
    yield* Effect.forkScoped(Effect.gen(function* () {
      for (let n = 0;; n++) yield* env.emit("a", "n", n & 1023);
    }));
    const late = yield* Effect.promise(lateness);
    assert((yield* env.snapshot).processed > count);
    return late;
  })));

const stages: Record<string, Behavior> = {
  "Synchronous cells": { process: (event, { emit }) => emit("n", event.payload) },
  "Async cells": { process: async (event, { emit }) => emit("n", await event.payload) },
};

const rounds = tiny ? 1 : 5;
console.log(
  `\nLateness of a 1 ms timer over that in an idle process, 99th percentile (${count} a round, ${rounds} rounds)`,
);
for (const [name, stage] of Object.entries(stages)) {
  const extra: number[] = [];
  while (extra.length < rounds) extra.push(await saturated(stage) - await lateness());
  const [middle, least, most] = [median(extra), Math.min(...extra), Math.max(...extra)].map((it) => it.toFixed(1));
  console.log(
    `  ${name.padEnd(44)}${middle.padStart(11)} ms   (${least} to ${most})  target 10: ${verdict(+middle < 10)}`,
  );
}
