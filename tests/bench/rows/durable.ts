import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { setImmediate } from "node:timers";
import { Cells } from "@tidewell/core/promises";
import { Queue, QueueEvents, Worker } from "bullmq";
import { freshSqlite } from "../../store/sqlite_fixtures.ts";
import { compare, timed } from "../compare.ts";
import { counters } from "../durable/counter.ts";
import { syncedRedis } from "../durable/redis.ts";

const KEYS = 1000;
await using redis = await syncedRedis();
const { connection } = redis;

/** Has some callers make `size` calls between them, each waiting for its answer, and checks the counts that came back. */
async function call(callers: number, size: number, ask: (key: number) => Promise<number>) {
  let [next, sum] = [0, 0];
  const took = await timed(() =>
    Promise.all(Array.from({ length: callers }, async () => {
      while (next < size) {
        const count = await ask(next++ % KEYS);
        sum += count;
      }
    }))
  );
  let expected = 0;
  for (let n = 0; n < size; n++) expected += Math.floor(n / KEYS) + 1;
  assert.equal(sum, expected);
  return took;
}

const tidewell = (callers: number) => ({
  name: "Tidewell on SQLite",
  async run(size: number) {
    await using fresh = await freshSqlite();
    await using env = await Cells.environment();
    const cell = await env.startCell("counters", counters, { store: fresh.store });
    return await call(callers, size, (key) => env.request(cell, "add?", { key }));
  },
});

/** The least that can be done: the counts in memory, and one upsert for each call. */
const bare = (name: string, callers: number, target: number) => ({
  name,
  target,
  async run(size: number) {
    await using fresh = await freshSqlite();
    const database = new DatabaseSync(fresh.path);
    database.exec(
      "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE counts (key PRIMARY KEY, n) WITHOUT ROWID",
    );
    const [begin, write, end] = ["BEGIN", "REPLACE INTO counts VALUES (?, ?)", "COMMIT"].map((it) =>
      database.prepare(it)
    );
    const counts = new Map<number, number>();
    let waiting: Array<[number, (count: number) => void]> = [];
    const commit = () => {
      const calls = waiting;
      waiting = [];
      begin.run();
      const answers = calls.map(([key]) => counts.set(key, (counts.get(key) ?? 0) + 1).get(key)!);
      calls.forEach(([key], index) => write.run(key, answers[index]));
      end.run();
      calls.forEach(([, answer], index) => answer(answers[index]));
    };
    const took = await call(callers, size, (key) =>
      new Promise((resolve) => {
        if (waiting.push([key, resolve]) > 1) return;
        if (callers === 1) commit();
        else setImmediate(commit);
      }));
    database.close();
    return took;
  },
});

/** BullMQ keeps the counts in memory, and so does less than the others. Finished jobs are removed. */
async function bullmq<A>(work: (queue: Queue, done: () => number) => Promise<A>, concurrency: number) {
  const name = crypto.randomUUID();
  const counts = new Map<number, number>();
  let completed = 0;
  const queue = new Queue(name, { connection, defaultJobOptions: { removeOnComplete: { count: 1000 } } });
  const count = ({ data: { key } }: { data: { key: number } }) =>
    Promise.resolve(counts.set(key, (counts.get(key) ?? 0) + 1).get(key));
  const worker = new Worker(name, count, { connection, concurrency }).on("completed", () => completed++);
  await Promise.all([queue.waitUntilReady(), worker.waitUntilReady()]);
  try {
    return await work(queue, () => completed);
  } finally {
    await worker.close();
    await queue.obliterate({ force: true });
    await queue.close();
  }
}

/** The peer is slow, so it does a share of the work and its time is scaled up. */
const aShare = (size: number, share: number) => Math.max(100, Math.ceil(size / share));

await compare({
  name: "A durable counter for each of 1,000 keys: 64 callers who each wait for their answer",
  size: 50_000,
  rounds: 5,
  sides: [tidewell(64), bare("A bare group-commit loop", 64, 0.5), {
    name: "BullMQ, Redis with appendfsync always",
    target: 10,
    run: (size) =>
      bullmq(async (queue) => {
        const events = new QueueEvents(queue.name, { connection }).setMaxListeners(0);
        queue.setMaxListeners(0);
        await events.waitUntilReady();
        const ask = async (key: number) => (await queue.add("add", { key })).waitUntilFinished(events);
        const took = await call(64, aShare(size, 10), ask);
        await events.close();
        return took * size / aShare(size, 10);
      }, 64),
  }],
});

await compare({
  name: "The same with one caller",
  size: 2000,
  rounds: 5,
  sides: [tidewell(1), bare("A bare commit for each call", 1, 0.4)],
});

const batches = (size: number) =>
  Array.from({ length: Math.ceil(size / 1000) }, (_, batch) => {
    return Array.from({ length: Math.min(1000, size - 1000 * batch) }, (_, key) => ({ key }));
  });

await compare({
  name: "The same in batches of 1,000, stored and then handled (met too at 100,000 a second)",
  size: 200_000,
  rounds: 5,
  sides: [{
    name: "Tidewell on SQLite, emitAll",
    async run(size) {
      await using fresh = await freshSqlite();
      await using env = await Cells.environment();
      const cell = await env.startCell("counters", counters, { store: fresh.store });
      const took = await timed(async () => {
        for (const batch of batches(size)) await env.emitAll(cell, batch.map((payload) => ({ topic: "add", payload })));
        await env.drain();
      });
      assert.equal(await env.request(cell, "add?", { key: 0 }), Math.ceil(size / 1000) + 1);
      assert.equal((await env.snapshot()).processed, size + 1);
      return took;
    },
  }, {
    name: "BullMQ, addBulk",
    target: 5,
    run: (size) =>
      bullmq(async (queue, done) => {
        const share = aShare(size, 20);
        const took = await timed(async () => {
          for (const batch of batches(share)) await queue.addBulk(batch.map((data) => ({ name: "add", data })));
          while (done() < share) await new Promise((resolve) => setTimeout(resolve, 2));
        });
        return took * size / share;
      }, 256),
  }],
});
