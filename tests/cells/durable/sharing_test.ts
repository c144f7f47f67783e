// One cell in several environments, each with a session of its own, as it would have in a process of its own.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import { Behaviors, Cells, type Environment, Scene, type Untyped } from "@tidewell/core/promises";
import { postgres } from "@tidewell/core/store/postgres";
import { test } from "../../store/postgres/fixtures.ts";
import { eventually } from "../../support/harness.ts";
import { freshPostgres, ownPostgres } from "../../support/postgres.ts";
import { startRelay } from "../../support/relay.ts";

type Made = Awaited<ReturnType<typeof freshPostgres>>;

const KEYS = Array.from({ length: 48 }, (_, n) => `key ${n}`);
const PATIENT = { timeout: "1 minute" } as const;

/** No test here may get by through waiting for a lease, or for the poll that renews one. */
const fresh = (pooled = false) => freshPostgres({ pooled, lease: "1 hour" });

/** Waits until the cell has this many workers. */
const sharedBy = ({ sql }: Made, workers: number) =>
  eventually(async () => await sql("SELECT count(*) FROM workers") === `${workers}`);

/** Starts a cell that keeps a list for each key. `work` runs before an item is added. */
async function startLists(store: Made["store"], name: string, work = (_: string): unknown => undefined, options = {}) {
  const env = await Cells.environment();
  const lists = Behaviors.keyed((event) => event.payload.key, (key) => {
    let items: unknown[] = [];
    return {
      async process(event) {
        if (event.topic === "list?") return void event.respond({ items, by: name });
        await work(key);
        items.push(event.payload.item);
      },
      save: () => items,
      restore: (saved) => void (items = saved as unknown[]),
    };
  });
  const cell = await env.startCell("lists", lists, { store, concurrency: 16, ...options });
  return {
    env,
    cell,
    add: (key: string, item: unknown, id?: string) => env.emit(cell, "add", { key, item }, { id }),
    list: (key: string) => env.request(cell, "list?", { key }, PATIENT),
    [Symbol.asyncDispose]: () => env[Symbol.asyncDispose](),
  };
}

for (const pooled of [false, true]) {
  test(`each member can emit to and ask any key (pooled: ${pooled})`, async () => {
    await using made = await fresh(pooled);
    await using a = await startLists(made.store, "a");
    await using b = await startLists(made.store, "b");
    await using c = await startLists(made.store, "c");
    // An event that was accepted comes before one that any member is given afterwards.
    await Promise.all(KEYS.map(async (key) => {
      for (const [item, member] of [a, b, c, c, b, a].entries()) await member.add(key, item);
      for (const { items } of await Promise.all([a, b, c].map((it) => it.list(key)))) {
        assert.deepEqual(items, [0, 1, 2, 3, 4, 5]);
      }
    }));
  });

  test(`members come and go under load, and a key runs in one at a time (pooled: ${pooled})`, async () => {
    await using made = await fresh(pooled);
    const running = new Set<string>();
    let [overlaps, runs, sent] = [0, 0, 0];
    async function work(key: string) {
      if (running.has(key)) overlaps++;
      running.add(key);
      runs++;
      await sleep(2);
      running.delete(key);
    }
    await using sender = await startLists(made.store, "sender", work);
    let isSending = true;
    const sending = (async () => {
      for (; isSending; sent++) await Promise.all([...KEYS.map((key) => sender.add(key, sent)), sleep(10)]);
    })();
    for (let round = 0; round < 2; round++) {
      await using _second = await startLists(made.store, "second", work);
      await using _third = await startLists(made.store, "third", work);
      const before = sent;
      await eventually(() => sent > before + 3);
    }
    isSending = false;
    await sending;
    const items = Array.from({ length: sent }, (_, item) => item);
    for (const answer of await Promise.all(KEYS.map(sender.list))) assert.deepEqual(answer.items, items);
    assert.deepEqual({ overlaps, runs }, { overlaps: 0, runs: sent * KEYS.length });
  });

  test(`twenty members each take what they have room for, and a stop cuts off none of it (pooled: ${pooled})`, async () => {
    await using made = await fresh(pooled);
    await using stack = new AsyncDisposableStack();
    const gate = Promise.withResolvers<void>();
    const runs: string[] = [];
    const start = async (name: string) => {
      const work = () => runs.push(name) && gate.promise;
      return stack.use(await startLists(made.store, name, work, { concurrency: 2 }));
    };
    const first = await start("0");
    await Promise.all(KEYS.map((key) => first.add(key, 0)));
    for (let n = 1; n < 20; n++) await start(`${n}`);
    await eventually(() => runs.length === 40);
    assert.equal(new Set(runs).size, 20);
    const stopping = first.env.stop();
    gate.resolve();
    await stopping;
    const last = await start("last");
    for (const { items } of await Promise.all(KEYS.map(last.list))) assert.deepEqual(items, [0]);
    assert.equal(runs.length, KEYS.length);
  });

  test(`one state lives in the oldest member, and moves with its schedule (pooled: ${pooled})`, async () => {
    await using made = await fresh(pooled);
    const rang: string[] = [];
    async function start(name: string) {
      const env = await Cells.environment();
      const cell = await env.startCell("clock", () => {
        let count = 0;
        return {
          process(event, context) {
            if (event.topic === "ring") {
              rang.push(name);
              return context.schedule(20, "ring");
            }
            count++;
            event.respond([name, count]);
          },
          save: () => count,
          restore: (saved) => void (count = saved as number),
        };
      }, { store: made.store });
      return { env, cell, ask: () => env.request(cell, "count", undefined, PATIENT) };
    }
    const [old, young] = [await start("old"), await start("young")];
    await using _ = young.env;
    assert.deepEqual([await young.ask(), await old.ask()], [["old", 1], ["old", 2]]);
    await young.env.emit(young.cell, "ring");
    await eventually(() => rang.length > 0);
    await old.env[Symbol.asyncDispose]();
    await eventually(() => rang.includes("young"));
    assert.deepEqual([await young.ask(), rang[0]], [["young", 3], "old"]);
  });

  test(`drain, room, ids and dead letters span the members (pooled: ${pooled})`, async () => {
    await using made = await fresh(pooled);
    let [isBroken, runs] = [true, 0];
    async function work() {
      await sleep(5);
      runs++;
      if (isBroken) throw new RangeError("out of stock");
    }
    await using a = await startLists(made.store, "a", work, { capacity: 12 });
    await using b = await startLists(made.store, "b", work, { capacity: 12 });
    await sharedBy(made, 2);
    await Promise.all(KEYS.flatMap((key) => [a.add(key, 1, key), b.add(key, 1, key)]));
    await b.env.drain();
    assert.equal(runs, KEYS.length);
    const fates = () => Promise.all(KEYS.map((key) => a.env.fateOf(a.cell, key)));
    assert.deepEqual(new Set(await fates()), new Set(["dead"]));
    isBroken = false;
    const counts = await Promise.all([a, b].map(({ env, cell }) => env.redrive(cell)));
    assert.equal(counts[0] + counts[1], KEYS.length);
    await a.env.drain();
    assert.deepEqual([runs, new Set(await fates())], [2 * KEYS.length, new Set(["done"])]);
  });
}

