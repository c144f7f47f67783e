import assert from "node:assert/strict";
import { Receipts } from "../../../cells/nats/partitions/receipts.ts";
import { startRelay } from "../../support/relay.ts";
import { numbers, range } from "../fixtures.ts";
import { countOf, LOG, startCounts } from "./counts.ts";
import { bare, confirmationBy, natsTest, node, owned, until } from "./fixtures.ts";

const QUEUE = "tidewell_queue_jobs";

/** The broker forgets an id after 100 ms, which stands for an outage longer than its 2 minutes. */
const FORGETFUL = { duplicate_window: 1e8 };

natsTest("an event whose acknowledgement was lost counts once, also for the next owner", function* (server) {
  const [relay, raw] = [yield* owned(() => startRelay(server)), yield* bare(server)];
  const [first, second] = [yield* node(relay), yield* node(server)];
  yield* startCounts(first);
  yield* raw.change(LOG, FORGETFUL);
  yield* first.env.startCell("in", first.nats.consumer("jobs", "counts", { ackTimeout: 1000 }));
  relay.toServer = (text) => text.replaceAll("PUB $JS.ACK.", "PUB lost.");
  yield* second.env.emitAll(yield* second.env.startCell("out", second.nats.publisher("jobs")), numbers(5));
  yield* until(raw.state(LOG), ({ last_seq }) => last_seq >= 10);
  assert.equal(yield* countOf(first), 5);
  yield* first.close;

  yield* startCounts(second);
  yield* second.env.startCell("in", second.nats.consumer("jobs", "counts", { ackTimeout: 1000 }));
  yield* until(raw.state(QUEUE), ({ messages }) => messages === 0);
  assert.equal(yield* countOf(second), 5);
});

natsTest("an event that its publisher has stored twice counts once", function* (server) {
  const [relay, raw, host] = [yield* owned(() => startRelay(server)), yield* bare(server), yield* node(server)];
  const { nats, env } = yield* node(relay);
  yield* env.startCell("out", nats.publisher("jobs"));
  // Without its id, the repeat is stored as one would be that comes after the window for duplicates.
  relay.toServer = (text) => text.replaceAll("Nats-Msg-Id", "Lost-Msg-Id");
  relay.at('"topic":"add"', "lose the answer", confirmationBy(QUEUE));
  yield* env.emit("out", "add");
  yield* env.drain;
  assert.equal((yield* raw.state(QUEUE)).messages, 2);
  yield* startCounts(host);
  yield* host.env.startCell("in", host.nats.consumer("jobs", "counts"));
  yield* until(raw.state(QUEUE), ({ messages }) => messages === 0);
  assert.equal(yield* countOf(host), 1);
});

natsTest("the events of a queue that is made anew are not taken for repeats", function* (server) {
  const [host, raw] = [yield* node(server), yield* bare(server)];
  const { nats, env } = host;
  yield* startCounts(host);
  yield* env.startCell("in", nats.consumer("jobs", "counts"));
  yield* env.startCell("out", nats.publisher("jobs"));
  for (const total of [20, 40]) {
    yield* env.emitAll("out", numbers(20));
    yield* env.drain;
    yield* until(raw.state(QUEUE), ({ messages }) => messages === 0);
    assert.equal(yield* countOf(host), total);
    yield* raw.remove(QUEUE);
  }
});

Deno.test("receipts below a queue's floor are dropped, and their events stay known", () => {
  const place = (sequence: number, time = 1000 + sequence) => {
    const floor = { sequence: sequence - sequence % 10, since: 1000, until: time };
    return { v: 1, queue: "q", sequence, time, floor } as const;
  };
  const [written, read] = [new Receipts(), new Receipts()];
  for (const sequence of range(5005)) written.add(place(sequence));
  const stored = JSON.stringify(written.write(true));
  assert(stored.length < 200, stored);
  read.read(JSON.parse(stored));
  const asked = [place(3), place(5004), place(5005), place(3, 9000), { ...place(3), queue: "other" }];
  assert.deepEqual(asked.map((it) => read.has(it)), [true, true, false, false, false]);
});
