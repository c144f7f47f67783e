// What sessions cost in a store, with 64 callers who each wait for their own answer.
import assert from "node:assert/strict";
import { Scene, type SceneRegistry, type Store } from "@tidewell/core/promises";
import { freshSqlite } from "../../store/sqlite_fixtures.ts";
import { hasPostgres, ownPostgres } from "../../support/postgres.ts";
import { scaled, timed } from "../compare.ts";

const CALLERS = 64;
const size = CALLERS * Math.ceil(scaled(12_800) / CALLERS);
const count = Scene.key<number>("count");

const STEPS: Record<string, (sessions: SceneRegistry, name: string) => Promise<void>> = {
  "begin one, and store a prop": async (sessions, name) => (await sessions.get(name)).store(count, 1),
  "find one, and update a prop": async (sessions, name) => {
    assert.equal(await (await sessions.find(name))!.update(count, (value) => value + 1), 2);
  },
  "find one, and fetch a prop": async (sessions, name) =>
    assert.equal(await (await sessions.find(name))!.fetch(count), 2),
};

async function measure(kind: string, store: Store): Promise<void> {
  await using sessions = await Scene.registry({ store, name: "sessions", inactivity: "1 day", capacity: size });
  console.log(`\nSessions a second on ${kind}`);
  for (const [label, step] of Object.entries(STEPS)) {
    let next = 0;
    const caller = async () => {
      while (next < size) await step(sessions, `user ${next++}`);
    };
    const millis = await timed(() => Promise.all(Array.from({ length: CALLERS }, caller)));
    console.log(`  ${label.padEnd(44)}${Math.round(1000 * size / millis).toLocaleString("en").padStart(14)}`);
  }
}

await using file = await freshSqlite();
await measure("SQLite", file.store);
if (hasPostgres) {
  await using database = await ownPostgres();
  await measure("PostgreSQL", database.store);
}
