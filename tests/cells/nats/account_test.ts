// A partitioned cell in an account that limits its streams.
import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import type { PartitionedOptions } from "@tidewell/core/cells/nats";
import { range } from "../fixtures.ts";
import { addEach, countOf, padded, problemOf, startCounts, STATE } from "./counts.ts";
import { bare, detailsOf, type Host, MEBIBYTE, natsTest, node, reconfigure, startFails } from "./fixtures.ts";
import type { Server } from "./server.ts";

const limit = (server: Server, limits: string, permissions = "") =>
  reconfigure(
    server,
    `accounts { A { jetstream { ${limits} }, users [{ user: a, password: a, permissions { ${permissions} } }] } }
    no_auth_user: a`,
  );

const start = (host: Host, more: Partial<PartitionedOptions> = {}) =>
  startCounts(host, { partitions: undefined, ...more });

const ACCOUNTS: Array<[limits: string, partitions: number]> = [
  ["max_streams: 4", 1],
  ["max_streams: 20", 4],
  ["max_bytes_required: true", 16],
  ["max_file: 10MB", 1],
  ["max_file: 100MB", 3],
  ["max_file: 1GB, max_bytes_required: true", 16],
  ["disk_max_stream_bytes: 10MB", 16],
  ["max_streams: 10, max_file: 50MB, max_bytes_required: true, disk_max_stream_bytes: 8MB, max_consumers: 1", 1],
];

for (const [limits, partitions] of ACCOUNTS) {
  natsTest(`processes start together with the default options, and count, under ${limits}`, function* (server) {
    yield* limit(server, limits);
    const hosts = yield* Effect.replicateEffect(node(server), 3);
    yield* Effect.forEach(hosts, (host) => start(host), { concurrency: "unbounded" });
    for (const host of hosts) {
      assert.equal((yield* detailsOf(host.env, "counts")).partitions, partitions);
      yield* addEach(host, 1);
    }
    assert.equal(yield* countOf(hosts[0]), 3);
  });
}

natsTest("a name keeps its partitions when the limits are lifted and its leases are deleted", function* (server) {
  yield* limit(server, "max_streams: 20, max_file: 200MB, max_bytes_required: true");
  const first = yield* node(server);
  yield* start(first);
  yield* addEach(first, 2);
  yield* first.close;
  yield* limit(server, "");
  yield* (yield* bare(server)).remove("KV_tidewell_leases_counts");
  const second = yield* node(server);
  yield* start(second);
  assert.deepEqual([(yield* detailsOf(second.env, "counts")).partitions, yield* countOf(second)], [4, 2]);
});

natsTest("a cell fits beside what other streams have reserved", function* (server) {
  yield* limit(server, "max_file: 300MB");
  const host = yield* node(server);
  yield* host.env.startCell("out", host.nats.publisher("jobs"));
  yield* start(host);
  assert.equal((yield* detailsOf(host.env, "counts")).partitions, 1);
});

natsTest("options that do not fit are refused by name, and leave no stream behind", function* (server) {
  yield* limit(server, "max_streams: 10, max_file: 100MB, disk_max_stream_bytes: 40MB");
  const [host, raw] = [yield* node(server), yield* bare(server)];
  const refusals = [
    [{ partitions: 5 }, /needs 12 streams, and the account has 10 left.*partitions \(5\)/],
    [{ partitions: 4, maxBytes: 30 * MEBIBYTE }, /bytes of storage, and the account has 104857600 left.*maxBytes/],
    [{ maxBytes: 50 * MEBIBYTE }, /needs 52428800 bytes in one stream/],
  ] as const;
  for (const [options, message] of refusals) {
    assert.match((yield* startFails(Error, start(host, options))).message, message);
  }
  assert.deepEqual(yield* Effect.promise(() => raw.streams.names().next()), []);
});

natsTest("a partition that outgrows its checkpoints waits, and goes on when they are enlarged", function* (server) {
  yield* limit(server, "max_bytes_required: true, disk_max_stream_bytes: 2MB");
  const host = yield* node(server);
  yield* startCounts(host, {}, padded(900_000));
  for (const n of range(2)) {
    yield* addEach(host, 1);
    assert.equal(yield* countOf(host), n + 1);
  }
  yield* addEach(host, 1);
  yield* problemOf(host, /maximum bytes exceeded/);
  yield* limit(server, "max_bytes_required: true");
  yield* (yield* bare(server)).change(STATE, { max_bytes: 16 * MEBIBYTE });
  assert.equal(yield* countOf(host), 3);
});

natsTest("a user who may not ask for the account's limits gets the full defaults", function* (server) {
  yield* limit(server, "", 'publish { deny: "$JS.API.INFO" }');
  const host = yield* node(server);
  yield* start(host);
  assert.equal((yield* detailsOf(host.env, "counts")).partitions, 16);
});
