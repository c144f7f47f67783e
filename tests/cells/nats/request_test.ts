import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import * as Option from "effect/Option";
import * as Tracer from "effect/Tracer";
import { type Behavior, CellTimeout, InvalidResponseEvent } from "@tidewell/core/cells";
import { CannotEncode, NatsUnavailable, NoResponder, RemoteFailure } from "@tidewell/core/cells/nats";
import { failsWith } from "../../support/harness.ts";
import { gated, range, reasons, recorder } from "../fixtures.ts";
import { bare, detailsOf, natsTest, node, until } from "./fixtures.ts";
import tally from "./tally.ts";

const patient = { timeout: "1 minute" } as const;

const oracle: Behavior = {
  process(event) {
    if (event.topic === "throw?") throw new RangeError("too far");
    if (event.topic === "fail?") return event.fail({ code: 7n });
    if (event.topic !== "never?") event.respond(event.topic === "class?" ? new URL("a:b") : event.payload);
  },
};

natsTest("a request crosses to another process, and its answer or failure comes back", function* (server) {
  const [a, b] = [yield* node(server), yield* node(server)];
  const ask = yield* a.env.startCell("ask", a.nats.requester("the oracle"));
  yield* failsWith(NoResponder, a.env.request(ask, "echo?", 1, patient));
  yield* b.env.startCell("serve", b.nats.responder("the oracle", yield* b.env.startCell("oracle", oracle)));
  const request = (topic: string, payload?: unknown) => a.env.request(ask, topic, payload, patient);

  const value = new Map([[new Date(5), [undefined, NaN]]]);
  assert.deepEqual(yield* request("echo?", value), value);
  assert.equal(yield* request("echo?"), undefined);
  assert.deepEqual(yield* Effect.flip(request("fail?")), { code: 7n });
  const thrown = yield* failsWith(RemoteFailure, request("throw?"));
  assert.deepEqual([thrown.remoteName, thrown.remoteMessage], ["RangeError", "too far"]);
  assert.equal((yield* failsWith(RemoteFailure, request("class?"))).remoteName, "CannotEncode");
  yield* failsWith(CannotEncode, request("echo?", Symbol()));
  yield* a.env.emit(ask, "no request");
  yield* a.env.drain;
  assert.deepEqual(reasons(a.env), ["CannotEncode", "NoRequest"]);

  yield* b.env.stopCell("serve");
  yield* b.close;
  yield* failsWith(NoResponder, request("echo?"));
});

natsTest("an unanswered request is forgotten, and an unreadable answer is named", function* (server) {
  const [{ nats, env }, raw] = [yield* node(server), yield* bare(server)];
  yield* env.startCell("serve", nats.responder("oracle", yield* env.startCell("oracle", oracle)));
  yield* env.startCell("ask", nats.requester("oracle", { replyTimeout: 50 }));
  assert.equal((yield* failsWith(CellTimeout, env.request("ask", "never?", 0, patient))).timeout, 50);
  assert.equal((yield* detailsOf(env, "ask")).open, 0);

  raw.socket.subscribe("tidewell.request.noise", { callback: (_, message) => void message.respond("<html>") });
  yield* Effect.promise(() => raw.socket.flush());
  yield* env.startCell("noise", nats.requester("noise"));
  yield* failsWith(InvalidResponseEvent, env.request("noise", "echo?", 0, patient));
});

natsTest("a request whose caller has given up no longer counts as open", function* (server) {
  const { nats, env } = yield* node(server);
  yield* env.startCell("serve", nats.responder("oracle", yield* env.startCell("oracle", oracle)));
  yield* env.startCell("ask", nats.requester("oracle"));
  yield* failsWith(CellTimeout, env.request("ask", "never?", 0, { timeout: 20 }));
  const caller = yield* Effect.forkChild(env.request("ask", "never?", 0, patient), { startImmediately: true });
  assert.equal((yield* detailsOf(env, "ask")).open, 1);
  yield* Fiber.interrupt(caller);
  assert.equal((yield* detailsOf(env, "ask")).open, 0);
});

