import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { counter, OPTIONS } from "./chaos_counter.ts";
import { assertExact, workload } from "./chaos_workload.ts";
import { startChild } from "./child.ts";
import { bare, node, owned, partitionsClusterTest as test, until } from "./fixtures.ts";

test("counts are exact on three replicas while leaders and owners are killed and paused", function* (cluster) {
  const connection = { ...cluster.options, timeout: "3 seconds" } as const;
  const start = owned(() => Promise.resolve(startChild(connection)));
  const [killed, paused, steady] = [yield* start, yield* start, yield* start];
  const host = yield* node(cluster, {}, connection);
  const { nats, env } = host;
  yield* env.startCell("send", nats.partitioned("counts", counter(), { ...OPTIONS, sendOnly: true }));
  const { events, expected } = workload(20_000);
  const send = (count: number) => env.emitAll("send", events.splice(0, count));
  const leaderOf = (stream: string) => Effect.promise(() => cluster.leaderOf(stream));
  const caughtUp = (...owners: Array<typeof steady>) =>
    until(() => owners.flatMap(({ seen }) => seen.owned), (owned) => {
      return owned.length === OPTIONS.partitions && owned.every(({ status, lag }) => status === "running" && lag === 0);
    });
  yield* until(() => [killed, paused, steady].every((child) => child.running() >= 2));

  // The leader of a partition's checkpoints dies together with that partition's owner, while events are under way.
  const doomed = yield* leaderOf(`tidewell_state_${killed.seen.owned[0].partition}_counts`);
  yield* send(3000);
  killed.signal("SIGKILL");
  yield* Effect.promise(() => doomed.kill());
  yield* send(3000);
  yield* env.drain;
  yield* Effect.promise(() => doomed.resume());
  yield* caughtUp(paused, steady);

  // The leader of a log freezes with its sockets open, and thaws after the others have gone on without it.
  const frozen = yield* leaderOf("tidewell_log_0_counts");
  yield* send(2000);
  frozen.signal("SIGSTOP");
  yield* send(3000);
  yield* env.drain;
  frozen.signal("SIGCONT");
  yield* send(1000);
  yield* caughtUp(paused, steady);

  // An owner is stopped in the middle of a batch, and so has a stale checkpoint to write when it goes on.
  paused.command("trap");
  yield* until(() => paused.seen.armed && paused.running() > 0);
  yield* until(Effect.suspend(() => send(events.length > 3000 ? 50 : 0)), () => paused.seen.trapped);
  paused.signal("SIGSTOP");
  yield* send(2000);
  yield* env.drain;
  yield* caughtUp(steady);
  paused.signal("SIGCONT");
  paused.command("go");
  yield* until(() => !paused.seen.armed);
  yield* send(events.length);
  yield* env.drain;
  yield* caughtUp(paused, steady);

  assert.deepEqual(yield* Effect.promise(() => Promise.all([paused.stop(), steady.stop()])), [0, 0]);
  yield* assertExact(host, yield* bare(cluster), expected);
});
