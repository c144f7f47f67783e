import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { Nats } from "@tidewell/core/cells/nats";
import { range } from "../fixtures.ts";
import { counter, OPTIONS } from "./chaos_counter.ts";
import { type bare, type Host, until } from "./fixtures.ts";

/** The events of a chaos test, and how many each key has. Their number is a multiple of 1,000. */
export function workload(count: number) {
  // Some keys last throughout. The others are used for a while only, so that no later event can hide a stale write.
  const expected = new Map<string, number>();
  const events = range(count).map((n) => {
    const key = n % 5 === 0 ? `lasting ${n % 100}` : `passing ${Math.floor(n / 1000)}.${n % 25}`;
    expected.set(key, (expected.get(key) ?? 0) + 1);
    return { topic: "count", payload: { key, turn: expected.get(key) } };
  });
  return { events, expected };
}

/** Checks each key's count and order, and what was emitted, after all other owners have stopped. */
export const assertExact = (
  { nats, env }: Host,
  raw: Effect.Success<ReturnType<typeof bare>>,
  expected: Map<string, number>,
) =>
  Effect.gen(function* () {
    // A new owner has nothing in memory, so these are the counts that were saved.
    yield* env.startCell("marks", nats.publisher("marks"));
    yield* env.startCell("read", nats.partitioned("counts", counter(), { ...OPTIONS, subscribers: ["marks"] }));
    const ask = (key: string) => env.request("read", "count?", { key }, { timeout: "1 minute" });
    const counts = yield* Effect.forEach(expected.keys(), ask, { concurrency: 200 });
    const wrong = [...expected].map(([key, sent], index) => ({ key, sent, ...counts[index] }))
      .filter(({ sent, count, outOfTurn }) => count !== sent || outOfTurn > 0);
    assert.deepEqual(wrong, []);
    assert.deepEqual(yield* nats.deadLetters("counts"), []);

    // Each mark has come at least once, and always under one id.
    const total = expected.values().reduce((sum, sent) => sum + Math.floor(sent / 10), 0);
    const [ids, marks] = [new Set<unknown>(), new Set<string>()];
    yield* env.startCell("check", { process: (event) => (ids.add(Nats.eventId(event)), marks.add(event.payload)) });
    yield* env.startCell("in", nats.consumer("marks", "check"));
    yield* until(() => marks.size >= total);
    yield* until(raw.state("tidewell_queue_marks"), ({ messages }) => messages === 0);
    assert.deepEqual([marks.size, ids.size], [total, total]);
  });
