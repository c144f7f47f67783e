import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { z } from "zod";
import { type CellEvent, InvalidId } from "@tidewell/core/cells";
import { Nats, SettingsMismatch } from "@tidewell/core/cells/nats";
import { Scene } from "@tidewell/core/scene";
import { startRelay } from "../../support/relay.ts";
import { balanced, cellOf, gated, ignore, numbers, range, reasons, recorder } from "../fixtures.ts";
import { bare, confirmationBy, detailsOf, natsTest, node, owned, startFails, until } from "./fixtures.ts";

const QUEUE = "tidewell_queue_jobs";

natsTest("a queue keeps events until a consumer has them, in order, and is then empty", function* (server) {
  const [a, b, raw] = [yield* node(server), yield* node(server), yield* bare(server)];
  yield* a.env.emitAll(yield* a.env.startCell("out", a.nats.publisher("jobs")), numbers(2000));
  yield* a.env.drain;
  assert.deepEqual(yield* balanced(a.env), { processed: 2000, deadLetters: 0 });
  assert.equal((yield* raw.state(QUEUE)).messages, 2000);

  const work = recorder();
  yield* b.env.startCell("in", b.nats.consumer("jobs", yield* b.env.startCell("work", work)));
  yield* until(raw.state(QUEUE), ({ messages }) => messages === 0);
  assert.deepEqual(work.seen, range(2000));
});

natsTest("a slow cell slows its consumer, gets no event twice, and has none acknowledged early", function* (server) {
  const [{ nats, env }, raw, work] = [yield* node(server), yield* bare(server), gated()];
  yield* env.emitAll(yield* env.startCell("out", nats.publisher("jobs")), numbers(100));
  yield* env.drain;
  yield* env.startCell("work", work, { capacity: 4, emitTimeout: 20 });
  yield* env.startCell("in", nats.consumer("jobs", "work", { window: 10, ackTimeout: "3 seconds" }));
  let signsOfLife = 0;
  raw.socket.subscribe("$JS.ACK.>", { callback: (_, message) => void (message.string() === "+WPI" && signsOfLife++) });
  yield* until(() => signsOfLife >= 40);
  assert.equal((yield* cellOf(env, "work")).depth, 4);
  assert.deepEqual(yield* detailsOf(env, "in"), {
    connected: true,
    queue: "jobs",
    into: "work",
    held: 10,
    lag: 90,
    buried: 0,
  });
  assert.equal((yield* raw.state(QUEUE)).messages, 100);
  yield* work.open;
  yield* until(raw.state(QUEUE), ({ messages }) => messages === 0);
  assert.deepEqual(work.seen, range(100));
});

natsTest("what a stopped consumer has not processed goes to the next, under the same ids", function* (server) {
  const [a, b] = [yield* node(server, { stopTimeout: 500 }), yield* node(server)];
  const [before, after]: Array<Array<[number, unknown]>> = [[], []];
  yield* b.env.emitAll(yield* b.env.startCell("out", b.nats.publisher("jobs")), numbers(20));
  const stuck = { process: (event: CellEvent) => (before.push([event.payload, Nats.eventId(event)]), Effect.never) };
  const options = { attempts: 1, ackTimeout: "2 seconds" } as const;
  yield* a.env.startCell(
    "in",
    a.nats.consumer("jobs", yield* a.env.startCell("work", stuck, { capacity: 2 }), options),
  );
  yield* until(detailsOf(a.env, "in"), ({ held }) => held === 20);
  yield* a.close;

  yield* b.env.startCell("work", { process: (event) => after.push([event.payload, Nats.eventId(event)]) });
  yield* b.env.startCell("in", b.nats.consumer("jobs", "work", options));
  yield* until(() => new Map(after).size === 20);
  assert.equal(typeof before[0][1], "string");
  assert.equal(new Map(after).get(0), before[0][1]);
  assert.deepEqual(yield* b.nats.deadLetters("jobs"), []);
});