test("a request that fails in another member is rejected with its reason", async () => {
  await using made = await fresh();
  const gate = Promise.withResolvers<void>();
  await using busy = await startLists(made.store, "busy", () => gate.promise, { concurrency: 1 });
  await busy.add("a", 0);
  await using _ = await startLists(made.store, "failing", () => Promise.reject(new RangeError("out of stock")));
  await assert.rejects(busy.env.request(busy.cell, "add", { key: "b" }, PATIENT), /out of stock/);
  gate.resolve();
});

test("a member that is cut off is evicted, and comes back", async () => {
  await using made = await freshPostgres({ lease: "1 second" });
  await using relay = await startRelay(made);
  await using far = await startLists(postgres(relay.url, { lease: "1 second" }), "far");
  await using near = await startLists(made.store, "near");
  await sharedBy(made, 2);
  await Promise.all(KEYS.map((key) => far.add(key, 1)));
  relay.setDown(true);
  const waiting = Promise.all(KEYS.map((key) => far.add(key, 3)));
  await Promise.all(KEYS.map((key) => near.add(key, 2)));
  for (const answer of await Promise.all(KEYS.map(near.list))) assert.deepEqual(answer, { items: [1, 2], by: "near" });
  await sharedBy(made, 1);
  relay.setDown(false);
  await waiting;
  await sharedBy(made, 2);
  for (const answer of await Promise.all(KEYS.map(far.list))) assert.deepEqual(answer.items, [1, 2, 3]);
});

test("in an outage a sender waits for emitTimeout, and a stop does not hang", async () => {
  await using made = await ownPostgres({ lease: "1 hour" });
  await using member = await startLists(made.store, "a", undefined, { emitTimeout: 300 });
  await member.add("a", 1);
  await made.server.crash();
  await assert.rejects(member.add("a", 2), { _tag: "StoreUnavailable" });
});

