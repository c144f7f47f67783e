// What only a replicated stream gets wrong. Each fault shows on some versions of the server, and all must pass on any.
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect } from "node:net";
import * as Effect from "effect/Effect";
import { ClusterTooOld } from "@tidewell/core/cells/nats";
import { startRelay } from "../../support/relay.ts";
import { range, recorder } from "../fixtures.ts";
import { addEach, counting, countOf, padded, startCounts, STATE } from "./counts.ts";
import {
  bare,
  clusterTest,
  detailsOf,
  MEBIBYTE,
  node,
  owned,
  partitionsClusterTest as partitionsTest,
  startFails,
  until,
} from "./fixtures.ts";
import { isOldServer } from "./server.ts";

const REPLICATED = { replicas: 3 };
const DEAD = "tidewell_dead_jobs";

clusterTest("a full queue of three replicas drops nothing, and stores nothing twice", function* (cluster) {
  const [{ nats, env }, sink] = [yield* node(cluster, {}, REPLICATED), recorder()];
  const maxBytes = 2 * MEBIBYTE;
  yield* env.startCell("out", nats.publisher("jobs", { maxBytes, window: 1 }));
  for (const n of range(10)) yield* env.emit("out", "job", { n, text: "x".repeat(400_000) });
  yield* until(detailsOf(env, "out"), ({ retrying }) => retrying);
  yield* env.startCell("in", nats.consumer("jobs", yield* env.startCell("sink", sink), { maxBytes }));
  yield* env.drain;
  yield* until((yield* bare(cluster)).state("tidewell_queue_jobs"), ({ messages }) => messages === 0);
  assert.deepEqual(sink.seen.map(({ n }) => n), range(10));
});

clusterTest("a pull that ends at its bound in bytes brings every event that was sent for it", function* (cluster) {
  const [{ nats, env }, sink] = [yield* node(cluster, {}, REPLICATED), recorder()];
  const events = range(12).map((n) => ({ topic: "job", payload: { n, text: "x".repeat(400_000) } }));
  yield* env.emitAll(yield* env.startCell("out", nats.publisher("jobs")), events);
  yield* env.drain;
  yield* env.startCell("in", nats.consumer("jobs", yield* env.startCell("sink", sink)));
  yield* until(() => sink.seen.length >= 12);
  assert.deepEqual(sink.seen.map(({ n }) => n), range(12));
});

partitionsTest("state survives a crash of all servers, after older checkpoints were removed", function* (cluster) {
  const first = yield* node(cluster, {}, REPLICATED);
  const large = padded(200_000);
  yield* startCounts(first, {}, large);
  for (const n of range(6)) {
    yield* addEach(first, 1);
    assert.equal(yield* countOf(first), n + 1);
  }
  assert((yield* (yield* bare(cluster)).state(STATE)).first_seq > 1);
  yield* first.close;
  yield* Effect.promise(() => cluster.kill().then(() => cluster.resume()));
  const second = yield* node(cluster, {}, REPLICATED);
  yield* startCounts(second, {}, large);
  assert.equal(yield* countOf(second), 6);
});

partitionsTest("of two checkpoints that arrive together from two owners, one counts", function* (cluster) {
  const [server] = cluster.servers;
  const relays = [yield* owned(() => startRelay(server)), yield* owned(() => startRelay(server))];
  const [old, next] = yield* Effect.forEach(relays, (relay) => node(relay, { stopTimeout: 100 }, REPLICATED));
  // An event takes longer than a batch, so the stalled checkpoint falls between the two.
  const slow = counting(() => Effect.sleep(120));
  yield* startCounts(old, { lease: 1000 }, slow);
  assert.equal(yield* countOf(old), 0);
  relays[0].at('"offset":1', "hang");
  relays[1].at('"full":false', "hang");
  yield* old.env.emitAll("counts", [{ topic: "add" }, { topic: "add" }]);
  yield* until(() => relays[0].caught);
  yield* startCounts(next, { lease: 1000 }, slow);
  yield* until(() => relays[1].caught);

  const raw = yield* bare(cluster);
  const before = yield* raw.state(STATE);
  const both = connect(server.port, "127.0.0.1").resume();
  both.write(`CONNECT {"headers":true,"verbose":false}\r\n${relays[0].caught}${relays[1].caught}`);
  yield* until(raw.state(STATE), ({ last_seq }) => last_seq > before.last_seq);
  yield* Effect.promise(() => once(both.end(), "close"));
  relays.forEach((relay) => relay.cut());
  assert.equal(yield* countOf(next), 2);
});

partitionsTest("processes that start together all start, and work at once", function* (cluster, { logs }) {
  const hosts = yield* Effect.forEach(cluster.servers, (server) => node(server, {}, REPLICATED));
  yield* Effect.forEach(hosts, (host) =>
    Effect.gen(function* () {
      yield* startCounts(host, { partitions: 4 });
      yield* host.env.startCell("in", host.nats.consumer("jobs", "counts"));
      yield* host.env.startCell("out", host.nats.publisher("jobs"));
      yield* host.env.emit("out", "add");
    }), { concurrency: "unbounded" });
  yield* until(countOf(hosts[0]), (count) => count === 3);
  assert.deepEqual(logs.filter((line) => line.includes("no responders")), []);
});

clusterTest("dead letters that were not dropped survive a crash of all servers", function* (cluster) {
  const first = yield* node(cluster, {}, REPLICATED);
  yield* first.env.startCell("work", { process: () => Effect.fail(new Error("no")) });
  yield* first.env.startCell("in", first.nats.consumer("jobs", "work", { attempts: 1 }));
  yield* first.env.startCell("out", first.nats.publisher("jobs"));
  for (const n of range(3)) yield* first.env.emit("out", "job", n);
  yield* until(first.nats.deadLetters("jobs"), ({ length }) => length === 3);
  yield* first.nats.dropDeadLetters("jobs", 2);
  yield* first.close;
  yield* Effect.promise(() => cluster.kill().then(() => cluster.resume()).then(() => cluster.leaderOf(DEAD)));
  const letters = yield* (yield* node(cluster, {}, REPLICATED)).nats.deadLetters("jobs");
  assert.deepEqual(letters.map(({ sequence }) => sequence), [3]);
});

if (isOldServer) {
  clusterTest("a cluster before 2.10 is refused for partitions, and gets no stream", function* (cluster) {
    for (const replicas of [1, 3]) {
      const { message } = yield* startFails(ClusterTooOld, startCounts(yield* node(cluster, {}, { replicas })));
      assert.match(message, /"test" runs nats-server 2\.9\..*Upgrade it to 2\.10/);
    }
    const { streams } = yield* bare(cluster);
    assert.deepEqual(yield* Effect.promise(() => streams.names().next()), ["ready"]);
  });
}
