// What an operator does to a broker. A cell carries on, or fails at once with the cause.
import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import { NatsUnavailable, SettingsMismatch } from "@tidewell/core/cells/nats";
import { numbers, range, reasons, recorder } from "../fixtures.ts";
import { addEach, countOf, LOG, startCounts } from "./counts.ts";
import { bare, detailsOf, MEBIBYTE, natsTest, node, owned, reconfigure, startFails, until } from "./fixtures.ts";
import { Server } from "./server.ts";

const QUEUE = "tidewell_queue_jobs";

natsTest("a waiting publisher goes on when its full queue is made larger", function* (server) {
  const [{ nats, env }, raw] = [yield* node(server), yield* bare(server)];
  yield* env.startCell("out", nats.publisher("jobs", { maxBytes: 2 * MEBIBYTE }));
  for (const _ of range(5)) yield* env.emit("out", "job", "x".repeat(600_000));
  yield* until(detailsOf(env, "out"), ({ retrying }) => retrying);
  yield* raw.change(QUEUE, { max_bytes: 64 * MEBIBYTE });
  yield* env.drain;
  assert.equal((yield* raw.state(QUEUE)).messages, 5);
});

natsTest("running cells accept a changed size across a restart, and a new cell names it", function* (server) {
  const [{ nats, env }, sink] = [yield* node(server), recorder()];
  yield* env.startCell("in", nats.consumer("jobs", yield* env.startCell("sink", sink)));
  yield* env.startCell("out", nats.publisher("jobs"));
  yield* (yield* bare(server)).change(QUEUE, { max_bytes: 8 * MEBIBYTE });
  yield* reconfigure(server, "");
  yield* env.emit("out", "job", 1);
  yield* until(() => sink.seen.length === 1);
  assert.equal((yield* startFails(SettingsMismatch, env.startCell("new", nats.publisher("jobs")))).setting, "maxBytes");
});

natsTest("an event past a lowered limit is a dead letter here, and the next is stored", function* (server) {
  const [host, raw] = [yield* node(server), yield* bare(server)];
  const { nats, env } = host;
  yield* startCounts(host);
  yield* env.startCell("out", nats.publisher("jobs"));
  for (const stream of [QUEUE, LOG]) yield* raw.change(stream, { max_msg_size: 10_000 });
  for (const cell of ["out", "counts"]) {
    yield* env.emitAll(cell, [1, 20_000, 1].map((size) => ({ topic: "add", payload: "x".repeat(size) })));
  }
  yield* env.drain;
  assert.deepEqual([(yield* raw.state(QUEUE)).messages, yield* countOf(host)], [2, 2]);

  yield* raw.change(LOG, { max_msg_size: MEBIBYTE });
  yield* reconfigure(server, "max_payload: 65536");
  yield* addEach(host, 1, "x".repeat(100_000));
  yield* addEach(host, 1);
  assert.equal(yield* countOf(host), 3);
  assert.deepEqual(reasons(env), ["CannotEncode", "CannotEncode", "CannotEncode"]);
});

natsTest("a consumer keeps within the limits that an operator has put on it", function* (server) {
  const [{ nats, env }, raw, sink] = [yield* node(server), yield* bare(server), recorder()];
  yield* env.emitAll(yield* env.startCell("out", nats.publisher("jobs")), numbers(100));
  const limits = { ack_wait: 30e9, max_batch: 7, max_bytes: 4096, max_expires: 5e8, max_ack_pending: 10 };
  yield* Effect.promise(() => raw.consumers.add(QUEUE, { durable_name: "cells", ack_policy: "explicit", ...limits }));
  yield* env.startCell("in", nats.consumer("jobs", yield* env.startCell("sink", sink)));
  yield* until(() => sink.seen.length === 100);
  assert.deepEqual(sink.seen, range(100));
});

const account = (limits: string) => `accounts { A { jetstream { ${limits} }, users [{ user: a, password: a }] } }`;
const LOGIN = { user: "a", password: "a" };

