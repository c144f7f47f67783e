// A server cuts off a client for which it holds more than `max_pending`, by default 64 MiB.
import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { startRelay } from "../../support/relay.ts";
import { range } from "../fixtures.ts";
import { counting } from "./counts.ts";
import { MEBIBYTE, natsTest, node, owned, reconfigure, until } from "./fixtures.ts";
import type { Server } from "./server.ts";

const large = (count: number) => range(count).map((n) => ({ topic: "add", payload: { n, text: "x".repeat(900_000) } }));

/** A reader whose line is slower than the server, which therefore has to hold all that it is asked for. */
const slowReader = (server: Server) =>
  Effect.gen(function* () {
    const relay = yield* owned(() => startRelay(server));
    relay.bytesPerMilli = 100_000;
    return yield* node(relay);
  });

const assertNeverCutOff = (logs: string[]) => assert.deepEqual(logs.filter((line) => /reconnecting/.test(line)), []);

natsTest("a queue's backlog of large events never gets its consumer cut off", function* (server, { logs }) {
  const writer = yield* node(server);
  yield* writer.env.emitAll(yield* writer.env.startCell("out", writer.nats.publisher("jobs")), large(120));
  yield* writer.env.drain;
  const { nats, env } = yield* slowReader(server);
  const seen: number[] = [];
  yield* env.startCell("sink", { process: (event) => void seen.push(event.payload.n) });
  yield* env.startCell("in", nats.consumer("jobs", "sink"));
  yield* until(() => seen.length === 120 || logs.length > 0);
  assertNeverCutOff(logs);
  assert.deepEqual(seen, range(120));
});

natsTest("the backlogs of many partitions never get their owner cut off", function* (server, { logs }) {
  const options = { key: ({ payload }: { payload: { n: number } }) => payload.n % 24, partitions: 8 };
  const { nats, env } = yield* node(server);
  yield* env.startCell("counts", nats.partitioned("counts", counting(), { ...options, sendOnly: true }));
  yield* env.emitAll("counts", large(120));
  yield* env.drain;
  const owner = yield* slowReader(server);
  yield* owner.env.startCell("counts", owner.nats.partitioned("counts", counting(), options));
  const counts = yield* Effect.forEach(range(24), (n) => env.request("counts", "n?", { n }, { timeout: "1 minute" }));
  assertNeverCutOff(logs);
  assert.deepEqual(counts, range(24).map(() => 5));
});

natsTest("a consumer gets through its backlog where the server allows it far less", function* (server) {
  yield* reconfigure(server, `max_pending: ${4 * MEBIBYTE}`);
  const writer = yield* node(server);
  yield* writer.env.emitAll(yield* writer.env.startCell("out", writer.nats.publisher("jobs")), large(40));
  yield* writer.env.drain;
  const { nats, env } = yield* slowReader(server);
  const seen = new Set<number>();
  yield* env.startCell("sink", { process: (event) => void seen.add(event.payload.n) });
  yield* env.startCell("in", nats.consumer("jobs", "sink", { ackTimeout: 1000 }));
  yield* until(() => seen.size === 40);
  assert.deepEqual(yield* nats.deadLetters("jobs"), []);
});
