import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Latch from "effect/Latch";
import type { Behavior, Environment, Untyped } from "@tidewell/core/cells";

/** Passes every event on. */
export const forward: Behavior = { process: (event, context) => context.emitEvent(event) };

/** Does nothing with its events, and answers no request. */
export const ignore: Behavior = { process() {} };

/** Keeps the payloads that it gets. */
export function recorder() {
  const seen: Untyped[] = [];
  return { seen, process: (event: { payload: unknown }) => void seen.push(event.payload) };
}

/** A recorder that is stuck on its first event until it is opened. */
export function gated() {
  const seen: Untyped[] = [];
  const latch = Latch.makeUnsafe();
  const process = (event: { payload: unknown }) => Effect.map(latch.await, () => seen.push(event.payload));
  return { seen, open: latch.open, process };
}

export const range = (count: number) => Array.from({ length: count }, (_, n) => n);

export const numbers = (count: number) => range(count).map((payload) => ({ topic: "n", payload }));

export const cellOf = (env: Environment, id: string) =>
  Effect.map(env.snapshot, ({ cells }) => cells.find((cell) => cell.id === id)!);

/** Asserts that nothing is pending and nothing has vanished, and gives the counts. */
export const balanced = (env: Environment) =>
  Effect.map(env.snapshot, ({ accepted, processed, deadLetters, pending }) => {
    assert.deepEqual({ pending, accepted }, { pending: 0, accepted: processed + deadLetters });
    return { processed, deadLetters };
  });

export const reasons = (env: Environment) => env.deadLetters.map(({ reason }) => (reason as Error).name);
