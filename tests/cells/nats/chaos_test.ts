import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { counter, OPTIONS } from "./chaos_counter.ts";
import { assertExact, workload } from "./chaos_workload.ts";
import { startChild } from "./child.ts";
import { bare, natsTest, node, owned, until } from "./fixtures.ts";

const EVENTS = 50_000;

natsTest("counts are exact through a kill, a long pause, a join and a broker's crash", function* (server) {
  const start = owned(() => Promise.resolve(startChild({ servers: server.url, timeout: "20 seconds" })));
  const [killed, paused, steady] = [yield* start, yield* start, yield* start];
  const { nats, env } = yield* node(server);
  yield* env.startCell("send", nats.partitioned("counts", counter(), { ...OPTIONS, sendOnly: true }));

  const { events, expected } = workload(EVENTS);
  const send = (count: number) => env.emitAll("send", events.splice(0, count));
  const trickleUntil = (holds: () => boolean, keep: number) =>
    until(Effect.suspend(() => send(events.length > keep ? 20 : 0)), holds);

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

  assert(paused.seen.logs.some((line) => line.includes("was overtaken")), "the stale checkpoint was never tried");
  yield* assertExact({ nats, env }, yield* bare(server), expected);
});
