import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { type Behavior, Behaviors, type CellContext, type CellEvent } from "@tidewell/core/cells";
import { testBehavior } from "@tidewell/core/cells/testing";
import { topicsOf } from "./fixtures.ts";

const byUser = (event: CellEvent) => event.payload.user;
const of = (topic: string, ...users: string[]) => users.map((user) => ({ topic, payload: { user } }));
const styles = { "a plain cell": {}, "a cell with concurrency": { concurrency: 4 } };

Deno.test("with concurrency alone instances run side by side, and each takes its own events in order", async () => {
  const slow = (key: string): Behavior => {
    let count = 0;
    return {
      process: (_event, context) =>
        Effect.map(Effect.sleep(10), () => context.emit("done", `${key}${++count} at ${context.now}`)),
    };
  };
  await using cell = await testBehavior(Behaviors.keyed(byUser, slow), { concurrency: 2 });
  await cell.emitAll(of("work", "a", "a", "b", "c"));
  await cell.advance(100);
  assert.deepEqual(cell.payloads("done"), ["a1 at 10", "b1 at 10", "c1 at 20", "a2 at 20"]);
});

/** Counts its notes, and is reminded an hour after the last, by an event without a payload. */
const reminding = (key: string): Behavior => {
  let notes = 0;
  return {
    process(event, { schedule, cancel, emit }) {
      if (event.topic === "remind") return emit("reminder", `${key} ${notes}`);
      if (event.topic === "done") return cancel("next");
      notes++;
      schedule("1 hour", "remind", undefined, { id: "next" });
    },
  };
};

for (const [style, options] of Object.entries(styles)) {
  Deno.test(`in ${style}, a scheduled event comes back to its instance, which waits for it past idle`, async () => {
    await using cell = await testBehavior(Behaviors.keyed(byUser, reminding, { idle: "1 minute" }), options);
    await cell.emitAll([...of("note", "a", "b", "a", "c"), ...of("done", "c")]);
    await cell.advance("2 minutes");
    assert.equal(cell.snapshot.details?.keys, 2);
    await cell.advance("1 hour");
    assert.deepEqual(cell.payloads("reminder").sort(), ["a 2", "b 1"]);
    assert.deepEqual([cell.snapshot.details?.keys, cell.deadLetters], [0, []]);
  });

  Deno.test(`in ${style}, a scheduled event that is passed on does not bring its key to the next keyed`, async () => {
    const later: Behavior = {
      process: (event, context) =>
        event.topic === "due" ? context.emitEvent(event) : context.schedule(new Date(50), "due", { user: "z" }),
    };
    await using cell = await testBehavior(Behaviors.keyed(byUser, () => later), options);
    const next = await cell.run(cell.environment.startCell("next", Behaviors.keyed(byUser, Behaviors.counter())));
    await cell.run(cell.environment.subscribe(cell.handle, next));
    await cell.emitAll(of("note", "a"));
    await cell.advance(50);
    assert.deepEqual(await cell.run(cell.environment.request(next, "counters?", "z")), { due: 1 });
  });

  Deno.test(`in ${style}, the instances of a keyed inside a keyed have their own schedules`, async () => {
    const inner = (key: string): Behavior => ({
      process: (event, context) =>
        event.topic === "due" ? context.emit("due", key) : context.schedule(5, "due", event.payload, { id: "same" }),
    });
    await using cell = await testBehavior(Behaviors.keyed(() => "all", Behaviors.keyed(byUser, inner)), options);
    await cell.emitAll(of("note", "a", "b", "a"));
    await cell.advance(5);
    assert.deepEqual(cell.payloads("due").sort(), ["a", "b"]);
  });
}

Deno.test("an instance sees its attempts, and one that timed out is aborted and reaches nobody", async () => {
  const kept: CellContext[] = [];
  const flaky = (): Behavior => ({
    process(_event, context) {
      if (context.attempt === 2) return context.emit("done", context.signal.aborted);
      kept.push(context);
      return new Promise((_resolve, reject) => context.signal.addEventListener("abort", reject));
    },
  });
  await using cell = await testBehavior(Behaviors.keyed(byUser, flaky, { idle: 100 }), {
    timeout: 20,
    retry: { attempts: 2, delay: 1 },
    patience: 20,
  });
  await cell.emitAll(of("work", "a"));
  await cell.advance(30);
  assert.equal(kept[0].signal.reason.name, "CellTimeout");
  kept[0].emit("stray");
  kept[0].after("1 day", () => kept[0].emit("stray"));
  await cell.advance(200);
  assert.deepEqual([cell.emitted, cell.snapshot.details?.keys], [[{ topic: "done", payload: false }], 0]);
});

Deno.test("a timer of an instance that hangs is given up at the timeout, and its key goes on", async () => {
  const hanging = (): Behavior => ({
    init: (context) => void context.after(5, () => new Promise(() => {})),
    process: (event, context) => context.emit(event.topic),
  });
  await using cell = await testBehavior(Behaviors.keyed(byUser, hanging), { timeout: 20, patience: 20 });
  await cell.emitAll(of("first", "a"));
  await cell.advance(30);
  await cell.emitAll(of("second", "a"));
  assert.deepEqual([topicsOf(cell.emitted), cell.deadLetters], [["first", "second"], []]);
});

Deno.test("a timer that a timer has set waits for the events of its key that came before it", async () => {
  const slow = (): Behavior => ({
    init: (context) => void context.after(1, () => void context.after(5, () => context.emit("timer"))),
    process: (event, context) =>
      event.topic === "start" ? undefined : Effect.map(Effect.sleep(10), () => context.emit(event.topic)),
  });
  await using cell = await testBehavior(Behaviors.keyed(byUser, slow), { concurrency: 4 });
  await cell.emitAll(of("start", "a"));
  await cell.advance(2);
  await cell.emitAll([...of("one", "a"), ...of("two", "a"), ...of("three", "a")]);
  await cell.advance(50);
  assert.deepEqual(topicsOf(cell.emitted), ["one", "two", "three", "timer"]);
});

Deno.test("an instance that is at work is not ended to make room, and each failure reaches its own recover", async () => {
  const failing = (key: string): Behavior => ({
    process: () => Effect.andThen(Effect.sleep(key === "a" ? 20 : 10), Effect.fail(new Error(key))),
    recover: (reason, context) => context.emit("recovered", key + (reason as Error).message),
  });
  await using cell = await testBehavior(Behaviors.keyed(byUser, failing, { maxKeys: 1 }), { concurrency: 2 });
  await cell.emitAll(of("work", "a", "b"));
  await cell.advance(30);
  assert.deepEqual(cell.payloads("recovered"), ["bb", "aa"]);
});

Deno.test("a built-in behavior whose state all events share refuses concurrency, and names keyed", async () => {
  await assert.rejects(testBehavior(Behaviors.window(10), { concurrency: 2 }), {
    name: "InvalidOption",
    message: /Behaviors\.keyed/,
  });
});

Deno.test("countdown tries its action again on a retry, and counts that event once", async () => {
  const second = Behaviors.countdown(2, (event, context) => {
    if (context.attempt === 1) throw new Error("not yet");
    context.emit("acted", event.payload);
  }, { repeat: true });
  await using cell = await testBehavior(second, { retry: { attempts: 2, delay: 1 } });
  for (const payload of [1, 2, 3, 4]) {
    await cell.emit("n", payload);
    await cell.advance(5);
  }
  assert.deepEqual(cell.payloads("acted"), [2, 4]);
});
