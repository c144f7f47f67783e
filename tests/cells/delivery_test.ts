import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import { type Behavior, Cells, CellTimeout, MailboxFull, RequestCycle } from "@tidewell/core/cells";
import { advance, failsWith, liveTest, settle, test } from "../support/harness.ts";
import { balanced, cellOf, forward, gated, numbers, range, reasons, recorder } from "./fixtures.ts";

for (const [kind, pause] of Object.entries({ Promise: () => Promise.resolve(), Effect: () => Effect.yieldNow })) {
  test(`a cell handles one event at a time, in order, when it returns a ${kind}`, function* () {
    const env = yield* Cells.environment();
    const steps: string[] = [];
    yield* env.startCell("a", {
      process({ payload }) {
        steps.push(`begin ${payload}`);
        const [work, end] = [pause(), () => steps.push(`end ${payload}`)];
        return work instanceof Promise ? work.then(end) : Effect.map(work, end);
      },
    });
    yield* env.emitAll("a", numbers(600));
    yield* env.drain;
    assert.deepEqual(steps, range(600).flatMap((n) => [`begin ${n}`, `end ${n}`]));
  });
}

test("a behavior is never entered again from inside its own emit or request", function* () {
  const env = yield* Cells.environment();
  const steps: string[] = [];
  yield* env.startCell("a", {
    process({ payload }, context) {
      steps.push(`begin ${payload}`);
      if (payload === 0) context.emit("n", 1);
      if (payload === 0) Effect.runFork(env.request("a", "ping?"));
      steps.push(`end ${payload}`);
    },
  });
  yield* env.subscribe("a", "a");
  yield* env.emit("a", "n", 0);
  yield* env.drain;
  assert.deepEqual(steps, ["begin 0", "end 0", "begin 1", "end 1"]);
});

test("a cell that waits parks itself alone, and drain waits for it and can be interrupted", function* () {
  const env = yield* Cells.environment();
  const [slow, quick] = [gated(), recorder()];
  yield* env.startCell("slow", slow);
  yield* env.startCell("quick", quick);
  yield* env.emit("slow", "n", 1);
  yield* env.emit("quick", "n", 2);
  const bounded = yield* Effect.forkChild(Effect.timeoutOption(env.drain, 50));
  yield* advance(50);
  assert.deepEqual([quick.seen, (yield* Fiber.join(bounded))._tag], [[2], "None"]);
  yield* slow.open;
  yield* env.drain;
  assert.deepEqual(slow.seen, [1]);
});

test("drain from inside a behavior fails, since it could never end", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("a", { process: () => env.drain });
  yield* failsWith(RequestCycle, env.request("a", "go"));
});

test("emit waits for room at 256 events, and fails with CellTimeout after 30 seconds", function* () {
  const env = yield* Cells.environment();
  const sink = gated();
  yield* env.startCell("a", sink);
  yield* env.emitAll("a", numbers(257));
  const late = yield* Effect.forkChild(env.emit("a", "n", "late"));
  yield* advance(29_999);
  assert.equal(late.pollUnsafe(), undefined);
  const patient = yield* Effect.forkChild(env.emit("a", "n", 257));
  yield* advance(1);
  assert.equal((yield* failsWith(CellTimeout, Fiber.join(late))).waitedFor, "room");
  yield* sink.open;
  yield* Fiber.join(patient);
  yield* env.drain;
  assert.deepEqual(sink.seen, range(258));
});

test("senders get room in the order in which they came, and one that is interrupted sends nothing", function* () {
  const env = yield* Cells.environment();
  const sink = gated();
  yield* env.startCell("a", sink, { capacity: 1 });
  const senders = yield* Effect.forEach(range(6), (n) => Effect.forkChild(env.emit("a", "n", n)));
  yield* settle;
  yield* Fiber.interrupt(senders[3]);
  yield* sink.open;
  yield* env.drain;
  assert.deepEqual(sink.seen, [0, 1, 2, 4, 5]);
});

test("a cell is not given its next event while a subscriber is full", function* () {
  const env = yield* Cells.environment();
  const sink = gated();
  yield* env.startCell("a", forward);
  yield* env.startCell("b", sink, { capacity: 2 });
  yield* env.subscribe("a", "b");
  yield* env.emitAll("a", numbers(10));
  yield* settle;
  const [a, b] = [yield* cellOf(env, "a"), yield* cellOf(env, "b")];
  assert.deepEqual([a.status, a.processed, b.depth], ["blocked", 3, 2]);
  yield* sink.open;
  yield* env.drain;
  assert.deepEqual(sink.seen, range(10));
});

test("a full cell that was only sent to holds its sender back too", function* () {
  const env = yield* Cells.environment();
  const sink = gated();
  yield* env.startCell("a", { process: (event, context) => context.sendEvent("b", event) });
  yield* env.startCell("b", sink, { capacity: 2 });
  yield* env.emitAll("a", numbers(10));
  yield* settle;
  assert.equal((yield* cellOf(env, "b")).depth, 2);
  yield* sink.open;
  yield* env.drain;
  assert.deepEqual(sink.seen, range(10));
});

