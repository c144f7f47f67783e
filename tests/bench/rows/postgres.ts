// A durable cell against two job queues, on one PostgreSQL server that syncs each commit.
import { hasPostgres, Postgres } from "../../support/postgres.ts";
import { compare, type Side } from "../compare.ts";
import { graphileWorker, pgBoss, type Tuning } from "../postgres/peers.ts";
import { type Load, timeOurs, timePeer } from "../postgres/sides.ts";

if (!hasPostgres) Deno.exit();

await using server = await Postgres.start();

function ours(load: Load): Side {
  return { name: "a keyed cell on postgres()", run: (size) => timeOurs(server.url, load, size) };
}

/** Each peer has the best of the tunings that were tried. A slow one does a `share` of the work, and is scaled up. */
function peer(name: string, start: typeof pgBoss, tuning: Tuning, load: Load, target: number, share = 1): Side {
  return {
    name,
    target,
    async run(size) {
      const part = Math.ceil(size * share);
      return await timePeer(start, tuning, server.url, load, part) * size / part;
    },
  };
}

await compare({
  name: "PostgreSQL: 64 callers who each wait for their own job",
  size: 20_000,
  rounds: 3,
  sides: [
    ours("callers"),
    peer("pg-boss, send", pgBoss, { workers: 1, batch: 1 }, "callers", 10, 0.05),
    peer("graphile-worker, addJob", graphileWorker, { workers: 10, batch: 1 }, "callers", 10, 0.05),
    peer("pg-boss, insert and batchSize", pgBoss, { workers: 2, batch: 64 }, "gathered callers", 2, 0.5),
    peer("graphile-worker, addJobs and localQueue", graphileWorker, { workers: 10, batch: 64 }, "gathered callers", 2),
  ],
});

await compare({
  name: "PostgreSQL: batches of 1,000 jobs, until all are done",
  size: 30_000,
  rounds: 3,
  sides: [
    ours("batches"),
    peer("pg-boss, insert and batchSize", pgBoss, { workers: 2, batch: 1000 }, "batches", 2),
    peer("graphile-worker, addJobs and localQueue", graphileWorker, { workers: 10, batch: 1000 }, "batches", 2),
  ],
});