test("a stop gives up on a line that has gone dead, without waiting for the store's timeout", async () => {
  await using made = await fresh();
  await using relay = await startRelay(made);
  await using member = await startLists(postgres(relay.url, { timeout: "1 hour" }), "a");
  await member.add("a", 1);
  relay.at(".leave_", "hang");
  let hasStopped = false;
  const stopping = member.env.stop().finally(() => hasStopped = true);
  await Promise.all([stopping, eventually(() => hasStopped)]);
  assert(relay.caught, "the line never went dead");
  await eventually(made.connections, (count) => count === 0);
});

test("a state of a later version waits for a process that knows it", async () => {
  await using made = await fresh();
  async function start(version: number) {
    const env = await Cells.environment();
    const versions = Behaviors.keyed((event) => event.payload, () => {
      let restored = 0;
      return {
        version,
        process: (event) => event.respond({ version, restored }),
        save: () => "state",
        restore: (_, from) => void (restored = from),
      };
    });
    await env.startCell("versions", versions, { store: made.store });
    return env;
  }
  const ask = (env: Environment, key: string) => env.request("versions", "version?", key, PATIENT);
  await using old = await start(1);
  await ask(old, "a");
  {
    await using young = await start(2);
    assert.deepEqual(await ask(young, "a"), { version: 2, restored: 1 });
  }
  const waiting = ask(old, "a");
  assert.deepEqual(await ask(old, "b"), { version: 1, restored: 0 });
  await eventually(async () => await made.sql("SELECT state FROM events") === "deferred");
  await using _ = await start(2);
  assert.deepEqual(await waiting, { version: 2, restored: 2 });
});

test("a process whose clock is an hour ahead runs no timer early, and ends no scene", async () => {
  await using made = await fresh();
  const seen: string[] = [];
  const behavior = { process: ({ topic }: { topic: string }) => void seen.push(topic) };
  {
    await using env = await Cells.environment();
    await env.emit(await env.startCell("timers", behavior, { store: made.store }), "later", 0, { delay: "30 minutes" });
    await using sessions = await Scene.registry({ store: made.store, name: "sessions", inactivity: "10 minutes" });
    await sessions.get("a");
  }
  const { now } = Date;
  using stack = new DisposableStack();
  stack.defer(() => void (Date.now = now));
  Date.now = () => now() + 3_600_000;
  await using env = await Cells.environment();
  await env.emit(await env.startCell("timers", behavior, { store: made.store }), "now");
  await env.drain();
  await using sessions = await Scene.registry({ store: made.store, name: "sessions", inactivity: "10 minutes" });
  assert.deepEqual([seen, await sessions.find("a") !== undefined], [["now"], true]);
});

/** Starts a cell that notes its starts and ends, and whose event 1 takes a while. */
async function startNoting(store: Made["store"], log: string[], options: object) {
  const env = await Cells.environment({ onDeadLetter: ({ event }) => void log.push(`dead ${event.payload.n}`) });
  await env.startCell("jobs", {
    async process({ payload: { n } }) {
      log.push(`start ${n}`);
      if (n === 1) await sleep(300);
      log.push(`end ${n}`);
    },
  }, { store, ...options });
  return env;
}

const RELEASES = {
  "a changed key": { key: (it: Untyped) => it.payload.name.toLowerCase(), concurrency: 4 },
  "no key": {},
};

for (const [change, options] of Object.entries(RELEASES)) {
  test(`a release with ${change} that joins an idle cell runs nothing beside an earlier event of the old`, async () => {
    await using made = await fresh();
    const log: string[] = [];
    await using old = await startNoting(made.store, log, { key: (it: Untyped) => it.payload.name, concurrency: 4 });
    if (change === "no key") await old.emit("jobs", "n", { name: "Ada", n: 1 });
    await using young = await startNoting(made.store, log, options);
    if (change !== "no key") await young.drain().then(() => old.emit("jobs", "n", { name: "Ada", n: 1 }));
    await young.emit("jobs", "n", { name: "Ada", n: 2 });
    await young.drain();
    assert.deepEqual(log, ["start 1", "end 1", "start 2", "end 2"]);
  });
}

test("what an old schema refuses is left to the newest process", async () => {
  await using made = await fresh();
  const log: string[] = [];
  const from = (least: number) => ({ concurrency: 2, schemas: { n: z.object({ n: z.number().min(least) }) } });
  await using _old = await startNoting(made.store, log, from(100));
  await using young = await startNoting(made.store, log, from(3));
  await using web = await Cells.environment();
  await web.connect("jobs", { store: made.store });
  await young.drain();
  for (let n = 2; n < 40; n++) await web.emit("jobs", "n", { n });
  await young.drain();
  await eventually(() => log.includes("dead 2"));
  assert.deepEqual([log.filter((it) => it.startsWith("end")).length, log.filter((it) => it.startsWith("dead"))], [37, [
    "dead 2",
  ]]);
});
