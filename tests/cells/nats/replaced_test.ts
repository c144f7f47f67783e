// A stream that is made anew uses its sequence numbers again.
import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { gated } from "../fixtures.ts";
import { addEach, countOf, LOG, problemOf, startCounts, STATE } from "./counts.ts";
import { bare, detailsOf, natsTest, node, until } from "./fixtures.ts";
import type { Server } from "./server.ts";

const loseStore = (server: Server) =>
  Effect.promise(async () => {
    await server.kill();
    Deno.removeSync(`${server.folder}/jetstream`, { recursive: true });
    await server.resume();
  });

natsTest("an event of a new queue is neither taken for a held one nor acknowledged in its place", function* (server) {
  const [{ nats, env }, first, second] = [yield* node(server), gated(), gated()];
  yield* env.startCell("slow", { process: (event) => (event.payload === "old" ? first : second).process(event) });
  yield* env.startCell("in", nats.consumer("jobs", "slow"));
  yield* env.emit(yield* env.startCell("out", nats.publisher("jobs")), "job", "old");
  yield* until(detailsOf(env, "in"), ({ held }) => held === 1);
  yield* loseStore(server);
  yield* env.emit("out", "job", "new");
  yield* until(detailsOf(env, "in"), ({ held }) => held === 2);
  yield* first.open;
  yield* until(detailsOf(env, "in"), ({ held }) => held === 1);

  // This goes through the same connection, so any acknowledgement of the old event has come before it.
  yield* env.emit("out", "job", "newer");
  const raw = yield* bare(server);
  const { messages } = yield* until(raw.state("tidewell_queue_jobs"), ({ last_seq }) => last_seq === 2);
  assert.equal(messages, 2);
  yield* second.open;
  yield* until(raw.state("tidewell_queue_jobs"), ({ messages }) => messages === 0);
  assert.deepEqual([first.seen, second.seen], [["old"], ["new", "newer"]]);
});

for (const [length, events] of [["shorter", 4], ["longer", 20]] as const) {
  natsTest(`a new log that is ${length} than the old one is read from its start`, function* (server, { logs }) {
    const [first, sender, second] = [yield* node(server), yield* node(server), yield* node(server)];
    yield* startCounts(first);
    yield* addEach(first, 10);
    assert.equal(yield* countOf(first), 10);
    yield* first.close;
    yield* (yield* bare(server)).remove(LOG);
    yield* startCounts(sender, { sendOnly: true });
    yield* addEach(sender, events);
    yield* startCounts(second);
    assert.equal(yield* countOf(second), 10 + events);
    assert.match(logs.join(), /reads "tidewell_log_0_counts" from its start/);
  });
}

natsTest("a running cell goes on after its log, its checkpoints or its leases were deleted", function* (server) {
  const [host, raw] = [yield* node(server), yield* bare(server)];
  yield* startCounts(host);
  let sent = 0;
  for (const stream of [STATE, "KV_tidewell_leases_counts", LOG, undefined]) {
    yield* addEach(host, 3);
    sent += 3;
    assert.equal(yield* countOf(host), sent);
    if (stream) yield* raw.remove(stream);
  }
});

natsTest("a stream is not made again while the server may still be removing its files", function* (server) {
  const [host, raw] = [yield* node(server), yield* bare(server)];
  yield* startCounts(host);
  yield* countOf(host);
  const deletedAt = Date.now();
  yield* raw.remove(LOG);
  assert.equal(yield* countOf(host), 0);
  const { created } = yield* Effect.promise(() => raw.streams.info(LOG));
  assert(Date.parse(created) - deletedAt > 500, created);
});

natsTest("a running cell whose broker has lost everything says so, and does not count from zero", function* (server) {
  const host = yield* node(server);
  yield* startCounts(host);
  yield* addEach(host, 3);
  assert.equal(yield* countOf(host), 3);
  yield* loseStore(server);
  yield* addEach(host, 1);
  yield* problemOf(host, /StateLost/);
  assert.equal((yield* (yield* bare(server)).state(STATE)).messages, 0);
});

natsTest("a deleted stream of dead letters is made again", function* (server) {
  const [{ nats, env }, raw] = [yield* node(server), yield* bare(server)];
  yield* env.startCell("work", { process: () => Effect.fail("no") });
  yield* env.startCell("in", nats.consumer("jobs", "work", { attempts: 1 }));
  yield* raw.remove("tidewell_dead_jobs");
  yield* env.emit(yield* env.startCell("out", nats.publisher("jobs")), "job");
  const [letter] = yield* until(nats.deadLetters("jobs"), ({ length }) => length > 0);
  assert.deepEqual([letter.event?.topic, letter.attempts], ["job", 1]);
});
