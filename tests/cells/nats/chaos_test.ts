import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { Nats } from "@tidewell/core/cells/nats";
import { range } from "../fixtures.ts";
import { counter, OPTIONS } from "./chaos_counter.ts";
import { startChild } from "./child.ts";
import { bare, natsTest, node, owned, until } from "./fixtures.ts";

const EVENTS = 50_000;

natsTest("counts are exact through a kill, a long pause, a join and a broker's crash", function* (server) {
  const start = owned(() => Promise.resolve(startChild(server.url)));
  const [killed, paused, steady] = [yield* start, yield* start, yield* start];
  const { nats, env } = yield* node(server);
  yield* env.startCell("send", nats.partitioned("counts", counter(), { ...OPTIONS, sendOnly: true }));

  // Some keys last throughout. The others are used for a while only, so that no later event can hide a stale write.
  const expected = new Map<string, number>();
  const events = range(EVENTS).map((n) => {
    const key = n % 5 === 0 ? `lasting ${n % 100}` : `passing ${Math.floor(n / 1000)}.${n % 25}`;
    expected.set(key, (expected.get(key) ?? 0) + 1);
    return { topic: "count", payload: { key, turn: expected.get(key) } };
  });
  const send = (count: number) => env.emitAll("send", events.splice(0, count));
  const trickleUntil = (holds: () => boolean, keep: number) =>
    until(Effect.suspend(() => send(events.length > keep ? 20 : 0)), holds);
  const ask = (cell: string, key: string) => env.request(cell, "count?", { key }, { timeout: "1 minute" });

  yield* until(() => [killed, paused, steady].every((child) => child.running() >= 2));
  yield* send(8000);
  killed.signal("SIGKILL");
  yield* send(4000);
  yield* until(() => paused.running() === 4 && steady.running() === 4);

  // This process is stopped in the middle of a batch, and so has a stale checkpoint to write when it goes on.
  paused.command("trap");
  yield* until(() => paused.seen.armed);
  yield* send(2000);
  yield* trickleUntil(() => paused.seen.trapped, 30_000);
  paused.signal("SIGSTOP");
  yield* send(4000);
  yield* env.drain;
  yield* until(() => steady.running() === 8 && steady.seen.owned.every(({ lag }) => lag === 0));
  paused.signal("SIGCONT");
  paused.command("go");
  yield* until(() => !paused.seen.armed);
  yield* send(6000);

  const joined = yield* start;
  yield* trickleUntil(() => joined.seen.owned.length > 0, 14_000);
  yield* send(events.length - 8000);
  yield* Effect.promise(() => server.kill());
  yield* until(() => !nats.connected);
  yield* Effect.promise(() => server.resume());
  yield* send(8000);
  yield* env.drain;
  assert.equal(events.length, 0);

  const living = [paused, steady, joined];
  yield* until(() => living.every(({ seen }) => seen.owned.length >= 2 && seen.owned.every(({ lag }) => lag === 0)));
  assert.deepEqual(yield* Effect.promise(() => Promise.all(living.map((child) => child.stop()))), [0, 0, 0]);

  // A new owner has nothing in memory, so these are the counts that were saved.
  yield* env.startCell("marks", nats.publisher("marks"));
  yield* env.startCell("read", nats.partitioned("counts", counter(), { ...OPTIONS, subscribers: ["marks"] }));
  const counts = yield* Effect.forEach(expected.keys(), (key) => ask("read", key), { concurrency: 200 });
  const wrong = [...expected].map(([key, sent], index) => ({ key, sent, ...counts[index] }))
    .filter(({ sent, count, outOfTurn }) => count !== sent || outOfTurn > 0);
  assert.deepEqual(wrong, []);
  assert(paused.seen.logs.some((line) => line.includes("was overtaken")), "the stale checkpoint was never tried");
  assert.deepEqual(yield* nats.deadLetters("counts"), []);

  // Each mark has come at least once, and always under one id.
  const [ids, marks] = [new Set<unknown>(), new Set<string>()];
  yield* env.startCell("check", { process: (event) => (ids.add(Nats.eventId(event)), marks.add(event.payload)) });
  yield* env.startCell("in", nats.consumer("marks", "check"));
  yield* until(() => marks.size >= EVENTS / 10);
  yield* until((yield* bare(server)).state("tidewell_queue_marks"), ({ messages }) => messages === 0);
  assert.deepEqual([marks.size, ids.size], [EVENTS / 10, EVENTS / 10]);
});
