// What holds on every store when a process is replaced, and its code changes while events wait.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import * as Schema from "effect/Schema";
import { Behaviors, Cells, type Store, type Untyped } from "@tidewell/core/promises";
import { eventually } from "../../support/harness.ts";
import { adder, type Body, byKey, cellOf, metered, never, numbers, quietly, range } from "./fixtures.ts";

/** Leaves events waiting in the cell "work". */
async function leaveBacklog(store: Store, payloads: unknown[], options = {}) {
  await using env = await Cells.environment({ stopTimeout: 50 });
  await env.startCell("sink", { process() {} });
  await env.startCell("work", { process: never }, { store, ...options });
  await env.emitAll("work", payloads.map((payload) => ({ topic: "n", payload })));
}

const collector = (seen: unknown[]) => ({ process: (event: Untyped) => void seen.push(event.payload) });

export function deploysSuite(test: (name: string, body: Body) => void) {
  for (const [options, pause] of [[{}, 20], [{ subscribers: ["sink"] }, 600]] as const) {
    test(`a backlog waits for a subscriber that comes after ${pause} ms`, async (store) => {
      await leaveBacklog(store, range(20), options);
      await using env = await Cells.environment();
      const seen: unknown[] = [];
      await env.startCell("work", Behaviors.broadcaster(), { store });
      await sleep(pause);
      await env.startCell("sink", collector(seen));
      await env.subscribe("work", "sink");
      await env.drain();
      assert.deepEqual(seen, range(20));
    });
  }

  test("what is sent to a cell of the store waits for it, wherever it runs", async (store) => {
    await leaveBacklog(store, []);
    {
      await using env = await Cells.environment();
      await env.startCell("up", { process: ({ payload }, { send }) => send("work", "n", payload) }, { store });
      await env.emitAll("up", numbers(3));
      await env.drain();
    }
    await using env = await Cells.environment();
    const seen: unknown[] = [];
    await env.startCell("work", collector(seen), { store, key: () => "one" });
    await env.drain();
    assert.deepEqual(seen, range(3));
  });

  test("a slow subscriber is not cut off by a stop, and so gets each event once", async (store) => {
    const seen: unknown[] = [];
    const letters: unknown[] = [];
    for (const pause of [30, 0]) {
      await using env = await Cells.environment({ stopTimeout: 1500, onDeadLetter: (it) => letters.push(it) });
      await env.startCell("slow", { process: ({ payload }) => seen.push(payload) && pause && sleep(pause) });
      await env.startCell("pass", Behaviors.broadcaster(), { store, subscribers: ["slow"] });
      if (pause === 0) await env.drain();
      else await env.emitAll("pass", numbers(100)).then(() => eventually(() => seen.length > 0));
    }
    assert.deepEqual([seen, letters], [range(100), []]);
  });

  test("what is owed to a subscriber that has gone is shown, and can be sent elsewhere or dropped", async (store) => {
    {
      await using env = await Cells.environment({ stopTimeout: 100, onDeadLetter() {} });
      for (const id of ["old", "gone"]) await env.startCell(id, { process: never });
      await env.startCell("pass", Behaviors.broadcaster(), { store, subscribers: ["old", "gone"] });
      await env.emitAll("pass", numbers(5));
      await eventually(async () => (await cellOf(env, "old")).accepted === 5);
    }
    await using env = await Cells.environment();
    const seen: unknown[] = [];
    await env.startCell("new", collector(seen));
    await env.startCell("pass", Behaviors.broadcaster(), { store, subscribers: ["new"] });
    assert.deepEqual((await cellOf(env, "pass")).stored!.owed, { old: 5, gone: 5 });
    assert.deepEqual([await env.redirect("pass", "old", "new"), await env.redirect("pass", "gone", null)], [5, 5]);
    await env.drain();
    assert.deepEqual([seen, (await cellOf(env, "pass")).stored!.owed], [range(5), undefined]);
  });

  test("onDeadLetter hears again of a letter that it has not finished with, and of its causes", async (store) => {
    const heard: Untyped[] = [];
    const failing = { process: () => Promise.reject(new Error("outer", { cause: new RangeError("inner") })) };
    for (const [run, end] of [never, () => {}, () => {}].entries()) {
      await using env = await Cells.environment({ stopTimeout: 100, onDeadLetter: (it) => heard.push(it) && end() });
      await env.startCell("work", failing, { store });
      if (run === 0) await env.emit("work", "n");
      await (run === 0 ? eventually(() => heard.length > 0) : env.drain());
    }
    assert.deepEqual(heard.map(({ reason }) => `${reason.cause}`), ["RangeError: inner", "RangeError: inner"]);
  });

  test("a backlog keeps the order of a key that is new, and its states are found under it", async (store) => {
    await leaveBacklog(store, range(1500).map((n) => ({ key: n % 5, n })), { key: (it: Untyped) => it.payload.n % 3 });
    await using env = await Cells.environment();
    const seen: Untyped[] = [];
    await env.startCell("sink", collector(seen));
    await env.startCell("work", Behaviors.keyed(byKey, adder), { store, concurrency: 8, subscribers: ["sink"] });
    await env.drain();
    for (const key of range(5)) {
      const own = range(1500).filter((n) => n % 5 === key);
      assert.deepEqual(seen.filter((it) => it.key === key).map(({ n }) => n), own);
      assert.equal(await env.request("work", "sum?", { key }), own.reduce((a, b) => a + b));
    }
  });

  test("a stored payload passes the present schema, once, or becomes a dead letter", async (store) => {
    const schemasOf = (schema: Untyped) => ({ n: Schema.toStandardSchemaV1(schema) });
    await leaveBacklog(store, ["1", "2.5"], { schemas: schemasOf(Schema.NumberFromString) });
    await using env = await quietly();
    const seen: unknown[] = [];
    await env.startCell("work", collector(seen), {
      store,
      schemas: schemasOf(Schema.NumberFromString.check(Schema.isInt())),
    });
    await env.drain();
    const letters = await env.listDeadLetters("work");
    assert.deepEqual([seen, letters.map(({ reason }) => (reason as Error).name)], [[1], ["InvalidPayload"]]);
  });

  test("a schema that converts its input in place does so once", async (store) => {
    const validate = (value: Untyped) => ({ value: Object.assign(value, { price: value.price * 100 }) });
    const options = { store, schemas: { n: { "~standard": { version: 1 as const, vendor: "test", validate } } } };
    await leaveBacklog(store, [{ price: 5 }], options);
    await using env = await Cells.environment();
    const seen: unknown[] = [];
    await env.startCell("work", collector(seen), options);
    await env.emit(await env.startCell("relay", Behaviors.broadcaster(), { subscribers: ["work"] }), "n", { price: 6 });
    await env.emit("work", "n", { price: 7 }, { delay: 20 });
    await eventually(() => seen.length === 3);
    assert.deepEqual(seen, [{ price: 500 }, { price: 6 }, { price: 700 }]);
  });

  test("a neighbour's failure repeats no event", async (store) => {
    await using env = await quietly();
    const runs: number[] = [];
    const behavior = () => {
      const { process, ...state } = adder();
      return {
        ...state,
        process: (event: Untyped, context: Untyped) => runs.push(event.payload.n) && process(event, context),
      };
    };
    await env.startCell("sum", behavior, { store });
    await env.emitAll("sum", range(300).map((n) => ({ topic: "add", payload: { n, fails: Number(n % 20 === 19) } })));
    await env.drain();
    assert.deepEqual(runs, range(300));
  });

  test("a request that a batch holds is answered, and an object that stands twice comes back as one", async (store) => {
    const twice = () => {
      let pair = Array(2).fill({ count: 0 });
      return {
        process: (event: Untyped) => event.respond(pair[0].count++ && pair[1].count),
        save: () => pair,
        restore: (saved: Untyped) => void (pair = saved),
      };
    };
    for (const expected of [0, 2]) {
      await using env = await Cells.environment();
      assert.equal(await env.request(await env.startCell("twice", twice, { store }), "count?"), expected);
    }
    await using env = await Cells.environment();
    await env.startCell("sink", {
      process: ({ payload }) => payload.events.forEach((it: Untyped) => it.respond(-it.payload)),
    });
    await env.startCell("batch", Behaviors.batch(2), { store, subscribers: ["sink"] });
    assert.deepEqual(await Promise.all([1, 2].map((n) => env.request("batch", "n?", n))), [-1, -2]);
  });

  test("a time or a state that no store can hold wedges nothing", async (store) => {
    await using env = await quietly();
    await env.startCell("work", () => {
      let state = "";
      return {
        process({ topic }, { schedule }) {
          if (topic === "far") schedule(new Date(8.64e15), "never");
          state = "x".repeat(topic === "vast" ? 70 * 2 ** 20 : 1);
        },
        save: () => state,
        restore() {},
      };
    }, { store });
    await env.emitAll("work", ["far", "vast", "plain"].map((topic) => ({ topic })));
    await env.drain();
    const { processed, scheduled } = await cellOf(env, "work");
    const letters = await env.listDeadLetters("work");
    assert.deepEqual([processed, scheduled, letters.map(({ event }) => event.topic)], [2, 1, ["vast"]]);
  });

  test("at their bound, dead letters hold up the senders, and none is lost", async (store) => {
    await using env = await quietly();
    await env.startCell("work", { process: () => Promise.reject("no") }, { store, maxBytes: 1000, overflow: "refuse" });
    await env.emit("work", "n", "x".repeat(1000));
    await env.drain();
    await assert.rejects(env.emit("work", "n"), { name: "MailboxFull", message: /dead letters/ });
    assert.equal(await env.dropDeadLetters("work"), 1);
    await env.emit("work", "n");
  });

  test("a pure behavior's large state is seldom saved, and comes back whole after failures, with no output twice", async (store) => {
    let saves = 0;
    const list = () => {
      let items = ["x".repeat(50_000)];
      return {
        pure: true,
        process(event: Untyped, { emit, schedule }: Untyped) {
          if (event.isRequest) return event.respond(items.slice(1));
          items.push(event.payload);
          emit("n", event.payload);
          schedule("1 hour", "later");
          if (event.payload % 100 === 99) throw "no";
        },
        save: () => ++saves && items,
        restore: (saved: string[]) => void (items = saved),
      };
    };
    const seen: unknown[] = [];
    const good = range(500).filter((n) => n % 100 !== 99);
    for (const events of [numbers(500), []]) {
      await using env = await quietly();
      await env.startCell("sink", collector(seen));
      await env.startCell("list", list, { store, subscribers: ["sink"] });
      await env.emitAll("list", events);
      await env.drain();
      assert.deepEqual([await env.request("list", "list?"), seen, (await cellOf(env, "list")).scheduled], [
        good,
        good,
        495,
      ]);
    }
    assert(saves < 25, `${saves} saves`);
  });

  test("what a stored batch writes grows with its events, and idle cells add nothing", async (store) => {
    const calls = { commits: 0, bytes: 0 };
    const options = { store: metered(store, calls) };
    await using env = await Cells.environment();
    async function bytesEach(id: string, size: number) {
      const closed: Untyped[] = [];
      await env.startCell(`${id} sink`, collector(closed));
      await env.startCell(id, Behaviors.batch(size), { ...options, subscribers: [`${id} sink`] });
      calls.bytes = 0;
      for (const _ of range(size / 10)) await env.emitAll(id, numbers(10));
      await eventually(() => closed.length > 0);
      assert.equal(closed[0].events.length, size);
      return calls.bytes / size;
    }
    const small = await bytesEach("small", 200);
    for (const n of range(20)) await env.startCell(`idle ${n}`, { process() {} }, options);
    const large = await bytesEach("large", 2000);
    assert(large < 2 * small, `${small} and ${large} bytes for each event`);
  });
}