natsTest("events that keep failing, fail a schema or cannot be read become dead letters", function* (server) {
  const [{ nats, env }, raw] = [yield* node(server), yield* bare(server)];
  const tries: unknown[] = [];
  const process = ({ payload }: CellEvent) => {
    tries.push(payload);
    if (payload === 1 || (payload === 2 && tries.indexOf(2) === tries.length - 1)) throw new Error("no\ngood");
  };
  yield* env.startCell("work", { process }, { schemas: { n: z.number() } });
  yield* env.startCell("in", nats.consumer("jobs", "work", { retryDelay: 10 }));
  yield* raw.put("tidewell.queue.jobs", new Uint8Array([0xff, 10, 1]));
  yield* env.startCell("out", nats.publisher("jobs"));
  yield* env.emitAll("out", [...numbers(3), { topic: "n", payload: "text" }]);
  yield* env.drain;
  yield* until(raw.state(QUEUE), ({ messages }) => messages === 0);

  assert.deepEqual(tries.toSorted(), [0, 1, 1, 1, 2, 2]);
  const letters = yield* nats.deadLetters("jobs");
  const found = (payload: unknown) => letters.find(({ event }) => event?.payload === payload)!;
  assert.equal(letters.length, 3);
  assert.deepEqual([found(1).reason, found(1).attempts, found(1).cell], ["Error: no\\ngood", 3, "work"]);
  assert.match(found("text").reason, /^InvalidPayload/);
  assert.match(found(undefined).reason, /^CannotDecode/);
  assert.deepEqual(found(undefined).data, new Uint8Array([0xff, 10, 1]));

  yield* nats.dropDeadLetters("jobs", letters[1].sequence);
  assert.deepEqual(yield* nats.deadLetters("jobs"), [letters[2]]);
  assert.deepEqual(yield* nats.deadLetters("no such name"), []);
});

natsTest("an event of an unknown version stays in the queue, and the others pass", function* (server, { logs }) {
  const [{ nats, env }, raw, work] = [yield* node(server), yield* bare(server), recorder()];
  yield* env.startCell("in", nats.consumer("jobs", yield* env.startCell("work", work), { attempts: 1 }));
  yield* raw.put("tidewell.queue.jobs", '{"v":2,"topic":"n"}');
  yield* raw.put("tidewell.queue.jobs", '{"v":1,"topic":"n","payload":7}');
  yield* until(raw.state(QUEUE), ({ messages }) => messages === 1);
  assert.deepEqual(work.seen, [7]);
  assert.equal(yield* raw.text(QUEUE, 1), '{"v":2,"topic":"n"}');
  assert.deepEqual(yield* nats.deadLetters("jobs"), []);
  assert.match(logs.join(), /UnknownVersion/);
});

natsTest("an event that cannot cross is a dead letter here, and the next is published", function* (server) {
  const [{ nats, env }, raw] = [yield* node(server), yield* bare(server)];
  const out = yield* env.startCell("out", nats.publisher("jobs"));
  yield* env.emit(out, "n", { call: () => {} });
  yield* env.emit(out, "n", "ü".repeat(600_000));
  yield* env.emit(out, "n", 1, { scene: yield* Scene.start() });
  yield* env.emit(out, "n", "x".repeat(1_000_000));
  yield* env.drain;
  assert.deepEqual(reasons(env), ["CannotEncode", "CannotEncode", "CannotEncode"]);
  assert.equal((yield* raw.state(QUEUE)).messages, 1);
});

natsTest("a full queue makes its publisher wait, and drops nothing", function* (server) {
  const [{ nats, env }, work, maxBytes] = [yield* node(server), recorder(), 2 ** 21];
  yield* env.startCell("out", nats.publisher("jobs", { maxBytes, window: 1 }));
  yield* env.emitAll("out", range(30).map((n) => ({ topic: "n", payload: [n, "x".repeat(100_000)] })));
  yield* until(detailsOf(env, "out"), ({ retrying }) => retrying);
  assert.equal((yield* cellOf(env, "out")).pending, 10);
  yield* env.startCell("in", nats.consumer("jobs", yield* env.startCell("work", work), { maxBytes }));
  yield* until(() => work.seen.length === 30);
  assert.deepEqual(work.seen.map(([n]) => n), range(30));
});

