// What sharing a PostgreSQL store costs: the calls of a process with nothing to do, and the time to take over its keys.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { Cells } from "@tidewell/core/promises";
import { postgres } from "@tidewell/core/store/postgres";
import { Database } from "../../../store/postgres/database.ts";
import { startCounting } from "../../store/postgres/chaos_cells.ts";
import { startChild } from "../../store/postgres/child.ts";
import { eventually } from "../../support/harness.ts";
import { hasPostgres, PgBouncer, Postgres } from "../../support/postgres.ts";
import { median, timed, tiny } from "../compare.ts";

if (!hasPostgres) Deno.exit();

await using server = await Postgres.start();
await using pooler = await PgBouncer.start(server);
const ROUTES = [["with LISTEN", server.url], ["behind PgBouncer", pooler.url]];
const print = (name: string, figure: string, rest = "") =>
  console.log(`  ${name.padEnd(44)}${figure.padStart(14)}${rest}`);

async function measureIdleCalls() {
  const seconds = tiny ? 1 : 30;
  const calls = new Map<string, number>();
  const { query } = Database.prototype;
  Database.prototype.query = function (...args) {
    calls.set(this.schema, (calls.get(this.schema) ?? 0) + 1);
    return query.apply(this, args);
  };
  const cases = ROUTES.flatMap(([route, url]) => [1, 2].map((members) => ({ route, url, members })));
  const environments = [];
  for (const [index, { url, members }] of cases.entries()) {
    for (let member = 0; member < members; member++) {
      const env = await Cells.environment();
      environments.push(env);
      await startCounting(env, postgres(url, { schema: `idle_${index}` }));
    }
  }
  await sleep(tiny ? 0 : 4000);
  calls.clear();
  await sleep(1000 * seconds);
  console.log(`\nCalls a minute of each idle process with two cells (over ${seconds} s)`);
  for (const [index, { route, members }] of cases.entries()) {
    const rate = (calls.get(`idle_${index}`) ?? 0) / members * 60 / seconds;
    print(`${members === 1 ? "alone" : "one of two"}, ${route}`, `${Math.round(rate)}`);
  }
  await Promise.all(environments.map((env) => env.stop()));
  Database.prototype.query = query;
}

async function measureTakeover(route: string, url: string, lease: number) {
  await using env = await Cells.environment();
  const { counts } = await startCounting(env, postgres(url, { lease }));
  const keys = Array.from({ length: 64 }, (_, n) => `${route} ${n}`);
  let turns = 0;

  /** Gives every key an event, and waits until each has counted it. */
  async function touchAll() {
    turns++;
    await env.emitAll(counts, keys.map((key) => ({ topic: "count", payload: { key, turn: 1 } })));
    const states = await Promise.all(
      keys.map((key) => env.request(counts, "count?", { key }, { timeout: "1 minute" })),
    );
    assert(states.every(({ count }) => count === turns));
  }

  for (const ending of ["stops", "is killed"]) {
    const times: number[] = [];
    for (let round = 0; round < (tiny ? 1 : 3); round++) {
      await using child = startChild(url, lease);
      await eventually(() => child.seen.ready);
      await touchAll();
      // So the process ends at any point between two polls.
      await sleep(tiny ? 0 : 1000 + Math.random() * (ending === "stops" ? 500 : lease / 3));
      const hasStopped = () => Promise.race([child.stop(), eventually(() => child.seen.stopped)]);
      const end = () => ending === "stops" ? hasStopped() : child[Symbol.asyncDispose]();
      times.push(await timed(() => end().then(touchAll)));
    }
    const [middle, least, most] = [median(times), Math.min(...times), Math.max(...times)].map(Math.round);
    print(`the process ${ending}, ${route}`, `${middle} ms`, `   (${least} to ${most})`);
  }
}

await measureIdleCalls();
const lease = tiny ? 1000 : 15_000;
console.log(`\nUntil every key answers again, after the other of two processes ends (lease: ${lease} ms)`);
for (const [route, url] of ROUTES) await measureTakeover(route, url, lease);
