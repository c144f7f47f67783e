import assert from "node:assert/strict";
import { type BehaviorFactory, Behaviors, type Untyped } from "@tidewell/core/cells";
import { testBehavior } from "@tidewell/core/cells/testing";
import { sqlite } from "@tidewell/core/store/sqlite";
import { reasonsOf, topicsOf } from "./fixtures.ts";
import { inMemory, instances, stepsOf, textOf, withState } from "./stored_cases.ts";

type Start = (
  behavior: BehaviorFactory<Untyped, Untyped>,
  now?: number,
) => ReturnType<typeof testBehavior<Untyped, Untyped>>;

function test(name: string, body: (start: Start, folder: string) => Promise<void>) {
  Deno.test(name, async () => {
    const folder = await Deno.makeTempDir();
    try {
      const store = sqlite(`${folder}/cells.db`);
      await body((behavior, now = 0) => testBehavior(behavior, { store, now, patience: "1 minute" }), folder);
    } finally {
      await Deno.remove(folder, { recursive: true });
    }
  });
}

const perKey = instances.map((name) => {
  return [
    `keyed with ${name}`,
    Behaviors.keyed((event) => event.payload.key, withState[name], { withKey: true }),
  ] as const;
});

for (const [name, behavior] of [...Object.entries(withState), ...perKey]) {
  test(`${name} emits the same on SQLite, across restarts, as in memory without any`, async (start) => {
    const steps = stepsOf(1, 28);
    const emitted: string[] = [];
    let now = 0;
    for (let first = 0; first < steps.length; first += 4) {
      await using cell = await start(behavior, now);
      for (const { pause, topic, payload } of steps.slice(first, first + 4)) {
        await cell.advance(pause);
        await cell.emit(topic, payload);
      }
      now = cell.now;
      await cell.stop();
      assert.deepEqual(cell.deadLetters, []);
      emitted.push(...cell.emitted.map(textOf));
    }
    const expected = await inMemory(behavior, steps);
    assert(expected.length > 0);
    // The deadlines of two keys may fall due at once.
    if (name.startsWith("keyed")) assert.deepEqual(emitted.sort(), expected.sort());
    else assert.deepEqual(emitted, expected);
  });
}

test("a deadline that fell due while no process ran comes once, before the next event", async (start) => {
  const waits = Behaviors.pair("ordered", "paid", { within: "1 hour" });
  const topics: string[] = [];
  for (const [now, topic] of [[0, "ordered"], [7_200_000, "paid"], [9_000_000, "other"]] as const) {
    await using cell = await start(waits, now);
    await cell.emit(topic, undefined, { id: topic });
    topics.push(...topicsOf(cell.emitted));
    for (const { events } of cell.payloads("timeout")) assert.equal(events[0].id, "ordered");
  }
  assert.deepEqual(topics, ["timeout"]);
});

test("a fold that fails halfway leaves its window as it was", async (start) => {
  const add = (list: number[], { payload }: Untyped) => {
    list.push(payload);
    if (payload % 20 === 19) throw new Error("bad");
    return list;
  };
  await using cell = await start(Behaviors.window(10, { fold: { initial: [] as number[], add } }));
  const numbers = Array.from({ length: 50 }, (_, n) => n);
  await cell.emitAll(numbers.map((payload) => ({ topic: "n", payload })));
  await cell.advance(10);
  assert.deepEqual(cell.payloads("window").map(({ value }) => value), [numbers.filter((n) => n % 20 !== 19)]);
  assert.deepEqual(reasonsOf(cell), ["bad", "bad"]);
});

test("a transition that fails gives its own error to the dead letter, and leaves the state", async (start) => {
  const fail = () => Promise.reject(new RangeError("declined"));
  await using cell = await start(Behaviors.fsm("new", { new: { opened: "open" }, open: { paid: fail } }));
  await cell.emitAll([{ topic: "opened" }, { topic: "paid" }]);
  assert.deepEqual([reasonsOf(cell), topicsOf(cell.emitted)], [["declined"], ["state"]]);
  assert.equal(await cell.request("state?"), "open");
});

test("reset! forgets the stored state and its alarm", async (start) => {
  const batch = Behaviors.batch(2, { within: 10 });
  {
    await using cell = await start(batch);
    await cell.emit("n", 1);
    await cell.request("reset!");
  }
  await using cell = await start(batch, 5);
  await cell.emit("n", 2);
  await cell.advance(20);
  assert.deepEqual(cell.payloads("batch").map(({ end, events }) => [end, events.length]), [[15, 1]]);
});

test(
  "configurator starts from its stored configuration while the file is bad, and goes on polling",
  async (start, folder) => {
    const path = `${folder}/limits.json`;
    const limits = Behaviors.configurator(path, { every: 10 });
    await Deno.writeTextFile(path, '{ "most": 1 }');
    await (await start(limits)).stop();
    await Deno.writeTextFile(path, "{ broken");
    await using cell = await start(limits, 5);
    assert.deepEqual(await cell.request("configuration?"), { most: 1 });
    await cell.advance(10);
    assert.match(cell.payloads("error")[0].error.message, /limits\.json/);
    await Deno.writeTextFile(path, '{ "most": 2 }');
    await cell.advance(10);
    assert.deepEqual([cell.payloads("configuration"), cell.deadLetters], [[{ most: 2 }], []]);
  },
);

test("a state that another behavior has saved fails the start, and stays in the store", async (start) => {
  {
    await using cell = await start(Behaviors.counter());
    await cell.emit("seen");
  }
  await assert.rejects(start(Behaviors.batch(2)), { message: /saved by "counter"/ });
  await using cell = await start(Behaviors.counter());
  assert.deepEqual(await cell.request("counters?"), { seen: 1 });
});

test("a keyed inside a keyed is refused, and its event is kept as a dead letter", async (start) => {
  const byTopic = (event: Untyped) => event.topic;
  await using cell = await start(Behaviors.keyed(byTopic, Behaviors.keyed(byTopic, Behaviors.counter())));
  await cell.emit("seen");
  assert.deepEqual([cell.emitted, cell.deadLetters.map(({ reason }: Untyped) => reason.name)], [[], ["NotDurable"]]);
  assert.match(reasonsOf(cell)[0], /keyed/);
});

for (const [before, after] of [[1000, 5000], [5000, 1000], [2000, 3000]]) {
  test(`a window that goes from ${before} to ${after} ms has each event once, and within its bounds`, async (start) => {
    const windowOf = (size: number) => Behaviors.window(size, { time: (event) => event.payload, lateness: 10_000 });
    {
      await using cell = await start(windowOf(before));
      for (const time of [100, 2100]) await cell.emit("at", time);
    }
    await using cell = await start(windowOf(after));
    for (const time of [2500, 4000, 300, 60_000]) await cell.emit("at", time);
    const windows = cell.payloads("window");
    const timesOf = (window: Untyped): number[] => window.events.map((event: Untyped) => event.payload);
    assert.deepEqual(windows.flatMap(timesOf).sort((a, b) => a - b), [100, 300, 2100, 2500, 4000]);
    for (const window of windows) {
      assert.deepEqual(timesOf(window).filter((time) => time < window.start || time >= window.end), []);
    }
  });
}
