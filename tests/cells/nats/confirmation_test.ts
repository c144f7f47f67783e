import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { faultsOf, paddingFor } from "../../../cells/nats/broker/server_faults.ts";
import { startRelay } from "../../support/relay.ts";
import { ignore, range } from "../fixtures.ts";
import { addEach, countOf, LOG, startCounts, STATE } from "./counts.ts";
import { bare, detailsOf, MEBIBYTE, natsTest, node, owned, until } from "./fixtures.ts";
import type { Server } from "./server.ts";

/** Replies that a client could take for a confirmation by a stream. */
const falseReplies = (stream: string) => [
  JSON.stringify({ stream, seq: 0, duplicate: true }),
  JSON.stringify({ stream: "another", seq: 1 }),
  "",
];

/** A process whose first messages to a subject are never stored, and get the false replies. */
const deceived = (server: Server, subject: string, stream: string) =>
  Effect.gen(function* () {
    const [relay, raw] = [yield* owned(() => startRelay(server)), yield* bare(server)];
    const decoy = subject.replace("tidewell", "nowhere0");
    const replies: string[] = [];
    raw.socket.subscribe(decoy, { callback: (_, message) => void message.respond(replies.shift()) });
    yield* Effect.promise(() => raw.socket.flush());
    const deceive = () => {
      let left = replies.push(...falseReplies(stream));
      relay.toServer = (text) => text.replaceAll(`PUB ${subject} `, (line) => left-- > 0 ? `PUB ${decoy} ` : line);
    };
    return { ...yield* node(relay), raw, replies, deceive };
  });

natsTest("a publisher believes only a sequence number from its own queue", function* (server) {
  const { nats, env, raw, replies, deceive } = yield* deceived(server, "tidewell.queue.jobs", "tidewell_queue_jobs");
  yield* env.startCell("out", nats.publisher("jobs"));
  deceive();
  yield* env.emit("out", "job");
  yield* env.drain;
  assert.deepEqual([replies, (yield* raw.state("tidewell_queue_jobs")).messages], [[], 1]);
});

natsTest("a log entry is repeated until its log has confirmed it", function* (server) {
  const host = yield* deceived(server, "tidewell.log.0.counts", LOG);
  yield* startCounts(host);
  host.deceive();
  yield* addEach(host, 1);
  assert.deepEqual([host.replies, yield* countOf(host)], [[], 1]);
});

natsTest("no answer leaves before its checkpoint is confirmed", function* (server) {
  const host = yield* deceived(server, "tidewell.state.0.counts", STATE);
  yield* startCounts(host);
  yield* countOf(host);
  host.deceive();
  yield* addEach(host, 1);
  assert.deepEqual([yield* countOf(host), host.replies], [1, []]);
});

natsTest("a failing event stays in its queue until its dead letter is confirmed", function* (server) {
  const { nats, env, raw, replies, deceive } = yield* deceived(server, "tidewell.dead.jobs", "tidewell_dead_jobs");
  yield* env.startCell("work", { process: () => Effect.fail("no") });
  yield* env.startCell("in", nats.consumer("jobs", "work", { attempts: 1, retryDelay: 5 }));
  deceive();
  yield* env.emit(yield* env.startCell("out", nats.publisher("jobs")), "job");
  yield* env.drain;
  yield* until(raw.state("tidewell_queue_jobs"), ({ messages }) => messages === 0);
  assert.deepEqual([replies, (yield* nats.deadLetters("jobs")).length], [[], 1]);
});

natsTest("a queue that fills up with small events drops none of them", function* (server) {
  const [{ nats, env }, raw] = [yield* node(server, { stopTimeout: 100 }), yield* bare(server)];
  yield* env.startCell("out", nats.publisher("jobs", { maxBytes: 2 * MEBIBYTE }));
  const events = range(14_000).map((n) => ({ topic: "job", payload: "x".repeat(n * 7 % 40) }));
  yield* Effect.forkScoped(env.emitAll("out", events));
  yield* until(detailsOf(env, "out"), ({ retrying }) => retrying);
  const { first_seq, last_seq, messages } = yield* raw.state("tidewell_queue_jobs");
  assert.deepEqual([first_seq, messages], [1, last_seq]);
  yield* env.startCell("in", nats.consumer("jobs", yield* env.startCell("sink", ignore), { maxBytes: 2 * MEBIBYTE }));
  yield* until(env.snapshot, ({ cells }) => cells.find(({ id }) => id === "sink")!.processed === events.length);
});

natsTest("a log drops nothing for an entry that is a few bytes too large for its room", function* (server, { logs }) {
  const [sender, owner, raw] = [yield* node(server), yield* node(server), yield* bare(server)];
  const maxBytes = 2 * MEBIBYTE;
  yield* startCounts(sender, { maxBytes, sendOnly: true });
  yield* addEach(sender, 2, "x".repeat(700_000));
  const { bytes } = yield* raw.state(LOG);
  const overhead = bytes / 2 - 700_000;
  yield* sender.env.emit("counts", "add", "x".repeat(maxBytes - bytes - overhead + 10));
  yield* until(raw.state(LOG), ({ last_seq }) => last_seq > 2 || logs.some((line) => line.includes("cannot append")));
  yield* startCounts(owner, { maxBytes });
  assert.equal(yield* countOf(sender), 3);
});

Deno.test("padded records never overshoot a limit by less than their overhead", () => {
  for (const subject of ["q", "tidewell.queue.jobs", "x".repeat(220)]) {
    const overhead = 34 + subject.length;
    for (const maxBytes of [2 * MEBIBYTE, 3_000_000, 2_097_215, 5_000_011]) {
      for (let n = 0, used = 0; n < 30_000; n++) {
        const size = n * 7919 % 300;
        const total = used + size + paddingFor(size, subject, maxBytes) + overhead;
        if (total <= maxBytes) used = total;
        else assert(total - overhead >= maxBytes, `${subject} ${maxBytes} ${total}`);
      }
    }
  }
});

Deno.test("a server's faults follow from its version, and an unreadable version has them all", () => {
  const count = (version: string) => Object.values(faultsOf(version)).filter(Boolean).length;
  const versions = ["", "2.9.10", "2.10.0", "2.10.7", "2.10.12", "2.15.1-beta.2", "3.0.0"];
  assert.deepEqual(versions.map(count), [3, 3, 2, 1, 0, 0, 0]);
});
