// These samples are what version 1 has stored. Every later release must still read them.
import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { Nats } from "@tidewell/core/cells/nats";
import { range } from "../fixtures.ts";
import { countOf, problemOf, startCounts } from "./counts.ts";
import { bare, natsTest, node, until } from "./fixtures.ts";
import tally from "./tally.ts";

const OPTIONS = { key: ({ payload }: { payload: { key: string } }) => payload.key, partitions: 1 };
const anonymous = (text: string) => text.replaceAll(/[\da-f]{8}-[\da-f-]{27}/g, "ID");
const add = (amount: number) => `{"v":1,"topic":"add","key":"k","payload":{"key":"k","amount":${amount}}}`;

natsTest("the formats of version 1 are read", function* (server) {
  const [{ nats, env }, raw] = [yield* node(server), yield* bare(server)];
  yield* env.startCell("send", nats.partitioned("sums", tally, { ...OPTIONS, sendOnly: true }));
  const checkpoints = [
    '{"v":1,"full":true,"part":0,"parts":2}\n{"position":0,"offset":0,"senders":[],"states":[["gone",{"$":"m',
    '{"v":1,"full":true,"part":1,"parts":2}\nap","v":[["gone",5]]}]],"outbox":[],"answers":[]}',
    '{"v":1,"full":false,"part":0,"parts":1}\n{"position":1,"offset":1,"senders":[["s",1]],' +
    '"states":[["gone"],["k",{"$":"map","v":[["k",11]]}]],' +
    '"outbox":[{"v":1,"topic":"total","id":"s.0.2.0.0","payload":{"key":"k","total":11}}],' +
    '"answers":[["tidewell.reply.s.1",{"v":1,"value":11}]]}',
  ];
  const entry = (serial: number, ...events: string[]) =>
    [`{"v":1,"sender":"s","serial":${serial}}`, ...events].join("\n");
  for (const text of checkpoints) yield* raw.put("tidewell.state.0.sums", text);
  for (const text of [entry(1, add(1)), entry(2, add(10), add(100)), entry(1, add(1))]) {
    yield* raw.put("tidewell.log.0.sums", text);
  }
  yield* raw.put("tidewell.dead.sums", `{"v":1,"cell":"sums","reason":"Error: no","attempts":3}\n${add(7)}`);

  const seen: unknown[] = [];
  raw.socket.subscribe("tidewell.reply.s.1", { callback: (_, message) => void seen.push(message.string()) });
  yield* Effect.promise(() => raw.socket.flush());
  yield* env.startCell("output", { process: (event) => seen.push(`${Nats.eventId(event)} ${event.payload.total}`) });
  yield* env.startCell("sums", nats.partitioned("sums", tally, { ...OPTIONS, subscribers: ["output"] }));
  const ask = (key: string) => env.request("sums", "total?", { key }, { timeout: "1 minute" });
  assert.deepEqual([yield* ask("k"), yield* ask("gone")], [111, 0]);
  yield* until(() => seen.length >= 3);
  assert.deepEqual(seen.toSorted(), ["s.0.2.0.0 11", "s.0.2.1.0 111", '{"v":1,"value":11}']);
  const [{ cell, reason, attempts, event }] = yield* nats.deadLetters("sums");
  assert.deepEqual([cell, reason, attempts, event?.payload], ["sums", "Error: no", 3, { key: "k", amount: 7 }]);
});

natsTest("the formats of version 1 are written", function* (server) {
  const [{ nats, env }, raw] = [yield* node(server), yield* bare(server)];
  const stored = (stream: string, seq: number) => Effect.map(raw.text(stream, seq), anonymous);
  yield* env.emit(yield* env.startCell("out", nats.publisher("jobs")), "placed", { total: 12 });
  yield* env.drain;
  const event = '{"v":1,"topic":"placed","id":"ID.1","payload":{"total":12}}';
  assert.equal(yield* stored("tidewell_queue_jobs", 1), event);
  yield* env.startCell("work", { process: () => Effect.fail(new Error("no")) });
  yield* env.startCell("in", nats.consumer("jobs", "work", { attempts: 1 }));
  yield* until(nats.deadLetters("jobs"), ({ length }) => length > 0);
  assert.equal(
    yield* stored("tidewell_dead_jobs", 1),
    `{"v":1,"cell":"work","reason":"Error: no","attempts":1}\n${event}`,
  );

  yield* env.startCell("sums", nats.partitioned("sums", tally, { ...OPTIONS, lease: "1 hour" }));
  yield* env.emit("sums", "add", { key: "k", amount: 2 });
  yield* until(raw.state("tidewell_state_0_sums"), ({ last_seq }) => last_seq === 3);
  assert.equal(yield* stored("tidewell_log_0_sums", 1), `{"v":1,"sender":"ID","serial":1}\n${add(2)}`);
  assert.deepEqual(yield* Effect.forEach(range(3), (index) => stored("tidewell_state_0_sums", index + 1)), [
    '{"v":1,"full":true,"part":0,"parts":1}\n{"position":0,"offset":0,"senders":[],"states":[],"outbox":[],"answers":[]}',
    '{"v":1,"full":false,"part":0,"parts":1}\n{"position":1,"offset":0,"senders":[["ID",1]],' +
    '"states":[["k",{"$":"map","v":[["k",2]]}]],' +
    '"outbox":[{"v":1,"topic":"total","id":"ID.0.1.0.0","payload":{"key":"k","total":2}}],"answers":[]}',
    '{"v":1,"full":false,"part":0,"parts":1}\n{"position":1,"offset":0,"senders":[],"states":[],"outbox":[],"answers":[]}',
  ]);

  const bucket = "KV_tidewell_leases_sums";
  const { config } = yield* Effect.promise(() => raw.streams.info(bucket));
  const lease = yield* Effect.promise(() =>
    raw.streams.getMessage(bucket, { last_by_subj: "$KV.tidewell_leases_sums.lease.0" })
  );
  assert.deepEqual([config.description, anonymous(lease!.string())], [
    '{"v":1,"partitions":1}',
    '{"v":1,"owner":"ID"}',
  ]);
});

natsTest("receipts and places in a queue are read, and their own versions are checked", function* (server) {
  const [host, raw] = [yield* node(server), yield* bare(server)];
  const floor = '{"sequence":5,"since":100,"until":200}';
  const fed = (sequence: number, time: number, v = 1) =>
    `{"v":1,"topic":"add","key":"k","from":{"v":${v},"queue":"q","sequence":${sequence},"time":${time},"floor":${floor}}}`;
  yield* startCounts(host, { sendOnly: true });
  yield* raw.put(
    "tidewell.state.0.counts",
    '{"v":1,"full":true,"part":0,"parts":1}\n{"position":0,"offset":1,"senders":[],"states":[["k",10]],"outbox":[],' +
      '"answers":[],"within":{"v":1,"sender":"s","serial":1},' +
      `"receipts":{"v":1,"queues":[["q",${floor},[6,210]]],"publishers":[]}}`,
  );
  // The first is before the offset, the second below the floor, and the third has a receipt. Only the last is new.
  const events = [fed(9, 230), fed(4, 150), fed(6, 210), fed(7, 220)];
  yield* raw.put("tidewell.log.0.counts", ['{"v":1,"sender":"s","serial":1}', ...events].join("\n"));
  const owner = yield* node(server);
  yield* startCounts(owner);
  assert.equal(yield* countOf(owner), 11);
  yield* raw.put("tidewell.log.0.counts", `{"v":1,"sender":"s","serial":2}\n${fed(8, 225, 2)}`);
  yield* problemOf(owner, /UnknownVersion/);
});
