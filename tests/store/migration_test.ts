// The step from format 1, on the samples with many more rows.
import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { setTimeout as sleep } from "node:timers/promises";
import { Behaviors, Cells, type Store } from "@tidewell/core/promises";
import { placeOf } from "../../cells/internal.ts";
import { adder, byKey } from "../cells/durable/fixtures.ts";
import { Child, denoRun } from "../support/child.ts";
import { hasPostgres } from "../support/postgres.ts";
import { sized } from "../support/size.ts";
import { checkSample, postgresSample, sqliteSample } from "./samples/check.ts";
import { workerOf } from "./worker.ts";

const ROWS = sized(6000, 1_000_000);

/** The statements that give the cell "sums", which has the number 99, an event and a state for each of `numbers`. */
const sums = (queue: number, numbers: string) =>
  `INSERT INTO events (queue, seq, key, size, time, data) SELECT ${queue}, n, '"' || n || '"', 1, 0,
    '{"v":1,"id":"' || n || '","topic":"add","payload":{"key":' || n || ',"n":1}}' FROM ${numbers};
  INSERT INTO states (queue, key, data) SELECT ${queue}, '"' || n || '"', '{"v":1,"state":' || n || '}' FROM ${numbers};`;

/** Has processes open the store, and kills each later than the last, until one gets through. Returns the kills. */
async function killWhileOpening(place: string) {
  for (let kills = 0;; kills++) {
    await using child = new Child(denoRun(import.meta.resolve("./samples/open.ts"), place));
    await child.says(/^opening$/);
    await sleep(10 * sized(3, 1.5) ** kills);
    await child.end("SIGKILL");
    assert.deepEqual(child.errors, []);
    if (child.lines.includes("open")) return kills;
  }
}

async function checkSums(store: Store) {
  {
    // Without an earlier start, `connect` would warn that the cell has never run.
    await using worker = await workerOf(store, '"sums"');
    assert.equal(worker.joined.status.joins, 2);
  }
  await using env = await Cells.environment();
  await env.startCell("sums", Behaviors.keyed(byKey, adder), { store });
  let total = 0;
  await env.startCell("total", { process: ({ payload }) => void (total += payload.sum) });
  await env.subscribe("sums", "total");
  await env.drain();
  assert.equal(total, ROWS * (ROWS + 1) / 2 + ROWS);
}

Deno.test("sqlite: kills during a migration lose nothing", async () => {
  await using sample = await sqliteSample();
  const database = new DatabaseSync(sample.path);
  const numbers =
    `(WITH RECURSIVE it (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM it WHERE n < ${ROWS}) SELECT n FROM it)`;
  database.exec(`INSERT INTO cells (id, name) VALUES (99, '"sums"'); ${sums(99, numbers)}`);
  database.close();
  assert(await killWhileOpening(sample.path) > 0);
  await checkSums(sample.store);
  await checkSample(sample.store);
});

Deno.test("postgres: kills during a migration lose nothing", { ignore: !hasPostgres }, async () => {
  await using sample = await postgresSample();
  await sample.sql(`INSERT INTO cells (id, name) OVERRIDING SYSTEM VALUE VALUES (99, '"sums"');
    ${sums(16 * 99, `generate_series(1, ${ROWS}) n`)}`);
  assert(await killWhileOpening(sample.url) > 0);
  await checkSums(sample.store);
  await checkSample(sample.store);
});

Deno.test("postgres: of two states for a key, the one at its own queue counts", { ignore: !hasPostgres }, async () => {
  await using sample = await postgresSample();
  const own = placeOf('"7🔑"', 16);
  await sample.sql(`INSERT INTO cells (id, name) OVERRIDING SYSTEM VALUE VALUES (99, '"sums"');
    INSERT INTO states (queue, key, data) SELECT 16 * 99 + n, '"7🔑"', '{"v":1,"state":' || n || '}' FROM generate_series(0, 15) n`);
  const strays: number[] = [];
  await using env = await Cells.environment({
    onDeadLetter: ({ event }) => void strays.push(event.payload.saved.state),
  });
  await env.startCell("sums", Behaviors.keyed(byKey, adder), { store: sample.store });
  assert.equal(await env.request("sums", "sum?", { key: "7🔑" }), own);
  await env.drain();
  assert.deepEqual(new Set([own, ...strays]).size, 16);
  assert.equal((await env.listDeadLetters("sums")).length, 15);
});
