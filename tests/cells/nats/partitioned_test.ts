import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import type { CellEvent, Environment, Untyped } from "@tidewell/core/cells";
import {
  type DurableBehavior,
  Nats,
  type PartitionedOptions,
  RemoteFailure,
  SettingsMismatch,
} from "@tidewell/core/cells/nats";
import { failsWith } from "../../support/harness.ts";
import { startRelay } from "../../support/relay.ts";
import { range, reasons, recorder } from "../fixtures.ts";
import { bare, confirmationBy, detailsOf, natsTest, node, owned, startFails, until } from "./fixtures.ts";

const [LOG, STATE] = ["tidewell_log_0_lists", "tidewell_state_0_lists"];

/** Keeps a list of items for each key, and emits each item. `after` runs when both have happened. */
const lists = (after?: DurableBehavior["process"]) => (): DurableBehavior => {
  let items: unknown[] = [];
  return {
    process(event, context) {
      if (event.topic === "items?") return event.respond(items);
      if (event.topic === "size?") return event.respond(items.join("").length);
      if (event.topic === "clear") return void (items = []);
      items.push(event.payload.item);
      context.emit("added", event.payload.item);
      return after?.(event, context);
    },
    save: () => items.length > 0 ? items : undefined,
    restore: (saved: unknown[]) => items = saved,
  };
};

const options = (more?: Partial<PartitionedOptions>): PartitionedOptions => {
  return { key: ({ payload }) => payload.key, partitions: 1, retryDelay: 5, ...more };
};

/** A process with the cell `lists`, and a subscriber that keeps what it emits. */
const host = (server: { url: string }, more?: Partial<PartitionedOptions>, behavior = lists()) =>
  Effect.gen(function* () {
    const [it, output] = [yield* node(server), recorder()];
    yield* it.env.startCell("output", output);
    yield* it.env.startCell(
      "lists",
      it.nats.partitioned("lists", behavior, options({ subscribers: ["output"], ...more })),
    );
    return { ...it, output: output.seen };
  });

const add = (env: Environment, items: unknown[], key = "k") =>
  env.emitAll("lists", items.map((item) => ({ topic: "add", payload: { key, item } })));
const ask = (env: Environment, topic = "items?", key = "k") =>
  env.request("lists", topic, { key }, { timeout: "1 minute" });
const ownedBy = (env: Environment) => Effect.map(detailsOf(env, "lists"), (it): Untyped[] => it.owned);
const problem = (env: Environment) => Effect.map(until(ownedBy(env), ([it]) => it?.problem), ([it]) => it.problem);

natsTest("processes share the partitions evenly, and one that stops hands its share over", function* (server) {
  // No lease can run out within this test, so each handover is a release.
  const more = { partitions: 5, lease: "1 hour" } as const;
  const [a, b] = [yield* host(server, more), yield* host(server, more)];
  const shares = Effect.map(Effect.all([ownedBy(a.env), ownedBy(b.env)]), (all) => all.map((it) => it.length).sort());
  yield* until(shares, (it) => it.join() === "2,3");
  for (const n of range(40)) yield* add(n % 2 ? a.env : b.env, range(5), `key ${n}`);
  yield* until(() => a.output.length + b.output.length === 200);
  assert(a.output.length > 0 && b.output.length > 0);
  yield* a.close;
  for (const n of range(40)) assert.deepEqual(yield* ask(b.env, "items?", `key ${n}`), range(5));
  assert.equal(a.output.length + b.output.length, 200);

  const details = yield* until(detailsOf(b.env, "lists"), ({ owned, lag }) => owned.length === 5 && lag === 0);
  assert.deepEqual([details.name, details.partitions, details.members], ["lists", 5, 1]);
  assert.equal(details.owned.reduce((sum: number, it: Untyped) => sum + it.keys, 0), 40);
  assert(details.owned.every((it: Untyped, index: number) => it.partition === index && it.position > 0));
});