natsTest("a limit of the account or the server fails a start by name", function* () {
  const refusals = [
    [account("max_file: 10MB"), "", /tidewell_queue_jobs.*insufficient storage.*maxBytes/],
    [account("max_streams: 1"), "", /tidewell_dead_jobs.*maximum number of streams/],
    [account(""), "max_file_store: 10MB", /tidewell_queue_jobs.*insufficient storage.*maxBytes/],
  ] as const;
  for (const [config, jetstream, message] of refusals) {
    const { nats, env, close } = yield* node(yield* owned(() => Server.start(config, jetstream)), {}, LOGIN);
    yield* env.startCell("sink", recorder());
    assert.match((yield* startFails(Error, env.startCell("in", nats.consumer("jobs", "sink")))).message, message);
    yield* close;
  }
});

natsTest("a partition waits while its account is full, and then counts exactly", function* (server, { logs }) {
  yield* reconfigure(server, `${account("max_file: 67MB")}\nno_auth_user: a`);
  const [host, raw] = [yield* node(server), yield* bare(server)];
  yield* startCounts(host, { maxBytes: 2 * MEBIBYTE, lease: "1 hour" });
  yield* addEach(host, 2);
  assert.equal(yield* countOf(host), 2);
  yield* Effect.promise(() => raw.streams.add({ name: "filler" }));
  for (const size of [1_000_000, 10_000, 10]) {
    const put = Effect.exit(raw.put("filler", new Uint8Array(size)));
    while (Exit.isSuccess(yield* put));
  }
  yield* host.env.emit("counts", "add");
  yield* until(() => logs.some((line) => line.includes("resource limits exceeded")));
  yield* raw.remove("filler");
  yield* addEach(host, 2);
  assert.equal(yield* countOf(host), 5);
  yield* host.close;
  const next = yield* node(server);
  yield* startCounts(next, { maxBytes: 2 * MEBIBYTE, lease: "1 hour" });
  assert.equal(yield* countOf(next), 5);
});

natsTest("a consumer works under a server's limits for all consumers", function* (server) {
  yield* reconfigure(server, "", "limits { max_ack_pending: 20, max_request_batch: 5 }");
  const [{ nats, env }, sink] = [yield* node(server), recorder()];
  yield* env.startCell("in", nats.consumer("jobs", yield* env.startCell("sink", sink)));
  yield* env.emitAll(yield* env.startCell("out", nats.publisher("jobs")), numbers(100));
  yield* until(() => sink.seen.length === 100);
  assert.deepEqual(sink.seen, range(100));
});

const permit = (permissions: string) =>
  `authorization { users [{ user: a, password: a, permissions { ${permissions} } }] }`;

natsTest("the permissions that the manual lists are enough", function* (server, { logs }) {
  const manual = Deno.readTextFileSync(new URL("../../../docs/nats.md", import.meta.url));
  yield* reconfigure(server, permit(/permissions \{(.*?)\n\}/s.exec(manual)![1] + "\n"));
  const host = yield* node(server, {}, LOGIN);
  const { nats, env } = host;
  yield* startCounts(host);
  yield* env.startCell("in", nats.consumer("jobs", "counts"));
  yield* env.emit(yield* env.startCell("out", nats.publisher("jobs")), "add");
  yield* env.startCell("serve", nats.responder("ask", "out"));
  assert.equal(yield* env.request(yield* env.startCell("ask", nats.requester("ask")), "n?", 0, { timeout: 60_000 }), 1);
  yield* nats.dropDeadLetters("jobs", 1);
  yield* host.close;
  assert.deepEqual(logs, []);
});