test("unsubscribing a full subscriber lets the emitter go on", function* () {
  const env = yield* Cells.environment();
  const stuck = gated();
  yield* env.startCell("a", forward);
  yield* env.startCell("b", stuck, { capacity: 1 });
  yield* env.subscribe("a", "b");
  yield* env.emitAll("a", numbers(10));
  yield* settle;
  yield* env.unsubscribe("a", "b");
  yield* settle;
  assert.equal((yield* cellOf(env, "a")).processed, 10);
  yield* stuck.open;
});

test("emitters of one slow subscriber take turns", function* () {
  const env = yield* Cells.environment();
  const seen: string[] = [];
  yield* env.startCell("sink", { process: (event) => Promise.resolve(seen.push(event.payload)) }, { capacity: 1 });
  for (const id of "abc") {
    yield* env.startCell(id, { process: (_event, context) => context.emit("from", id) });
    yield* env.subscribe(id, "sink");
  }
  for (const id of "abc") yield* env.emitAll(id, numbers(30));
  yield* env.drain;
  for (const id of "abc") assert(seen.slice(0, 30).filter((from) => from === id).length >= 9, seen.join(""));
});

test("an emitter that is far quicker than its subscriber slows down", function* () {
  const env = yield* Cells.environment();
  let [emitted, handled, lead] = [0, 0, 0];
  yield* env.startCell("a", { process: (event, context) => (emitted++, context.emitEvent(event)) });
  yield* env.startCell("b", { process: () => Promise.resolve(lead = Math.max(lead, emitted - ++handled)) });
  yield* env.subscribe("a", "b");
  yield* env.emitAll("a", numbers(20_000));
  yield* env.drain;
  assert.equal(handled, 20_000);
  assert(lead <= 256, `${lead}`);
});

for (const [overflow, kept] of [["dropOldest", [0, 4, 5]], ["dropNewest", [0, 1, 2]], ["refuse", [0, 1, 2]]] as const) {
  test(`${overflow} makes dead letters of what an emitter cannot place`, function* () {
    const env = yield* Cells.environment();
    const sink = gated();
    yield* env.startCell("a", forward);
    yield* env.startCell("b", sink, { capacity: 2, overflow });
    yield* env.subscribe("a", "b");
    for (const n of range(6)) yield* Effect.andThen(env.emit("a", "n", n), settle);
    yield* sink.open;
    yield* env.drain;
    assert.deepEqual([sink.seen, reasons(env)], [kept, ["MailboxFull", "MailboxFull", "MailboxFull"]]);
    yield* balanced(env);
  });
}

test("refuse fails a sender outside, whose event was never accepted; a drop fails a request", function* () {
  const env = yield* Cells.environment();
  const sink = gated();
  yield* env.startCell("refuses", sink, { capacity: 1, overflow: "refuse" });
  yield* env.startCell("drops", sink, { capacity: 1, overflow: "dropNewest" });
  yield* env.emitAll("refuses", numbers(2));
  yield* failsWith(MailboxFull, env.emit("refuses", "n"));
  assert.deepEqual(env.deadLetters, []);
  yield* env.emitAll("drops", numbers(2));
  yield* failsWith(MailboxFull, env.request("drops", "n"));
  yield* sink.open;
});

test("a behavior that emits without end meets the hard limit", function* () {
  const env = yield* Cells.environment();
  const sink = recorder();
  yield* env.startCell("a", {
    process(_event, context) {
      while (true) context.emit("n");
    },
  });
  yield* env.startCell("b", sink);
  yield* env.subscribe("a", "b");
  assert.equal((yield* failsWith(MailboxFull, env.request("a", "go"))).limit, 100_256);
  yield* env.drain;
  assert.equal(sink.seen.length, 100_256);
  yield* balanced(env);
});

test("emitWait keeps a behavior that makes many events within the capacity", function* () {
  const env = yield* Cells.environment();
  const sink = gated();
  yield* env.startCell("a", { process: (_event, { emitWait }) => Effect.forEach(range(500), (n) => emitWait("n", n)) });
  yield* env.startCell("b", sink, { capacity: 4 });
  yield* env.subscribe("a", "b");
  yield* env.emit("a", "go");
  yield* settle;
  assert.equal((yield* cellOf(env, "b")).depth, 4);
  yield* sink.open;
  yield* env.drain;
  assert.deepEqual(sink.seen, range(500));
});