natsTest(
  "a failed event leaves no trace in the state or the output, and a poison event is set aside",
  function* (server) {
    const tries: unknown[] = [];
    const behavior = lists(({ payload, payload: { item } }, context) => {
      payload.item = "spoilt";
      tries.push(item);
      if (item === "poison" || (item === "flaky" && tries.at(-2) !== "flaky")) throw new Error(`${item}!`);
      if (item === "hangs") return Effect.never;
      if (item === "timer") context.after(1, () => {});
      if (item === "function") context.emit("added", () => {});
    });
    const { nats, env, output } = yield* host(server, { timeout: 20, attempts: 2 }, behavior);
    yield* add(env, ["a", "poison", "flaky", "hangs", "timer", "function", "b"]);
    assert.deepEqual(yield* ask(env), ["a", "flaky", "b"]);
    yield* until(() => output.length >= 3);
    assert.deepEqual(output, ["a", "flaky", "b"]);

    const request = env.request("lists", "add", { key: "k", item: "poison" }, { timeout: "1 minute" });
    assert.equal((yield* failsWith(RemoteFailure, request)).remoteMessage, "poison!");
    assert.deepEqual(
      (yield* nats.deadLetters("lists")).map(({ reason, attempts }) => [reason.split(":")[0], attempts]),
      [
        ["Error", 2],
        ["CellTimeout", 2],
        ["NotDurable", 2],
        ["CannotEncode", 2],
        ["Error", 1],
      ],
    );
  },
);

natsTest("an event or a checkpoint whose confirmation is lost counts once", function* (server) {
  const [relay, raw] = [yield* owned(() => startRelay(server)), yield* bare(server)];
  const { env, output } = yield* host(relay);
  yield* ask(env);
  relay.at('"item":"first"', "lose the answer", confirmationBy(LOG));
  yield* add(env, ["first"]);
  assert.deepEqual(yield* ask(env), ["first"]);
  const entries = yield* Effect.forEach([2, 3], (seq) => raw.text(LOG, seq));
  assert(entries[0].includes("first") && entries[1] === entries[0], "the entry was stored twice");

  relay.at('["first","second"]', "lose the answer", confirmationBy(STATE));
  yield* add(env, ["second"]);
  assert.deepEqual(yield* ask(env), ["first", "second"]);
  assert.equal(relay.lost, 2);
  assert.deepEqual([...new Set(output)], ["first", "second"]);
});

natsTest(
  "what a subscriber had not processed is emitted by the successor, as it was and under its id",
  function* (server) {
    const [first, second]: unknown[][] = [[], []];
    const note = (into: unknown[], event: CellEvent) => into.push([Nats.eventId(event), event.payload]);
    const behavior = lists((_event, { emit }) => emit("luck", Math.random()));
    const start = (stopTimeout: number, process: (event: CellEvent) => Effect.Effect<void>) =>
      Effect.tap(node(server, { stopTimeout }), ({ nats, env }) =>
        Effect.andThen(
          env.startCell("output", { process }),
          env.startCell("lists", nats.partitioned("lists", behavior, options({ subscribers: ["output"] }))),
        ));
    const a = yield* start(1500, (event) => note(first, event) === 2 ? Effect.never : Effect.void);
    yield* add(a.env, ["item"]);
    yield* until(() => first.length === 2);
    yield* a.close;
    const b = yield* start(20_000, (event) => (note(second, event), Effect.void));
    assert.deepEqual(yield* ask(b.env), ["item"]);
    assert.deepEqual(second.at(-1), first[1]);
  },
);

