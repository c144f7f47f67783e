// The same work for each side: jobs that add to 64 accounts. Only ours also stores each account's total.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { Behaviors, Cells } from "@tidewell/core/promises";
import { postgres } from "@tidewell/core/store/postgres";
import { timed } from "../compare.ts";
import { gathering, type Job, type Peer, type Tuning } from "./peers.ts";

const CALLERS = 64;
const BATCH = 1000;

/** Callers who each wait for their own job, the same with their jobs added together, or one sender of batches. */
export type Load = "callers" | "gathered callers" | "batches";

const jobOf = (n: number): Job => ({ n, account: `account ${n % CALLERS}` });
const sumBelow = (size: number) => size * (size - 1) / 2;

function callers(size: number, call: (job: Job) => Promise<unknown>) {
  return Promise.all(Array.from({ length: CALLERS }, async (_, caller) => {
    for (let n = caller; n < size; n += CALLERS) await call(jobOf(n));
  }));
}

async function batches(size: number, send: (jobs: Job[]) => Promise<unknown>) {
  for (let first = 0; first < size; first += BATCH) {
    await send(Array.from({ length: Math.min(BATCH, size - first) }, (_, index) => jobOf(first + index)));
  }
}

/** The milliseconds until our cell has committed `size` jobs. A caller is answered after the commit of its job's end. */
export async function timeOurs(url: string, load: Load, size: number): Promise<number> {
  await using env = await Cells.environment();
  const totals = Behaviors.keyed((event) => event.payload.account, () => {
    let total = 0;
    return {
      process(event) {
        total += event.payload.n;
        if (event.isRequest) event.respond(total);
      },
      save: () => total,
      restore: (saved) => void (total = saved as number),
    };
  });
  const cell = await env.startCell(crypto.randomUUID(), totals, { store: postgres(url) });
  const readTotals = () =>
    Promise.all(Array.from({ length: CALLERS }, (_, n) => env.request(cell, "add", { ...jobOf(n), n: 0 })));
  await readTotals();
  const millis = await timed(async () => {
    if (load !== "batches") await callers(size, (job) => env.request(cell, "add", job));
    else await batches(size, (jobs) => env.emitAll(cell, jobs.map((payload) => ({ topic: "add", payload }))));
    await env.drain();
  });
  assert.equal((await readTotals() as number[]).reduce((a, b) => a + b), sumBelow(size));
  return millis;
}

/** The same for batches from a client, and two workers that keep no state. */
export async function timeWorkers(url: string, size: number): Promise<number> {
  await using stack = new AsyncDisposableStack();
  const [client, ...workers] = await Promise.all([0, 1, 2].map(async () => stack.use(await Cells.environment())));
  const [id, store] = [crypto.randomUUID(), postgres(url)];
  let [count, sum] = [0, 0];
  for (const env of workers) {
    await env.startCell(id, { process: ({ payload }) => void (count++, sum += payload.n) }, { store, concurrency: 10 });
    await env.drain();
  }
  await client.connect(id, { store });
  const millis = await timed(async () => {
    await batches(size, (jobs) => client.emitAll(id, jobs.map((payload) => ({ topic: "add", payload }))));
    await workers[0].drain();
  });
  assert.deepEqual([count, sum], [size, sumBelow(size)]);
  return millis;
}

/** The same for a peer. Its callers go on as soon as their job has run, which is before its end is stored. */
export async function timePeer(
  start: (url: string, work: (job: Job) => void, tuning: Tuning) => Promise<Peer>,
  tuning: Tuning,
  url: string,
  load: Load,
  size: number,
): Promise<number> {
  const waiting = new Map<number, () => void>();
  const all = Promise.withResolvers<void>();
  let [count, sum] = [0, 0];
  await using peer = await start(url, ({ n }) => {
    sum += n;
    waiting.get(n)?.();
    if (++count === size) all.resolve();
  }, tuning);
  const add = load === "callers" ? peer.add : gathering(peer);
  const call = (job: Job) => Promise.all([new Promise<void>((resolve) => waiting.set(job.n, resolve)), add(job)]);
  await Promise.all(Array.from({ length: 10 }, peer.unfinished));
  const millis = await timed(async () => {
    await (load === "batches" ? batches(size, peer.addAll) : callers(size, call));
    await all.promise;
    while (await peer.unfinished() > 0) await sleep(2);
  });
  assert.deepEqual([count, sum], [size, sumBelow(size)]);
  return millis;
}
