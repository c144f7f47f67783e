// What a durable cell does on every store.
import assert from "node:assert/strict";
import { Behaviors, Cells, type Environment, type Untyped } from "@tidewell/core/promises";
import { eventually } from "../../support/harness.ts";
import { sized } from "../../support/size.ts";
import { adder, adders, type Body, byKey, cellOf, metered, never, numbers, quietly, range } from "./fixtures.ts";

export function durableSuite(test: (name: string, body: Body) => void) {
  test("a state outlives its environment", async (store) => {
    for (const total of [2000, 4000]) {
      await using env = await Cells.environment();
      const cell = await env.startCell("sum", adder, { store });
      await env.emitAll(cell, range(2000).map(() => ({ topic: "add", payload: { n: 1 } })));
      assert.equal(await env.request(cell, "sum?", undefined, { timeout: 60_000 }), total);
    }
  });

  test("a failed attempt leaves no state and no emit, and its neighbours keep theirs", async (store) => {
    await using env = await quietly();
    const seen: number[] = [];
    const sink = await env.startCell("sink", { process: (event) => void seen.push(event.payload.sum) });
    const cell = await env.startCell("sum", adder, { store, subscribers: [sink] });
    await env.emitAll(cell, range(100).map((n) => ({ topic: "add", payload: { n: 1, fails: Number(n % 30 === 29) } })));
    await env.drain();
    assert.deepEqual(seen, range(97).map((n) => n + 1));
    const letters = await env.listDeadLetters(cell);
    assert.deepEqual(
      letters.map(({ reason, attempts }) => [String(reason), attempts]),
      Array(3).fill(["RangeError: no", 1]),
    );
    const { accepted, processed, deadLetters, pending } = await cellOf(env, "sum");
    assert.deepEqual([accepted, processed, deadLetters, pending], [100, 97, 3, 0]);
  });

  test("keys keep their order through retries, and a cell of the same store gets each emit once", async (store) => {
    await using env = await quietly();
    const down = await env.startCell("down", adders, { store });
    const options = { store, subscribers: [down], concurrency: 8, retry: { attempts: 3, delay: 1 } };
    const up = await env.startCell("up", adders, options);
    const seen = new Map<number, number[]>();
    const sink = await env.startCell("sink", {
      process: ({ payload: { key, n } }) => void seen.set(key, [...seen.get(key) ?? [], n]),
    });
    await env.subscribe(down, sink);
    await env.emitAll(
      up,
      range(3000).map((n) => ({ topic: "add", payload: { key: n % 7, n, fails: n % 50 ? 0 : 2 } })),
    );
    await env.drain();
    for (const key of range(7)) {
      const expected = range(3000).filter((n) => n % 7 === key);
      assert.deepEqual(seen.get(key), expected);
      assert.equal(await env.request(down, "sum?", { key }), expected.reduce((a, b) => a + b));
    }
  });

  test("a key that hangs with a backlog holds up no other", async (store) => {
    await using env = await Cells.environment();
    const gate = Promise.withResolvers<void>();
    const seen: number[] = [];
    let others = 0;
    const cell = await env.startCell("work", {
      async process({ payload }) {
        if (payload.key !== "slow") return void others++;
        await gate.promise;
        seen.push(payload.n);
      },
    }, { store, key: byKey, concurrency: 2 });
    await env.emitAll(cell, range(12_000).map((n) => ({ topic: "n", payload: { key: "slow", n } })));
    await env.emit(cell, "n", { key: "other" });
    await eventually(() => others === 1);
    gate.resolve();
    await env.drain();
    assert.deepEqual(seen, range(12_000));
  });

  test("thousands of keys that wait for a retry hold up no other, and keep their order", async (store) => {
    const each = sized(2, 5);
    await using env = await Cells.environment();
    let isDown = true;
    const seen = new Map<unknown, number[]>();
    const cell = await env.startCell("work", {
      process({ payload: { key, n } }) {
        if (isDown && key !== "well") throw "down";
        seen.set(key, [...seen.get(key) ?? [], n]);
      },
    }, { store, key: byKey, retry: { attempts: Infinity, delay: 500, factor: 1 } });
    await env.emitAll(cell, range(2000 * each).map((n) => ({ topic: "n", payload: { key: n % 2000, n } })));
    await env.emit(cell, "n", { key: "well", n: 0 });
    await eventually(() => seen.has("well"));
    isDown = false;
    await env.drain();
    for (const key of range(2000)) assert.deepEqual(seen.get(key), range(each).map((n) => n * 2000 + key));
  });

  test("keys that have left the cache come back with their states", async (store) => {
    await using env = await Cells.environment();
    const cell = await env.startCell("sums", Behaviors.keyed(byKey, adder, { maxKeys: 50 }), { store });
    await env.emitAll(cell, range(3000).map((n) => ({ topic: "add", payload: { key: n % 1500, n } })));
    await env.drain();
    for (const key of [0, 777, 1499]) assert.equal(await env.request(cell, "sum?", { key }), 2 * key + 1500);
    assert(Number((await cellOf(env, "sums")).details!.keys) <= 51);
  });

  test("a surplus of ids that earlier processes have left is removed whole", async (store) => {
    const ignore = { process() {} };
    {
      await using env = await Cells.environment();
      const cell = await env.startCell("work", ignore, { store });
      await Promise.all(range(2000).map((n) => env.emit(cell, "n", n, { id: `old ${n}` })));
      await env.drain();
    }
    await using env = await Cells.environment();
    const cell = await env.startCell("work", ignore, { store, rememberIds: { count: 200 } });
    for (const n of range(10)) await env.emit(cell, "n", n, { id: `new ${n}` });
    await env.drain();
    const fates = await Promise.all(range(2000).map((n) => env.fateOf(cell, `old ${n}`)));
    assert(fates.filter(Boolean).length <= 200, `${fates.filter(Boolean).length} are kept`);
  });

  test("ids, fates and dead letters last across a restart", async (store) => {
    const seen: string[] = [];
    const behavior = (isDown: boolean) => ({
      process(event: Untyped) {
        if (isDown && event.id !== "good") throw new Error("down");
        seen.push(event.id);
      },
    });
    {
      await using env = await quietly();
      const cell = await env.startCell("work", behavior(true), { store });
      await Promise.all(["good", "a", "a", "b", "c"].map((id) => env.emit(cell, "n", id, { id })));
      await env.drain();
    }
    await using env = await quietly();
    const cell = await env.startCell("work", behavior(false), { store });
    await env.emit(cell, "n", 0, { id: "good" });
    assert.deepEqual([await env.fateOf(cell, "good"), await env.fateOf(cell, "a")], ["done", "dead"]);
    const [first] = await env.listDeadLetters(cell, { limit: 1 });
    const rest = await env.listDeadLetters(cell, { after: first.serial });
    assert.deepEqual([first, ...rest].map(({ event }) => event.payload), ["a", "b", "c"]);
    assert.equal(await env.dropDeadLetters(cell, { ids: ["b"] }), 1);
    assert.equal(await env.redrive(cell), 2);
    await env.drain();
    assert.deepEqual([seen, await env.fateOf(cell, "a"), await env.fateOf(cell, "b")], [
      ["good", "a", "c"],
      "done",
      undefined,
    ]);
  });

  test("what was scheduled comes once after a restart, under its key, unless it was cancelled", async (store) => {
    const expired: string[] = [];
    const orders = Behaviors.keyed(byKey, (key) => ({
      process({ topic, payload }: Untyped, { schedule, cancel }: Untyped) {
        if (topic === "placed") schedule(payload.within, "expired", undefined, { id: "expiry" });
        else if (topic === "paid") cancel("expiry");
        else expired.push(key);
      },
    }));
    {
      await using env = await Cells.environment();
      const cell = await env.startCell("orders", orders, { store });
      for (const key of ["a", "b", "c"]) await env.emit(cell, "placed", { key, within: "1 hour" });
      await env.emit(cell, "paid", { key: "b" });
      await env.drain();
      assert.equal((await cellOf(env, "orders")).scheduled, 2);
      await env.emit(cell, "placed", { key: "c", within: 50 });
    }
    await using env = await Cells.environment();
    await env.startCell("orders", orders, { store });
    await eventually(() => expired.length > 0);
    await env.drain();
    assert.deepEqual([expired, (await cellOf(env, "orders")).scheduled], [["c"], 1]);
  });

  test("drain waits for what fell due while no process ran", async (store) => {
    const seen: unknown[] = [];
    const behavior = { process: (event: Untyped) => void seen.push(event.payload) };
    const at = Date.now() + 300;
    {
      await using env = await Cells.environment();
      const cell = await env.startCell("work", behavior, { store });
      await Promise.all([2, 1, 3].map((n) => env.emit(cell, "n", n, { at: at + n })));
    }
    await eventually(() => Date.now() > at + 3);
    await using env = await Cells.environment();
    await env.startCell("work", behavior, { store });
    await env.drain();
    assert.deepEqual(seen.toSorted(), [1, 2, 3]);
  });

  test("a built-in behavior's open batch goes on after a restart", async (store) => {
    const seen: unknown[] = [];
    for (const n of [1, 2, 3]) {
      await using env = await Cells.environment();
      const sink = await env.startCell("sink", {
        process: (event) => void seen.push(event.payload.events.map((it: Untyped) => it.payload)),
      });
      const cell = await env.startCell("batch", Behaviors.batch(3), { store, subscribers: [sink] });
      await env.emit(cell, "n", n);
      await env.drain();
    }
    assert.deepEqual(seen, [[1, 2, 3]]);
  });

  test("a stop finishes what runs and leaves the rest, and the next drain waits for that", async (store) => {
    const seen: number[] = [];
    const behavior = {
      async process(event: Untyped) {
        await new Promise((resolve) => setTimeout(resolve, 5));
        seen.push(event.payload);
      },
    };
    {
      await using env = await Cells.environment();
      const cell = await env.startCell("work", behavior, { store });
      await env.emitAll(cell, range(100).map((payload) => ({ topic: "n", payload })));
      await eventually(() => seen.length > 0);
    }
    assert(seen.length < 100);
    await using env = await Cells.environment();
    await env.startCell("work", behavior, { store });
    await env.drain();
    assert.deepEqual(seen, range(100));
  });

  test("what cannot be stored is refused by name", async (store) => {
    await using env = await quietly();
    const cell = await env.startCell("work", { process: (_, { after }) => after(1, () => {}) }, { store });
    await assert.rejects(env.emit(cell, "n", { call() {} }), /payload\.call: it is a function/);
    await assert.rejects(env.request(cell, "n?"), /Use context\.schedule/);
    await assert.rejects(env.startCell("sum", adder, { store, concurrency: 2 }), /Behaviors\.keyed/);
  });

  test("what a subscriber's stop has cut off comes again, before the next drain ends", async (store) => {
    const seen: number[] = [];
    for (const isStalled of [true, false]) {
      await using env = await Cells.environment({ stopTimeout: isStalled ? 1000 : 5000, onDeadLetter() {} });
      const sink = await env.startCell("sink", {
        process: (event) => isStalled ? never() : void seen.push(event.payload),
      });
      const cell = await env.startCell("pass", Behaviors.broadcaster(), { store, subscribers: [sink] });
      if (isStalled) await env.emitAll(cell, numbers(30));
      if (isStalled) await eventually(async () => (await cellOf(env, "sink")).accepted === 30);
      else await env.drain();
    }
    assert.deepEqual(seen, range(30));
  });

  test("a subscriber that is started again gets what its predecessor has left", async (store) => {
    await using env = await Cells.environment({ stopTimeout: 1000, onDeadLetter() {} });
    const seen: number[] = [];
    await env.startCell("sink", { process: never });
    const cell = await env.startCell("pass", Behaviors.broadcaster(), { store, subscribers: ["sink"] });
    await env.emitAll(cell, numbers(30));
    await eventually(async () => (await cellOf(env, "sink")).accepted === 30);
    await env.stopCell("sink");
    await env.startCell("sink", { process: (event) => void seen.push(event.payload) });
    await env.drain();
    assert.deepEqual(seen, range(30));
  });

  test("a reader that leaves has nothing kept for the next one", async (store) => {
    for (const first of [0, 100]) {
      await using env = await quietly();
      const cell = await env.startCell("pass", Behaviors.broadcaster(), { store });
      const output = await env.listen(cell, { capacity: 1 });
      await env.emitAll(cell, range(30).map((n) => ({ topic: "n", payload: first + n })));
      for await (const { payload } of output) {
        assert.equal(payload, first);
        break;
      }
      await env.drain();
    }
  });

  test("an emit reaches a cell of the same store that was started again while its attempt ran", async (store) => {
    await using env = await quietly();
    const [emitted, gate, received] = range(3).map(() => Promise.withResolvers<void>());
    await env.startCell("down", { process() {} }, { store });
    await env.startCell("up", {
      process(_event, { emit }) {
        emit("n");
        emitted.resolve();
        return gate.promise;
      },
    }, { store, subscribers: ["down"] });
    await env.emit("up", "n");
    await emitted.promise;
    await env.stopCell("down");
    await env.startCell("down", { process: () => received.resolve() }, { store });
    gate.resolve();
    await received.promise;
  });

  test("a subscriber that is slow to start again gets its events in order", async (store) => {
    await using env = await quietly();
    const seen: number[] = [];
    let isRestart = false;
    let emitted = 0;
    const haveEmitted = (count: number) => isRestart ? eventually(() => emitted >= count) : undefined;
    const up = await env.startCell("up", {
      process({ payload }, { emit, signal }) {
        if (!isRestart) return new Promise((resolve) => signal.addEventListener("abort", resolve));
        emit("n", payload);
        emitted++;
      },
    }, { store, timeout: 20, retry: { attempts: Infinity, delay: 1, maxDelay: 1 }, key: () => "one" });
    await env.startCell("between", { init: () => haveEmitted(1200), process() {} });
    const down = await env.startCell("down", {
      init: () => haveEmitted(2400),
      process: (event) => void seen.push(event.payload),
    }, { store });
    await env.subscribe(up, down);
    await env.emitAll(up, numbers(5000));
    await env.stop();
    isRestart = true;
    await env.restart();
    await env.drain();
    assert.deepEqual(seen, range(5000));
  });

  test("a start waits for the cell of its id that is still stopping", async (store) => {
    await using env = await quietly();
    await env.startCell("sum", adder, { store });
    await env.emitAll("sum", range(100).map(() => ({ topic: "add", payload: { n: 1 } })));
    await Promise.all([env.stopCell("sum"), env.startCell("sum", adder, { store })]);
    assert.equal(await env.request("sum", "sum?", undefined, { timeout: 60_000 }), 100);
  });

  test("a redrive ends when its cell stops", async (store) => {
    await using env = await quietly();
    const cell = await env.startCell("fail", { process: () => Promise.reject("no") }, { store });
    await env.emitAll(cell, numbers(1500));
    await env.drain();
    const [count] = await Promise.all([env.redrive(cell), env.stop()]);
    await env.restart();
    await env.drain();
    assert(count <= 1500);
    assert.equal((await cellOf(env, "fail")).stored!.deadLetters, 1500);
  });

  test("nothing new overtakes the timers that are due, however many they are", async (store) => {
    const seen: string[] = [];
    const behavior = {
      process(event: Untyped, { schedule }: Untyped) {
        if (event.topic === "set") range(2000).forEach(() => schedule(new Date(1), "due"));
        else seen.push(event.topic);
        if (event.topic === "new?") event.respond();
      },
    };
    await using env = await quietly();
    await env.startCell("timers", behavior, { store });
    for (const topic of ["new", "new?"]) {
      await env.emit("timers", "set");
      await eventually(() => seen.length > 0);
      await (topic === "new" ? env.emit("timers", topic) : env.request("timers", topic, 0, { timeout: 60_000 }));
      await env.drain();
      assert.equal(seen.splice(0).indexOf(topic), 2000);
    }
  });

  test("what a behavior does just after an event does not overtake what it did in that event", async (store) => {
    await using env = await quietly();
    const cell = await env.startCell("late", () => ({
      process({ payload }, { schedule, cancel }) {
        schedule("1 hour", "never", undefined, { id: `${payload}` });
        queueMicrotask(() => cancel(`${payload}`));
      },
      save: () => 0,
      restore() {},
    }), { store });
    for (const n of range(20)) await env.emit(cell, "n", n);
    await env.drain();
    assert.equal((await cellOf(env, "late")).scheduled, 0);
  });

  test("keys that hang do not cost the others their shared commits", async (store) => {
    await using env = await Cells.environment();
    const calls = { commits: 0, bytes: 0 };
    const gate = Promise.withResolvers<void>();
    let hung = 0;
    const hang = () => {
      hung++;
      return gate.promise;
    };
    const behavior = Behaviors.keyed(byKey, () => {
      const { process, ...state } = adder();
      return { ...state, process: (event, context) => event.payload.hangs ? hang() : process(event, context) };
    });
    const cell = await env.startCell("sums", behavior, { store: metered(store, calls), concurrency: 64 });
    const add = (key: number, count: number, hangs: boolean) =>
      env.emitAll(
        cell,
        range(count).map((n) => ({ topic: "add", payload: { key, n, hangs: hangs && n === count - 1 } })),
      );
    for (const key of range(20)) {
      await add(key, 100, true);
      await eventually(() => hung > key);
    }
    calls.commits = 0;
    await add(99, 4000, false);
    await env.request(cell, "sum?", { key: 99 }, { timeout: 60_000 });
    gate.resolve();
    assert(calls.commits < 400, `${calls.commits} commits`);
  });

  test("a key's instance is made again after a failure, also where it has no state", async (store) => {
    await using env = await quietly();
    const calls: string[] = [];
    const behavior = Behaviors.keyed(() => "one", () => ({
      init: () => void calls.push("init"),
      process({ topic }) {
        calls.push(topic);
        if (topic === "bad") throw new Error("no");
      },
    }));
    await env.startCell("keys", behavior, { store });
    await env.emitAll("keys", ["good", "bad", "good"].map((topic) => ({ topic })));
    await env.drain();
    assert.deepEqual(calls, ["init", "good", "bad", "init", "good"]);
  });

  test("a behavior with only one of save and restore does not start", async (store) => {
    await using env = await quietly();
    await assert.rejects(env.startCell("a", { process() {}, save: () => 1 }, { store }), /behavior\.restore/);
    await assert.rejects(env.startCell("b", { process() {}, restore() {} }, { store }), /behavior\.save/);
  });

  test("a request that has failed or expired can be redriven and responded to, as in memory", async (store) => {
    for (const options of [{}, { store }]) {
      await using env = await quietly();
      const gate = Promise.withResolvers<void>();
      const answered: string[] = [];
      let isDown = true;
      const cell = await env.startCell("ask", {
        process(event) {
          if (event.topic === "hold") return gate.promise;
          if (isDown) throw new Error("down");
          event.respond(true);
          answered.push(event.payload);
        },
      }, { ...options, dropExpired: true });
      await assert.rejects(env.request(cell, "n?", "failed", { timeout: 60_000 }), /down/);
      await Promise.all([
        env.emit(cell, "hold"),
        assert.rejects(env.request(cell, "n?", 'expired,"reply":', { timeout: 20 }), { name: "CellTimeout" }),
      ]);
      gate.resolve();
      await env.drain();
      isDown = false;
      assert.equal(await env.redrive(cell), 2);
      await env.drain();
      assert.deepEqual(answered, ["failed", 'expired,"reply":']);
      assert.deepEqual(await env.listDeadLetters(cell), []);
    }
  });

  /** Starts a cell that adds up each key's requests, and holds those above 1 until the gate opens. */
  async function startHolding(env: Environment, options: object) {
    const [gate, runs] = [Promise.withResolvers<void>(), [] as string[]];
    const behavior = Behaviors.keyed(byKey, () => {
      let sum = 0;
      return {
        async process(event, { signal }) {
          const { key, n } = event.payload;
          sum += n;
          runs.push(key + n);
          signal.addEventListener("abort", () => runs.push("aborted"));
          if (n > 1) await gate.promise;
          event.respond(sum);
        },
        save: () => sum,
        restore: (saved) => void (sum = saved),
      };
    });
    await env.startCell("sums", behavior, { concurrency: 4, ...options });
    const ask = (key: string, n: number, more = {}) =>
      env.request("sums", "add?", { key, n, ...more }, { timeout: 30_000 }).catch((error) => error.name);
    assert.equal(await ask("a", 1), 1);
    await env.drain();
    return { gate, runs, ask };
  }

  for (const action of ["cancel", "purge"] as const) {
    for (const isLocal of [true, false]) {
      test(`${action} ${isLocal ? "here" : "by a client"} ends a key's requests that have no row`, async (store) => {
        await using env = await Cells.environment();
        await using client = await Cells.environment();
        const { gate, runs, ask } = await startHolding(env, { store });
        await client.connect("sums", { store });
        const [other, ...answers] = [ask("b", 2), ask("a", 2), ask("a", 3)];
        await eventually(() => runs.length === 3);
        const count = await (isLocal ? env : client)[action]("sums", { key: "a" });
        if (isLocal) assert.deepEqual([count, runs.at(-1)], [2, "aborted"]);
        assert.deepEqual(await Promise.all(answers), ["Cancelled", "Cancelled"]);
        gate.resolve();
        assert.deepEqual([await other, await ask("a", 1)], [2, action === "purge" ? 1 : 2]);
        assert.deepEqual(runs.sort(), ["a1", "a1", "a2", "aborted", "b2"]);
      });
    }
  }

  test("requests that have no row count towards maxBytes", async (store) => {
    await using env = await quietly();
    const { gate, runs, ask } = await startHolding(env, { store, maxBytes: 10_000, overflow: "refuse" });
    const first = ask("a", 2, { padding: "x".repeat(10_000) });
    await eventually(() => runs.length === 2);
    assert.equal(await ask("b", 1), "MailboxFull");
    gate.resolve();
    assert.deepEqual([await first, await ask("b", 1)], [3, 1]);
  });
}
