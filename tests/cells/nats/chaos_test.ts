import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { sized } from "../../support/size.ts";
import { counter, OPTIONS } from "./chaos_counter.ts";
import { assertExact, workload } from "./chaos_workload.ts";
import { startChild } from "./child.ts";
import { bare, natsTest, node, owned, until } from "./fixtures.ts";

/** The story below counts its events in these, and has 50 of them. */
const LOT = sized(200, 1000);

natsTest("counts are exact through a kill, a long pause, a join and a broker's crash", function* (server) {
  const start = owned(() => Promise.resolve(startChild({ servers: server.url, timeout: "20 seconds" })));
  const [killed, paused, steady] = [yield* start, yield* start, yield* start];
  const { nats, env } = yield* node(server);
  yield* env.startCell("send", nats.partitioned("counts", counter(), { ...OPTIONS, sendOnly: true }));

  const { events, expected } = workload(50 * LOT);
  const send = (count: number) => env.emitAll("send", events.splice(0, count));
  const trickleUntil = (holds: () => boolean, keep: number) =>
    until(Effect.suspend(() => send(events.length > keep ? LOT / 50 : 0)), holds);

  yield* until(() => [killed, paused, steady].every((child) => child.running() >= 2));
  yield* send(8 * LOT);
  killed.signal("SIGKILL");
  yield* send(4 * LOT);
  yield* until(() => paused.running() === 4 && steady.running() === 4);

  // This process is stopped in the middle of a batch, and so has a stale checkpoint to write when it goes on.
  paused.command("trap");
  yield* until(() => paused.seen.armed);
  yield* send(2 * LOT);
  yield* trickleUntil(() => paused.seen.trapped, 30 * LOT);
  paused.signal("SIGSTOP");
  yield* send(4 * LOT);
  yield* env.drain;
  yield* until(() => steady.running() === 8 && steady.seen.owned.every(({ lag }) => lag === 0));
  paused.signal("SIGCONT");
  paused.command("go");
  yield* until(() => !paused.seen.armed);
  yield* send(6 * LOT);

  const joined = yield* start;
  yield* trickleUntil(() => joined.seen.owned.length > 0, 14 * LOT);
  yield* send(events.length - 8 * LOT);
  yield* Effect.promise(() => server.kill());
  yield* until(() => !nats.connected);
  yield* Effect.promise(() => server.resume());
  yield* send(8 * LOT);
  yield* env.drain;
  assert.equal(events.length, 0);

  const living = [paused, steady, joined];
  yield* until(() => living.every(({ seen }) => seen.owned.length >= 2 && seen.owned.every(({ lag }) => lag === 0)));
  assert.deepEqual(yield* Effect.promise(() => Promise.all(living.map((child) => child.stop()))), [0, 0, 0]);

  assert(paused.seen.logs.some((line) => line.includes("was overtaken")), "the stale checkpoint was never tried");
  yield* assertExact({ nats, env }, yield* bare(server), expected);
});