const ways: Record<string, (to: string) => Behavior> = {
  emit: () => ({ process: ({ payload }, context) => payload > 0 && context.emit("n", payload - 1) }),
  emitWait: () => ({ process: ({ payload }, context) => payload > 0 && context.emitWait("n", payload - 1) }),
  "env.emit": (to) => ({
    process: ({ payload }, { environment }) => payload > 0 && environment.emit(to, "n", payload - 1),
  }),
};
for (const [first, a] of Object.entries(ways)) {
  for (const [second, b] of Object.entries(ways)) {
    test(`full mailboxes around a cycle of ${first} and ${second} do not deadlock`, function* () {
      const env = yield* Cells.environment();
      yield* env.startCell("a", a("b"), { capacity: 1 });
      yield* env.startCell("b", b("a"), { capacity: 1 });
      yield* env.subscribe("a", "b");
      yield* env.subscribe("b", "a");
      const feed = (id: string) => env.emitAll(id, range(20).map(() => Cells.event("n", 9)));
      yield* Effect.all([feed("a"), feed("b")], { concurrency: 2 });
      yield* env.drain;
      assert.deepEqual(yield* balanced(env), { processed: 400, deadLetters: 0 });
    });
  }
}

test("a cell can ask its own emitter, which its full mailbox is holding back", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("a", forward);
  yield* env.startCell("b", { process: () => Effect.andThen(Effect.yieldNow, env.request("a", "ping?")) }, {
    capacity: 1,
  });
  yield* env.subscribe("a", "b");
  yield* env.emitAll("a", numbers(10));
  yield* env.drain;
  assert.deepEqual(yield* balanced(env), { processed: 30, deadLetters: 0 });
});

const bouncers: Record<string, Behavior> = {
  synchronous: forward,
  Promise: { process: (event, context) => Promise.resolve(context.emitEvent(event)) },
  Effect: { process: (event, context) => Effect.sync(() => context.emitEvent(event)) },
};
for (const [kind, bounce] of Object.entries(bouncers)) {
  liveTest(`two ${kind} cells that pass an event back and forth for ever starve nothing`, function* () {
    const env = yield* Cells.environment({ stopTimeout: 20 });
    for (const id of "abc") yield* env.startCell(id, bounce);
    yield* env.subscribe("a", "b");
    yield* env.subscribe("b", "a");
    yield* env.emit("a", "ball");
    yield* Effect.sleep(5);
    assert.deepEqual([yield* env.request("c", "ping?"), yield* env.request("a", "ping?")], ["pong!", "pong!"]);
    yield* env.stop;
    assert((yield* balanced(env)).processed > 3);
  });
}

liveTest("a slow synchronous behavior lets the event loop turn between its events", function* () {
  const env = yield* Cells.environment();
  let turned = true;
  const turns: boolean[] = [];
  yield* env.startCell("a", {
    process() {
      turns.push(turned);
      turned = false;
      setImmediate(() => turned = true);
      for (const until = performance.now() + 3; performance.now() < until;);
    },
  });
  yield* env.emitAll("a", numbers(8));
  yield* env.drain;
  // In the first round the dispatcher's own call is queued ahead of this test's.
  assert.deepEqual(turns.slice(2), range(6).map(() => true));
});

liveTest("a sender in a loop gives way when the cells do, and does not fill their mailboxes meanwhile", function* () {
  const env = yield* Cells.environment();
  let sent = 0;
  const sentByThen: number[] = [];
  yield* env.startCell("a", {
    process() {
      if (sentByThen.push(sent) === 1) { for (const until = performance.now() + 3; performance.now() < until;); }
    },
  }, { capacity: 10_000 });
  for (; sent < 10_000; sent++) yield* env.emit("a", "n");
  yield* env.drain;
  assert.equal(sentByThen.length, 10_000);
  assert(sentByThen[1] < 1000, `${sentByThen[1]} were sent before the second was handled`);
});

liveTest("an endless source lets the event loop turn, even into a mailbox that drops", function* () {
  const env = yield* Cells.environment({ onDeadLetter() {} });
  const sink = gated();
  yield* env.startCell("a", sink, { overflow: "dropOldest" });
  const endless = { [Symbol.iterator]: () => ({ next: () => ({ value: { topic: "n" } }) }) };
  const loop = Effect.gen(function* () {
    while (true) yield* env.emit("a", "n");
  });
  assert.equal((yield* Effect.timeoutOption(env.emitAll("a", endless), 5))._tag, "None");
  assert.equal((yield* Effect.timeoutOption(loop, 5))._tag, "None");
  yield* sink.open;
});

test("a subscriber that comes or goes during a fan-out leaves the others each event once, in order", function* () {
  const env = yield* Cells.environment();
  const [first, last, late] = [recorder(), recorder(), recorder()];
  yield* env.startCell("hub", forward);
  yield* env.startCell("first", first, { capacity: 1 });
  yield* env.startCell("fickle", {
    process: () => Effect.andThen(env.unsubscribe("hub", "fickle"), env.subscribe("hub", "late")),
  });
  yield* env.startCell("last", last);
  yield* env.startCell("late", late);
  yield* env.subscribe("hub", "first", "fickle", "last");
  yield* env.emitAll("hub", numbers(10));
  yield* env.drain;
  assert.deepEqual([first.seen, last.seen, late.seen], [range(10), range(10), range(10).slice(1)]);
});
