import assert from "node:assert/strict";
import process from "node:process";
import { setImmediate } from "node:timers";
import { Cells } from "@tidewell/core/promises";
import fastq from "fastq";
import PQueue from "p-queue";
import { compare, timed } from "../compare.ts";
import { timeNetwork } from "../network.ts";

const KEYS = 1000;
const CONCURRENCY = 64;

interface Job {
  readonly key: number;
  readonly n: number;
}

const jobs = (size: number): Job[] => Array.from({ length: size }, (_, n) => ({ key: n % KEYS, n }));
const key = (event: { payload: Job }) => event.payload.key;

/** The work of every side: an `async` function that waits once, and notes whether its key's jobs come in order. */
function work() {
  const last = new Int32Array(KEYS).fill(-1);
  const seen = { count: 0, disorder: 0 };
  const handle = async ({ key, n }: Job) => {
    await undefined;
    if (n < last[key]) seen.disorder++;
    last[key] = n;
    seen.count++;
  };
  return { seen, handle };
}

const tidewell = (name: string, isHung: boolean, target?: number) => ({
  name,
  target,
  async run(size: number) {
    const { seen, handle } = work();
    const gate = Promise.withResolvers<void>();
    const finished = Promise.withResolvers<void>();
    await using env = await Cells.environment();
    const cell = await env.startCell("work", {
      process({ payload }) {
        if (payload.key < 0) return gate.promise;
        return payload.n === size - 1 ? handle(payload).then(finished.resolve) : handle(payload);
      },
    }, { key, concurrency: CONCURRENCY });
    if (isHung) await env.emitAll(cell, jobs(1000).map(({ n }) => ({ topic: "job", payload: { key: -1, n } })));
    const events = jobs(size).map((payload) => ({ topic: "job", payload }));
    const took = await timed(async () => {
      await env.emitAll(cell, events);
      await finished.promise;
      while (seen.count < size) await new Promise(setImmediate);
    });
    gate.resolve();
    assert.deepEqual(seen, { count: size, disorder: 0 });
    return took;
  },
});

await compare({
  name: "Async handlers for 1,000 keys, in order for each, 64 at once",
  size: 500_000,
  sides: [
    {
      name: "Tidewell cell",
      async run(size) {
        const { seen, handle } = work();
        const events = jobs(size).map((payload) => ({ topic: "job", payload }));
        const took = await timeNetwork(function* (env) {
          const options = { key, concurrency: CONCURRENCY };
          return env.emitAll(
            yield* env.startCell("work", { process: ({ payload }) => handle(payload) }, options),
            events,
          );
        });
        assert.deepEqual(seen, { count: size, disorder: 0 });
        return took;
      },
    },
    tidewell("The same through the entry for async code", false),
    {
      name: "p-queue, with a chain for each key",
      target: 3,
      async run(size) {
        const { seen, handle } = work();
        const queue = new PQueue({ concurrency: CONCURRENCY });
        const chains = new Map<number, Promise<unknown>>();
        const all = jobs(size);
        const took = await timed(async () => {
          for (const job of all) {
            const add = () => queue.add(() => handle(job));
            const chain = chains.get(job.key)?.then(add) ?? add();
            chains.set(job.key, chain);
            // The cell's mailbox is bounded too, and a shorter queue is quicker.
            if (job.n % 10_000 === 9999) await chain;
          }
          await Promise.all(chains.values());
        });
        assert.deepEqual(seen, { count: size, disorder: 0 });
        return took;
      },
    },
    {
      name: "fastq, which has no keys",
      target: 1,
      async run(size) {
        const { seen, handle } = work();
        const queue = fastq.promise(handle, CONCURRENCY);
        const all = jobs(size);
        const took = await timed(async () => {
          for (const job of all) {
            const done = queue.push(job);
            if (job.n % 10_000 === 9999) await done;
          }
          await queue.drained();
        });
        assert.equal(seen.count, size);
        return took;
      },
    },
  ],
});

await compare({
  name: "The same beside one key that hangs with 1,000 events",
  size: 500_000,
  sides: [tidewell("With the hung key", true), tidewell("Without it", false, 0.95)],
});

/** Has `size` events wait at once, in either way, and lets them all run. The wait itself is not counted. */
async function waiting(how: "retry" | "delay", size: number) {
  let [failed, done] = [0, 0];
  await using env = await Cells.environment();
  const cell = await env.startCell("work", {
    process(_event, { attempt }) {
      if (how === "delay" || attempt > 1) return void done++;
      failed++;
      throw "not yet";
    },
  }, { key, capacity: size, retry: { attempts: 2, delay: 1000 } });
  const began = process.cpuUsage();
  for (let n = 0; n < size; n++) await env.emit(cell, "job", { key: n, n }, how === "delay" ? { delay: 1000 } : {});
  while (done < size) await new Promise((resolve) => setTimeout(resolve, 50));
  const { user, system } = process.cpuUsage(began);
  assert.equal(failed, how === "retry" ? size : 0);
  return (user + system) / 1000;
}

for (const how of ["retry", "delay"] as const) {
  await compare({
    name: `Events that wait for a ${how}, in processor time: ten times as many may cost 15 times as much`,
    size: 100_000,
    rounds: 3,
    sides: [
      { name: "100,000 at once", run: (size) => waiting(how, size) },
      { name: "10,000 at once", target: 1 / 1.5, run: async (size) => 10 * await waiting(how, Math.ceil(size / 10)) },
    ],
  });
}
