// How long an instance of examples/deploy takes to leave its store after SIGINT, and what that costs the other.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { DENO, logIn, startHook, startInstance } from "../../examples/deploy/platform.ts";
import { eventually } from "../../support/harness.ts";
import { hasPostgres, ownPostgres } from "../../support/postgres.ts";
import { median, timed, tiny, verdict } from "../compare.ts";

if (!hasPostgres) Deno.exit();

await using database = await ownPostgres({ pooled: true });
await using hook = startHook();
const start = () => startInstance({ DATABASE_URL: database.url, HOOK_URL: hook.url });
await using survivor = await start();
const users = await Promise.all(Array.from({ length: 32 }, (_, at) => logIn(`user${at}`, () => survivor)));

/** Has every user post a note, and waits until the webhook has them all. */
async function postAll(): Promise<void> {
  await Promise.all(users.map((user) => user.write()));
  await eventually(() => users.every(({ notes }) => hook.taken.some(({ text }) => text === notes.at(-1))));
}

/** Waits, inside the database, until this many instances have workers. */
function untilSharedBy(instances: number): Promise<unknown> {
  const isSettled = `SELECT count(DISTINCT session) = ${instances} FROM tidewell.workers`;
  const wait = `WHILE NOT (${isSettled}) LOOP PERFORM pg_sleep(0.005); END LOOP;`;
  return database.server.sql(`SET statement_timeout = '60s'; DO $$ BEGIN ${wait} END $$`);
}

/** Starts a second instance, sends it SIGINT once it has joined, and returns the milliseconds until `done`. */
async function handOver(done: () => Promise<unknown>): Promise<number> {
  await using leaver = await start();
  await untilSharedBy(2);
  await postAll();
  // Both are idle for a while first, and the signal falls anywhere between two polls.
  await sleep(tiny ? 0 : 2000 + 1000 * Math.random());
  const [ending, millis] = await Promise.all([leaver.stop(), timed(done)]);
  assert.equal(ending, 0);
  return millis;
}

const rows: Record<string, () => Promise<number>> = {
  "it has given back all that it had": () => handOver(() => untilSharedBy(1)),
  "32 new notes have reached the webhook": () => handOver(postAll),
  "(the same notes with no stop)": () => timed(postAll),
};
const version = new TextDecoder().decode((await new Deno.Command(DENO, { args: ["-v"] }).output()).stdout).trim();
console.log(`\nAfter a SIGINT to one of two instances behind PgBouncer, on ${version}`);
for (const [name, run] of Object.entries(rows)) {
  const times: number[] = [];
  for (let round = 0; round < (tiny ? 1 : 9); round++) times.push(await run());
  const [middle, least, most] = [median(times), Math.min(...times), Math.max(...times)].map(Math.round);
  const goal = tiny || name.startsWith("(") ? "" : `   each under 1,000 ms: ${verdict(most < 1000)}`;
  console.log(`  ${name.padEnd(44)}${`${middle} ms`.padStart(14)}   (${least} to ${most})${goal}`);
}