natsTest("a responder whose cell is stuck refuses what it has no room for", function* (server) {
  const [{ nats, env }, work] = [yield* node(server), gated()];
  yield* env.startCell("serve", nats.responder("slow", yield* env.startCell("work", work, { capacity: 1 })));
  yield* env.startCell("ask", nats.requester("slow"));
  const asking = Effect.forEach(range(1100), (n) => env.request("ask", "n?", n, patient), { concurrency: "unbounded" });
  assert.equal((yield* failsWith(RemoteFailure, asking)).remoteName, "MailboxFull");
  assert((yield* detailsOf(env, "serve")).waiting <= 1024);
  yield* work.open;
});

natsTest("requests fail at once during an outage, and do not end the cell", function* (server) {
  const { nats, env } = yield* node(server);
  yield* env.startCell("serve", nats.responder("oracle", yield* env.startCell("oracle", oracle)));
  yield* env.startCell("ask", nats.requester("oracle"));
  yield* Effect.promise(() => server.kill());
  yield* until(() => !nats.connected);
  for (const n of range(30)) yield* failsWith(NatsUnavailable, env.request("ask", "echo?", n));
  yield* Effect.promise(() => server.resume());
  yield* until(() => nats.connected);
  assert.equal(yield* env.request("ask", "echo?", 1, patient), 1);
});

natsTest("a request through a queue is answered by the cell that consumes it, and is tried once", function* (server) {
  const { nats, env } = yield* node(server);
  yield* env.startCell("in", nats.consumer("jobs", yield* env.startCell("oracle", oracle)));
  yield* env.startCell("out", nats.publisher("jobs"));
  assert.equal(yield* env.request("out", "echo?", 5, patient), 5);
  yield* failsWith(RemoteFailure, env.request("out", "throw?", 0, patient));
  const [letter] = yield* until(nats.deadLetters("jobs"), ({ length }) => length > 0);
  assert.equal(letter.attempts, 1);
});

natsTest("one trace follows an event through a request, a queue and a partition", function* (server) {
  const spans: Tracer.Span[] = [];
  const tracer = Tracer.make({ span: (options) => spans[spans.push(new Tracer.NativeSpan(options)) - 1] });
  yield* Effect.withTracer(tracer)(Effect.gen(function* () {
    const [a, b, end] = [yield* node(server, { trace: true }), yield* node(server, { trace: true }), recorder()];
    yield* b.env.startCell("out", b.nats.publisher("jobs"));
    yield* b.env.startCell("desk", { process: (event, { send }) => event.respond(send("out", "add", event.payload)) });
    yield* b.env.startCell("serve", b.nats.responder("desk", "desk"));
    yield* a.env.startCell("end", end);
    const options = { key: () => "k", partitions: 1, subscribers: ["end"] };
    yield* a.env.startCell(
      "in",
      a.nats.consumer("jobs", yield* a.env.startCell("sum", a.nats.partitioned("sum", tally, options))),
    );
    yield* a.env.startCell("ask", a.nats.requester("desk"));
    yield* Effect.withSpan(a.env.request("ask", "order?", { key: "k", amount: 1 }, patient), "root");
    yield* until(() => end.seen.length === 1);

    // An environment that does not trace makes no span for a traced event.
    const c = yield* node(server);
    yield* c.env.startCell("serve", c.nats.responder("quiet", yield* c.env.startCell("quiet", oracle)));
    yield* a.env.startCell("ask quiet", a.nats.requester("quiet"));
    yield* Effect.withSpan(a.env.request("ask quiet", "echo?", 0, patient), "second root");
  }));
  const chain = ["root", "cell ask", "cell desk", "cell out", "cell sum", "cell sum", "cell end"];
  assert.deepEqual(spans.map(({ name }) => name), [...chain, "second root", "cell ask quiet"]);
  for (const index of range(chain.length).slice(1)) {
    assert.equal(Option.getOrThrow(spans[index].parent).spanId, spans[index - 1].spanId, spans[index].name);
    assert.equal(spans[index].traceId, spans[0].traceId);
    assert.equal(spans[index].status._tag, "Ended");
  }
});