natsTest(
  "an emitted event that a subscriber keeps failing on is set aside, and others get it once",
  function* (server) {
    const { nats, env, output } = yield* host(server, {}, lists((_event, { send }) => send("direct", "sent", 1)));
    const direct = recorder();
    yield* env.startCell("direct", direct);
    yield* env.subscribe("lists", yield* env.startCell("bad", { process: () => Effect.fail("never") }));
    yield* add(env, ["item"]);
    const [letter] = yield* until(nats.deadLetters("lists"), ({ length }) => length > 0);
    assert.deepEqual([letter.cell, letter.attempts, letter.event], ["bad", 3, { topic: "added", payload: "item" }]);
    assert.deepEqual([output, direct.seen], [["item"], [1]]);
  },
);

natsTest("an event that a queue delivers twice changes the state once", function* (server) {
  const { nats, env } = yield* host(server);
  const twice = (event: CellEvent, { emitEvent }: Untyped) => [emitEvent(event), emitEvent(event)];
  yield* env.subscribe(yield* env.startCell("twice", { process: twice }), "lists");
  yield* env.startCell("in", nats.consumer("items", "twice"));
  yield* env.startCell("out", nats.publisher("items"));
  for (const item of [1, 2]) yield* env.emit("out", "add", { key: "k", item });
  assert.deepEqual(yield* env.request("out", "items?", { key: "k" }, { timeout: "1 minute" }), [1, 2]);
});

natsTest(
  "state past the size of a message is saved in parts, and half a checkpoint counts for nothing",
  function* (server) {
    const [a, raw] = [yield* host(server), yield* bare(server)];
    yield* add(a.env, range(4).map(() => "é".repeat(400_000)));
    assert.equal(yield* ask(a.env, "size?"), 1_600_000);
    yield* a.close;
    yield* raw.put("tidewell.state.0.lists", '{"v":1,"full":true,"part":0,"parts":2}\n{"position":99,"off');
    for (const size of [1_600_001, 1_600_002]) {
      const b = yield* host(server);
      yield* add(b.env, ["x"]);
      assert.equal(yield* ask(b.env, "size?"), size);
      yield* b.close;
    }
  },
);

natsTest("an event that would pass maxStateBytes fails, and a key that saves nothing is forgotten", function* (server) {
  const { nats, env } = yield* host(server, { maxStateBytes: 100, attempts: 1 });
  yield* add(env, ["x".repeat(60)]);
  yield* add(env, ["y".repeat(60)], "other");
  assert.equal(yield* ask(env, "size?"), 60);
  assert.match((yield* nats.deadLetters("lists"))[0].reason, /maxStateBytes of 100/);
  yield* env.emit("lists", "clear", { key: "k" });
  yield* until(ownedBy(env), ([{ keys, bytes }]) => keys === 0 && bytes === 0);
  yield* env.emit("lists", "add", { key: {} });
  yield* env.drain;
  assert.deepEqual(reasons(env), ["InvalidOption"]);
});

natsTest("the streams stay bounded, and a full log makes senders wait", function* (server) {
  const [raw, maxBytes] = [yield* bare(server), 2 ** 21];
  const sender = yield* host(server, { maxBytes, sendOnly: true });
  for (const n of range(100)) {
    yield* add(sender.env, [[n, "x".repeat(100_000)]]);
    yield* sender.env.emit("lists", "clear", { key: "k" });
  }
  yield* until(raw.state(LOG), ({ bytes }) => bytes > maxBytes - 110_000);
  const { env, output } = yield* host(server, { maxBytes });
  yield* until(() => output.length >= 100);
  assert.deepEqual(output.map(([n]) => n), range(100));
  for (const _ of range(10)) yield* ask(env);
  assert((yield* raw.state(LOG)).bytes < maxBytes / 4);
  assert((yield* raw.state(STATE)).bytes < 2 * maxBytes);
  assert((yield* raw.state(STATE)).first_seq > 1);
});