natsTest("a publisher stores each event once and in order, through a lost reply and a crash", function* (server) {
  const relay = yield* owned(() => startRelay(server));
  const [{ nats, env }, work] = [yield* node(relay), recorder()];
  const out = yield* env.startCell("out", nats.publisher("jobs"), { capacity: 2000 });
  relay.at('"payload":300', "lose the answer", confirmationBy(QUEUE));
  yield* env.emitAll(out, numbers(1000));
  yield* env.drain;
  assert.equal(relay.lost, 1);
  yield* env.emitAll(out, numbers(2000).slice(1000));
  yield* Effect.promise(() => server.kill());
  yield* until(() => !nats.connected);
  yield* Effect.promise(() => server.resume());
  yield* env.drain;
  assert.equal((yield* (yield* bare(server)).state(QUEUE)).messages, 2000);
  yield* env.startCell("in", nats.consumer("jobs", yield* env.startCell("work", work)));
  yield* until(() => work.seen.length >= 2000);
  assert.deepEqual(work.seen, range(2000));
});

natsTest("a publisher and a consumer make a queue again that has been deleted", function* (server) {
  const [{ nats, env }, raw, work] = [yield* node(server), yield* bare(server), recorder()];
  yield* env.startCell("out", nats.publisher("jobs"));
  yield* env.startCell("in", nats.consumer("jobs", yield* env.startCell("work", work)));
  yield* Effect.promise(() => raw.streams.delete(QUEUE));
  yield* env.emitAll("out", numbers(3));
  yield* until(() => work.seen.length >= 3);
  assert.deepEqual(work.seen, range(3));
});

natsTest("a stop during an outage reports what was not stored", function* (server) {
  const { nats, env, close } = yield* node(server, { stopTimeout: 300 });
  const out = yield* env.startCell("out", nats.publisher("jobs"));
  yield* env.startCell("in", nats.consumer("jobs", yield* env.startCell("work", ignore)));
  yield* Effect.promise(() => server.kill());
  yield* env.emitAll(out, numbers(5));
  yield* close;
  assert.deepEqual(yield* balanced(env), { processed: 0, deadLetters: 5 });
});

natsTest("an event that is consumed and published again is not mistaken for a repeat", function* (server) {
  const { nats, env } = yield* node(server);
  let laps = 0;
  yield* env.startCell("out", nats.publisher("jobs"));
  yield* env.startCell("work", { process: (event, { sendEvent }) => ++laps < 5 && sendEvent("out", event) });
  yield* env.startCell("in", nats.consumer("jobs", "work"));
  yield* env.emit("out", "lap");
  assert.equal(yield* until(() => laps, (laps) => laps >= 5), 5);
});

natsTest("names that a subject cannot hold, or that differ only in case, are queues of their own", function* (server) {
  const { nats, env } = yield* node(server);
  const names = ["a", "A", "_41", "a.b", "a.*", ">", "a b\r\nPUB", "../ü/😀"];
  const seen: string[][] = [];
  for (const name of names) {
    yield* env.startCell(`work ${name}`, { process: ({ payload }) => seen.push([name, payload]) });
    yield* env.startCell(`in ${name}`, nats.consumer(name, `work ${name}`));
  }
  for (const name of names) yield* env.emit(yield* env.startCell(`out ${name}`, nats.publisher(name)), "n", name);
  yield* until(() => seen.length >= names.length);
  assert.deepEqual(seen.toSorted(), names.map((name) => [name, name]).toSorted());
});

natsTest("settings that differ between processes, and an unknown cell, are refused by name", function* (server) {
  const { nats, env } = yield* node(server);
  yield* env.startCell("in", nats.consumer("jobs", yield* env.startCell("work", ignore)));
  const size = yield* startFails(SettingsMismatch, env.startCell("x", nats.publisher("jobs", { maxBytes: 2 ** 22 })));
  assert.deepEqual([size.stream, size.setting, size.ours, size.stored], [QUEUE, "maxBytes", 2 ** 22, 2 ** 28]);
  const time = yield* startFails(
    SettingsMismatch,
    env.startCell("x", nats.consumer("jobs", "work", { ackTimeout: 9 })),
  );
  assert.equal(time.setting, "ackTimeout");
  yield* startFails(InvalidId, env.startCell("x", nats.consumer("jobs", "nobody")));
  assert.throws(() => nats.publisher(""), { name: "InvalidOption", option: "queue" });
  assert.throws(() => nats.consumer("jobs", "work", { attempts: 0 }), { name: "InvalidOption", option: "attempts" });
});
