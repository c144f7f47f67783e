// A durable cell as a job queue: from a client to its workers, and what a long backlog costs the calls beside it.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { Cells, type Store } from "@tidewell/core/promises";
import { postgres } from "@tidewell/core/store/postgres";
import { freshSqlite } from "../../store/sqlite_fixtures.ts";
import { Child, denoRun } from "../../support/child.ts";
import { eventually } from "../../support/harness.ts";
import { hasPostgres, Postgres } from "../../support/postgres.ts";
import { compare, median, scaled, timed, tiny, verdict } from "../compare.ts";
import { graphileWorker, pgBoss } from "../postgres/peers.ts";
import { timePeer, timeWorkers } from "../postgres/sides.ts";

const SAMPLES = tiny ? 2 : 31;
const print = (name: string, millis: number, rest = "") =>
  console.log(`  ${name.padEnd(44)}${`${millis.toFixed(1)} ms`.padStart(14)}${rest}`);

async function medianOf(measure: (n: number) => Promise<number>) {
  const times = [];
  for (let n = 0; n < SAMPLES; n++) times.push(await sleep(20).then(() => measure(n)));
  return median(times);
}

/** The time from a client's commit to the start in a worker of another process. The two share the machine's clock. */
async function startOf(place: string, kind: string, send: () => Promise<unknown>) {
  await using worker = new Child(denoRun(import.meta.resolve("../durable/idle_worker.ts"), place, kind));
  await worker.says(/^ready$/);
  return await medianOf(async () => {
    const seen = worker.lines.length;
    await send();
    const committed = performance.timeOrigin + performance.now();
    return Number(await worker.until(() => worker.lines[seen])) - committed;
  });
}

async function ourStart(store: Store, place: string) {
  await using env = await Cells.environment();
  await env.startCell("idle", { process() {} }, { store });
  await env.stopCell("idle");
  await env.connect("idle", { store });
  return await startOf(place, "tidewell", () => env.emit("idle", "job"));
}

/** One tenant has `size` events waiting. Its limit holds them, or without one the only place is always taken. */
async function besideBacklog(store: Store, size: number) {
  await using env = await Cells.environment({ stopTimeout: 100 });
  const work = { process: ({ payload }: { payload: string }) => payload === "greedy" ? sleep(5) : undefined };
  const limits = [{ by: (event: { payload: string }) => event.payload, rate: 1, per: "1 day" } as const];
  const [limited, plain] = [`limited ${size}`, `plain ${size}`];
  const through = async (cell: string, id: string, priority: number) =>
    await env.emit(cell, "job", id, { id, priority }) && env.resultOf(cell, id);
  const backlog = function* () {
    for (let n = 0; n < size; n++) yield { topic: "job", payload: "greedy" };
  };
  await env.startCell(limited, work, { store, limits, concurrency: 8 });
  await env.emitAll(limited, backlog());
  await through(limited, "the end of the backlog", 0);
  const tenant = await medianOf((n) => timed(() => through(limited, `small ${n}`, 0)));
  await env.startCell(plain, work, { store });
  await env.pause(plain);
  await env.emitAll(plain, backlog());
  await env.emit(plain, "job", "last", { id: "last" });
  const get = await medianOf(() => timed(async () => assert(await env.getEvent(plain, "last"))));
  const list = await medianOf(() =>
    timed(async () => assert((await env.listEvents(plain, { state: "waiting" })).length >= 100))
  );
  await env.resume(plain);
  const urgent = await medianOf((n) => timed(() => through(plain, `urgent ${n}`, 1)));
  return { "an urgent event": urgent, "a small tenant's event": tenant, getEvent: get, "a page of listEvents": list };
}

async function compareBacklogs(kind: string, store: Store) {
  const size = scaled(1_000_000);
  const few = await besideBacklog(store, 1000);
  console.log(`\n${kind}: with ${size.toLocaleString("en")} events waiting, beside 1,000`);
  for (const [name, millis] of Object.entries(await besideBacklog(store, size))) {
    print(name, millis, `   beside ${few[name as keyof typeof few].toFixed(1)} ms`);
  }
}

await using file = await freshSqlite();
console.log("\nFrom a client's commit to the start in an idle worker (median)");
const onSqlite = await ourStart(file.store, file.path);
print("Tidewell on SQLite", onSqlite, `   target 20: ${verdict(onSqlite < 20)}`);

if (hasPostgres) {
  await using server = await Postgres.start();
  const { url } = server;
  const ours = await ourStart(postgres(url), url);
  await using client = await graphileWorker(url, undefined, { workers: 1, batch: 1 });
  const theirs = await startOf(url, "graphile", () => client.add({ n: 0, account: "" }));
  print("Tidewell on PostgreSQL", ours);
  print("graphile-worker", theirs, `   no better: ${verdict(ours <= theirs)}`);
  await eventually(async () => await client.unfinished() <= 1);
  await server.sql("DELETE FROM graphile_worker._private_jobs");

  await compare({
    name: "PostgreSQL: one client sends batches of 1,000 jobs to two workers",
    size: 30_000,
    rounds: 3,
    sides: [
      { name: "connect, and two environments", run: (size) => timeWorkers(url, size) },
      {
        name: "pg-boss",
        target: 2,
        run: (size) => timePeer(pgBoss, { workers: 2, batch: 1000 }, url, "batches", size),
      },
      {
        name: "graphile-worker",
        target: 2,
        run: (size) => timePeer(graphileWorker, { workers: 10, batch: 1000 }, url, "batches", size),
      },
    ],
  });
}

await compareBacklogs("SQLite", file.store);
if (hasPostgres) {
  await using server = await Postgres.start();
  await compareBacklogs("PostgreSQL", postgres(server.url));
}