natsTest("instances are bounded, and each that was made is ended with what it acquired", function* (server) {
  const live = { instances: 0, resources: 0, most: 0 };
  const behavior = (): DurableBehavior => ({
    ...lists()(),
    init() {
      live.most = Math.max(live.most, ++live.instances);
      return Effect.acquireRelease(Effect.sync(() => live.resources++), () => Effect.sync(() => live.resources--));
    },
    terminate: () => live.instances--,
  });
  const { env, close } = yield* host(server, {}, behavior);
  for (const n of range(1500)) yield* add(env, [n], `key ${n}`);
  assert.deepEqual(yield* ask(env, "items?", "key 0"), [0]);
  yield* close;
  assert.deepEqual(live, { instances: 0, resources: 0, most: 1024 });
});

natsTest("a checkpoint of an unknown version stops its partition, and is left untouched", function* (server) {
  const [sender, raw] = [yield* host(server, { sendOnly: true }), yield* bare(server)];
  yield* raw.put("tidewell.state.0.lists", '{"v":2}\nwhatever');
  yield* add(sender.env, [1]);
  yield* sender.env.drain;
  const { env, output, close } = yield* host(server);
  assert.match(yield* problem(env), /UnknownVersion: The checkpoint has the format version 2/);
  yield* close;
  assert.deepEqual([(yield* raw.state(STATE)).last_seq, (yield* raw.state(LOG)).messages, output], [1, 1, []]);
  assert.equal(yield* raw.text(STATE, 1), '{"v":2}\nwhatever');
});

natsTest("a partition passes what is unreadable, and waits before an event of an unknown version", function* (server) {
  const [{ nats, env, output }, raw] = [yield* host(server), yield* bare(server)];
  const event = (v: number, item: number) => JSON.stringify({ v, topic: "add", key: "k", payload: { item } });
  yield* raw.put("tidewell.log.0.lists", "garbage");
  yield* raw.put(
    "tidewell.log.0.lists",
    `{"v":1,"sender":"s","serial":1}\n${event(1, 1)}\n[\n${event(2, 2)}\n${event(1, 3)}`,
  );
  assert.match(yield* problem(env), /UnknownVersion: The event/);
  assert.deepEqual(output, [1]);
  assert.deepEqual((yield* nats.deadLetters("lists")).map(({ data }) => new TextDecoder().decode(data)), [
    "garbage",
    "[",
  ]);
  assert.equal((yield* ownedBy(env))[0].lag, 1);
});

natsTest("a log that has lost events stops its partition, which skips nothing in silence", function* (server) {
  const [sender, raw] = [yield* host(server, { sendOnly: true }), yield* bare(server)];
  for (const item of [1, 2]) yield* Effect.andThen(add(sender.env, [item]), sender.env.drain);
  yield* Effect.promise(() => raw.streams.purge(LOG, { seq: 2 }));
  const { env, output } = yield* host(server);
  assert.match(yield* problem(env), /EventsMissing/);
  assert.deepEqual(output, []);
});

natsTest("another number of partitions, lease or size is refused by name", function* (server) {
  const { nats, env } = yield* host(server, { partitions: 2 });
  for (const [setting, value] of [["partitions", 3], ["lease", 9000], ["maxBytes", 2 ** 22]] as const) {
    const start = env.startCell(
      "other",
      nats.partitioned("lists", lists(), options({ partitions: 2, [setting]: value })),
    );
    const mismatch = yield* startFails(SettingsMismatch, start);
    assert.deepEqual([mismatch.setting, mismatch.ours], [setting, value]);
  }
  assert.throws(() => nats.partitioned("lists", lists(), options({ lease: 10 })), { option: "lease" });
});

natsTest("a restart of the environment or of the connection keeps the state", function* (server) {
  const { nats, env, output } = yield* host(server);
  yield* add(env, [1]);
  yield* env.restart;
  yield* add(env, [2]);
  assert.deepEqual(yield* ask(env), [1, 2]);
  yield* nats.restart;
  yield* add(env, [3]);
  assert.deepEqual(yield* ask(env), [1, 2, 3]);
  yield* until(() => new Set(output).size === 3);
});