natsTest("a missing permission fails a start at once, and names the subject", function* (server) {
  const denials = [
    ["publisher", "publish", "tidewell.queue.jobs"],
    ["publisher", "subscribe", "tidewell.stored.>"],
    ["publisher", "subscribe", "_INBOX.>"],
    ["publisher", "publish", "$JS.API.STREAM.INFO.>"],
    ["consumer", "publish", "$JS.API.CONSUMER.MSG.NEXT.>"],
    ["consumer", "publish", "$JS.ACK.>"],
    ["responder", "subscribe", "tidewell.request.>"],
    ["requester", "subscribe", "tidewell.reply.>"],
    ["partitioned", "publish", "tidewell.log.>"],
    ["partitioned", "publish", "tidewell.state.>"],
    ["partitioned", "publish", "$KV.>"],
    ["partitioned", "publish", "$JS.API.STREAM.MSG.GET.>"],
  ] as const;
  for (const [role, action, subject] of denials) {
    yield* reconfigure(server, permit(`${action} { deny: ["${subject}"] }`));
    const host = yield* node(server, {}, LOGIN);
    const { nats, env, close } = host;
    yield* env.startCell("sink", recorder());
    const start = role === "partitioned"
      ? startCounts(host)
      : role === "publisher" || role === "requester"
      ? env.startCell("it", nats[role]("jobs"))
      : env.startCell("it", nats[role]("jobs", "sink"));
    const { message } = yield* startFails(Error, start);
    assert(/Permissions Violation/.test(message) && message.includes(subject.replace(">", "")), message);
    yield* close;
  }
});

natsTest("an owner that may not add to the checkpoints ends with the cause, and frees its share", function* (server) {
  const users =
    `[{ user: a, password: a, permissions { publish { deny: "tidewell.state.>" } } }, { user: b, password: b }]`;
  yield* reconfigure(server, `authorization { users ${users} }`);
  const [denied, allowed] = [yield* node(server, {}, LOGIN), yield* node(server, {}, { user: "b", password: "b" })];
  yield* startCounts(allowed, { partitions: 2, lease: 1000 });
  yield* until(detailsOf(allowed.env, "counts"), ({ owned }) => owned[1]?.status === "running");
  yield* startCounts(denied, { partitions: 2, lease: 1000 });
  assert.match(
    Deno.inspect(yield* Effect.flip(denied.env.wait)),
    /Permissions Violation for Publish to "tidewell.state/,
  );
  yield* addEach(allowed, 1);
  assert.equal(yield* countOf(allowed), 1);
});

natsTest("cells carry on when a permission is taken away and given back", function* (server, { logs }) {
  yield* reconfigure(server, permit(""));
  const [host, sink] = [yield* node(server, {}, { ...LOGIN, timeout: "3 seconds" }), recorder()];
  const { nats, env } = host;
  yield* env.startCell("in", nats.consumer("jobs", yield* env.startCell("sink", sink)));
  yield* env.startCell("out", nats.publisher("jobs"));
  yield* startCounts(host);
  yield* env.startCell("serve", nats.responder("ask", "counts"));
  yield* env.startCell("ask", nats.requester("ask"));
  server.reload(permit('publish { deny: [">"] }, subscribe { deny: [">"] }'));
  yield* until(() => logs.some((line) => line.includes("Permissions Violation")));
  for (const cell of ["out", "counts"]) yield* env.emit(cell, "add", 1);
  server.reload(permit(""));
  yield* until(() => sink.seen.length > 0);
  yield* env.drain;
  const answer = Effect.orElseSucceed(env.request("ask", "count?", 0, { timeout: 1000 }), () => undefined);
  assert.equal(yield* until(answer), 1);
});

natsTest("processes that start together on one server share each stream", function* (server) {
  const hosts = yield* Effect.replicateEffect(node(server), 6);
  yield* Effect.forEach(hosts, (host) => startCounts(host, { partitions: 16 }), { concurrency: "unbounded" });
  for (const host of hosts) yield* addEach(host, 2);
  assert.equal(yield* countOf(hosts[0]), 12);
});

natsTest("a frozen server is left, and calls fail until it is back", function* (server) {
  const { nats, env } = yield* node(server, {}, { timeout: "1 second" });
  yield* env.startCell("out", nats.publisher("jobs"));
  server.signal("SIGSTOP");
  yield* env.emit("out", "job");
  yield* until(() => !nats.connected);
  assert((yield* Effect.flip(nats.deadLetters("jobs"))) instanceof NatsUnavailable);
  server.signal("SIGCONT");
  yield* env.drain;
  assert.equal((yield* (yield* bare(server)).state(QUEUE)).messages, 1);
});
