// The webhook example from end to end, beside the same service on other stacks. wrk posts deliveries for 1,000 customers
// on 64 connections. Each is synced to disk, answered with a 202, and posted to a sink in this process.
import assert from "node:assert/strict";
import { hasPostgres, Postgres } from "../../support/postgres.ts";
import { has } from "../../support/programs.ts";
import { wrk } from "../../support/wrk.ts";
import { median, roundsOf, scaled, tiny, verdict } from "../compare.ts";
import { syncedRedis } from "../durable/redis.ts";
import { startServer, usageOf } from "../processes.ts";
import { ORDER, startSink } from "../service/sink.ts";

if (Deno.build.os !== "linux" || !hasPostgres || !has("wrk")) {
  console.log("\nThe webhook service: skipped, because it needs Linux, wrk and PostgreSQL.");
  Deno.exit();
}

interface Stack {
  readonly name: string;
  readonly script: string;
  /** Starts its database, and returns the script's arguments and the database's process. */
  prepare(cleanup: AsyncDisposableStack, folder: string): Promise<{ args: string[]; pids: number[] }>;
}

async function ownPostgres(cleanup: AsyncDisposableStack) {
  const { url, folder } = cleanup.use(await Postgres.start());
  return { args: [url], pids: [parseInt(Deno.readTextFileSync(`${folder}/data/postmaster.pid`))] };
}

const stacks: Stack[] = [{
  name: "Tidewell on SQLite",
  script: "../../../examples/webhooks/main.ts",
  // The peers' backlogs have no bound.
  prepare: (_cleanup, folder) =>
    Promise.resolve({ args: ["--port=0", `--file=${folder}/webhooks.db`, "--backlog=10000000"], pids: [] }),
}, {
  name: "Hono, BullMQ, Redis with appendfsync always",
  script: "../service/bullmq.ts",
  async prepare(cleanup) {
    const { connection, pid } = cleanup.use(await syncedRedis());
    return { args: [String(connection.port)], pids: [pid] };
  },
}, {
  name: "Hono, pg-boss, PostgreSQL",
  script: "../service/pg_boss.ts",
  prepare: ownPostgres,
}, {
  name: "Hono, graphile-worker, PostgreSQL",
  script: "../service/graphile_worker.ts",
  prepare: ownPostgres,
}, {
  name: "Tidewell on PostgreSQL",
  script: "../../../examples/webhooks/main.ts",
  async prepare(cleanup) {
    const { args: [url], pids } = await ownPostgres(cleanup);
    return { args: ["--port=0", `--file=${url}`, "--backlog=10000000"], pids };
  },
}, {
  name: "Hono and an array: nothing is stored",
  script: "../service/unstored.ts",
  prepare: () => Promise.resolve({ args: [], pids: [] }),
}];

/** A script for wrk. Each id is a UUID, since pg-boss takes no other kind, and they scatter as random ones do. */
const requests = (series: number, url: string) => `
  local n = 0
  function request()
    n = n + 1
    local id = string.format("%08x-0000-4000-8000-%012x", n * 2654435761 % 2^32, ${series})
    local body = '{"customer":"c' .. n % 1000 .. '","url":"${url}","body":{"id":"' .. id .. '","order":${
  JSON.stringify(ORDER)
}}}'
    return wrk.format("POST", "/deliveries", { ["content-type"] = "application/json", ["idempotency-key"] = id }, body)
  end`;

/** Starts a stack afresh, warms it up, and then measures from the first request to the last delivery. */
async function measure({ script, prepare }: Stack, seconds: number) {
  await using cleanup = new AsyncDisposableStack();
  const folder = cleanup.adopt(Deno.makeTempDirSync(), (path) => Deno.removeSync(path, { recursive: true }));
  const sink = cleanup.use(startSink());
  const { args, pids } = await prepare(cleanup, folder);
  const server = cleanup.use(await startServer(new URL(script, import.meta.url), args));
  const usage = () => usageOf([server.pid, ...pids]);

  async function load(series: number, seconds: number) {
    Deno.writeTextFileSync(`${folder}/load.lua`, requests(series, sink.url));
    const before = { count: sink.count, cpu: usage().cpu, time: performance.now() };
    const report = await wrk(server.url, { seconds, script: `${folder}/load.lua` });
    assert.deepEqual([report.badStatuses, report.socketErrors], [0, 0]);
    const loaded = usage();
    await sink.reaches(before.count + report.requests);
    const took = (performance.now() - before.time) / 1000;
    const drained = usage();
    // wrk does not count the requests that were under way when it stopped, in this run or the one before.
    assert(sink.count - before.count <= report.requests + 2 * 64);
    return {
      accepted: report.perSecond,
      delivered: report.requests / took,
      p99: report.p99,
      megabytes: Math.max(loaded.memory, drained.memory) / 1e6,
      cpu: (drained.cpu - before.cpu) * 1000 / report.requests,
    };
  }

  if (!tiny) await load(1, Math.min(seconds, 2));
  return await load(2, seconds);
}

type Figures = Awaited<ReturnType<typeof measure>>;
const COLUMNS: Record<keyof Figures, string> = {
  accepted: "accepted/s",
  delivered: "delivered/s",
  p99: "202 p99, ms",
  megabytes: "PSS, MB",
  cpu: "CPU µs each",
};

const seconds = Math.ceil(scaled(5000) / 1000);
const rounds = roundsOf(3);
const results = stacks.map((): Figures[] => []);
for (let round = 0; round < rounds; round++) {
  const order = [...stacks.keys()];
  const run = async (index: number) => results[index].push(await measure(stacks[index], seconds));
  // A smoke run judges no figure, so its sides may share the machine.
  if (tiny) await Promise.all(order.map(run));
  else for (const index of round % 2 === 0 ? order : order.reverse()) await run(index);
}

const middle = (side: Figures[], column: keyof Figures) => median(side.map((figures) => figures[column]));
const printRow = (name: string, cells: string[]) =>
  console.log(`  ${name.padEnd(44)}${cells.map((cell) => cell.padStart(13)).join("")}`);
console.log(`\nThe webhook service, end to end (${seconds} s of load a round, ${rounds} rounds)`);
printRow("", Object.values(COLUMNS));
stacks.forEach(({ name }, index) => {
  const columns = Object.keys(COLUMNS) as Array<keyof Figures>;
  printRow(name, columns.map((column) => Number(middle(results[index], column).toPrecision(3)).toLocaleString("en")));
});

const [onSqlite, bullmq, pgBoss, graphile, onPostgres, unstored] = results;
const fastest = (...peers: Figures[][]) =>
  peers.reduce((a, b) => middle(a, "delivered") > middle(b, "delivered") ? a : b);

function judge(name: string, column: keyof Figures, ours: Figures[], theirs: Figures[], target: number): void {
  const ratios = ours.map((figures, round) => figures[column] / theirs[round][column]);
  const spread = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
  const isMet = column === "delivered" ? median(ratios) >= target : median(ratios) <= target;
  console.log(`  ${name.padEnd(44)}   ${median(ratios).toFixed(2)} × (${spread})  target ${target}: ${verdict(isMet)}`);
}

judge("SQLite: deliveries over the best peer's", "delivered", onSqlite, fastest(bullmq, pgBoss, graphile), 1.5);
judge("SQLite: CPU over storing nothing", "cpu", onSqlite, unstored, 1.7);
judge("PostgreSQL: deliveries over the best peer's", "delivered", onPostgres, fastest(pgBoss, graphile), 1.5);
