// What ten times the events, keys, timers, cells or workers cost a store.
import assert from "node:assert/strict";
import { Cells, type Environment, type Store } from "@tidewell/core/promises";
import { postgres } from "@tidewell/core/store/postgres";
import { freshSqlite } from "../../store/sqlite_fixtures.ts";
import { eventually } from "../../support/harness.ts";
import { hasPostgres, Postgres } from "../../support/postgres.ts";
import { scaled, timed, verdict } from "../compare.ts";
import { counters } from "../durable/counter.ts";

const range = (count: number) => Array.from({ length: count }, (_, n) => n);
const processed = async (env: Environment) => (await env.snapshot()).processed;

/** Stores a backlog, and works it off. */
async function backlog(store: Store, size: number, keys: number) {
  await using env = await Cells.environment();
  const cell = await env.startCell("counters", counters, { store });
  await env.pause(cell);
  await env.emitAll(cell, range(size).map((n) => ({ topic: "add", payload: { key: n % keys } })));
  await env.resume(cell);
  await env.drain();
  assert.equal(await processed(env), size);
}

/** Each has its largest size, and does work in proportion to the size that it is given. */
const WORK: Record<string, [number, (store: Store, size: number) => Promise<void>]> = {
  events: [300_000, (store, size) => backlog(store, size, 1000)],
  keys: [300_000, (store, size) => backlog(store, size, size)],
  timers: [200_000, async (store, size) => {
    await using env = await Cells.environment();
    await env.startCell("timers", { process: ({ topic }, { schedule }) => topic === "set" && schedule(1, "ring") }, {
      store,
      concurrency: 8,
    });
    await env.emitAll("timers", range(size).map(() => ({ topic: "set" })));
    while (await processed(env) < 2 * size) await env.drain();
  }],
  cells: [1000, async (store, size) => {
    await using env = await Cells.environment();
    for (const n of range(size)) await env.startCell(`${n}`, { process() {} }, { store });
    for (const n of range(size)) await env.emit(`${n}`, "job");
    await eventually(async () => await processed(env) === size);
  }],
  workers: [40, async (store, size) => {
    await using stack = new AsyncDisposableStack();
    const all = await Promise.all(range(size).map(async () => stack.use(await Cells.environment())));
    await Promise.all(all.map((env) => env.startCell("jobs", { process() {} }, { store, concurrency: 8 })));
    await Promise.all(all.map((env) => env.emitAll("jobs", range(scaled(2000)).map(() => ({ topic: "job" })))));
    await Promise.all(all.map((env) => env.drain()));
    assert.equal((await Promise.all(all.map(processed))).reduce((a, b) => a + b), size * scaled(2000));
  }],
};

async function measure(
  kind: string,
  names: string[],
  withStore: (use: (store: Store) => Promise<number>) => Promise<number>,
) {
  console.log(`\n${kind}: the time for ten times as many, over that for a tenth`);
  for (const name of names) {
    const [most, work] = WORK[name];
    const size = name === "workers" ? most : scaled(most);
    const time = (size: number) => withStore((store) => timed(() => work(store, size)));
    await time(size / 10);
    const ratio = await time(size) / await time(size / 10);
    console.log(
      `  ${`${size.toLocaleString("en")} ${name}`.padEnd(44)}${ratio.toFixed(1).padStart(14)}   target 15: ${
        verdict(ratio <= 15)
      }`,
    );
  }
}

await measure("SQLite", ["events", "keys", "timers", "cells"], async (use) => {
  await using fresh = await freshSqlite();
  return await use(fresh.store);
});

if (hasPostgres) {
  await using server = await Postgres.start({ max_connections: "300" });
  let schemas = 0;
  await measure("PostgreSQL", Object.keys(WORK), (use) => use(postgres(server.url, { schema: `growth_${++schemas}` })));
}
