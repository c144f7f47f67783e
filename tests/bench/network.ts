import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { type Behavior, type Cell, Cells, type Environment } from "@tidewell/core/cells";
import { type AnyActorRef, createActor, fromCallback } from "xstate";

/** Builds a network, and gives the milliseconds that the effect which `build` returns takes, until all is drained. */
export function timeNetwork(
  build: (env: Environment) => Generator<Effect.Effect<unknown, unknown>, Effect.Effect<unknown, unknown>, never>,
): Promise<number> {
  return Effect.runPromise(Effect.scoped(Effect.gen(function* () {
    const env = yield* Cells.environment();
    const work = yield* Effect.gen(() => build(env));
    const began = performance.now();
    yield* work;
    yield* env.drain;
    const took = performance.now() - began;
    assert.equal((yield* env.snapshot).deadLetters, 0);
    return took;
  })));
}

/** Emits the numbers below `count` one at a time, as a user's loop would. */
export function emitNumbers(env: Environment, cell: Cell | string, count: number): Effect.Effect<void, unknown> {
  return Effect.gen(function* () {
    for (let n = 0; n < count; n++) yield* env.emit(cell, "n", n);
  });
}

/** Three stages that add one, and a fourth that sums. It gives the milliseconds for `size` deliveries. */
export async function pipeline(size: number, stage: Behavior, last: (add: (n: number) => void) => Behavior) {
  const count = Math.ceil(size / 4);
  let sum = 0;
  const took = await timeNetwork(function* (env) {
    const first = yield* env.startCell("a", stage);
    for (const id of "bc") yield* env.startCell(id, stage);
    yield* env.startCell("d", last((n) => sum += n));
    for (const [from, to] of ["ab", "bc", "cd"]) yield* env.subscribe(from, to);
    return emitNumbers(env, first, count);
  });
  assert.equal(sum, sumOf(count, 3));
  return took;
}

/** The sum of `n + plus` for every `n` below `count`. */
export function sumOf(count: number, plus = 0): number {
  return count * (count - 1) / 2 + count * plus;
}

/** XState's quickest kind of actor: a callback, with no machine and no snapshot to compute. */
export function actor<Event extends { type: string }>(onEvent: (event: Event) => void): AnyActorRef {
  return createActor(fromCallback<Event>(({ receive }) => receive(onEvent))).start();
}
