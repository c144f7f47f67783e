// How long the keys of an instance of examples/deploy go without an owner after SIGINT.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { DENO, logIn, startHook, startInstance } from "../../examples/deploy/platform.ts";
import { eventually } from "../../support/harness.ts";
import { freshPostgres, hasPostgres } from "../../support/postgres.ts";
import { median, timed, tiny, verdict } from "../compare.ts";

if (!hasPostgres) Deno.exit();

await using database = await freshPostgres({ pooled: true });
await using hook = startHook();
const start = () => startInstance({ DATABASE_URL: database.url, HOOK_URL: hook.url });
const owners = "SELECT count(DISTINCT owner), count(owner) FROM tidewell.queues";
await using survivor = await start();
const users = await Promise.all(Array.from({ length: 32 }, (_, at) => logIn(`user${at}`, () => survivor)));

/** Has every user post a note, and waits until the webhook has them all. */
async function postAll(): Promise<void> {
  await Promise.all(users.map((user) => user.write()));
  await eventually(() => users.every(({ notes }) => hook.taken.some(({ text }) => text === notes.at(-1))));
}

const [handovers, exits, usual]: number[][] = [[], [], []];
await postAll();
for (let round = 0; round < (tiny ? 1 : 9); round++) {
  usual.push(await timed(postAll));
  await using leaver = await start();
  while (await database.server.sql(owners) !== "2|16") await sleep(100);
  await postAll();
  // Both are idle for a while first, and the signal falls anywhere between two polls.
  await sleep(tiny ? 0 : 2000 + 1000 * Math.random());
  const exit = timed(async () => assert.equal(await leaver.stop(), 0));
  handovers.push(await timed(postAll));
  exits.push(await exit);
}

const version = new TextDecoder().decode((await new Deno.Command(DENO, { args: ["-v"] }).output()).stdout).trim();
console.log(`\nTwo instances behind PgBouncer, on ${version}: a note from each of 32 users reaches the webhook`);
const rows = { "with no stop": usual, "after a SIGINT to one": handovers, "(that instance has exited after)": exits };
for (const [name, times] of Object.entries(rows)) {
  const [middle, least, most] = [median(times), Math.min(...times), Math.max(...times)].map(Math.round);
  const goal = times === handovers && !tiny ? `   under 1,000 ms: ${verdict(middle < 1000)}` : "";
  console.log(`  ${name.padEnd(44)}${`${middle} ms`.padStart(14)}   (${least} to ${most})${goal}`);
}
