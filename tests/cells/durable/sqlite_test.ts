import assert from "node:assert/strict";
import { Cells } from "@tidewell/core/promises";
import { freshSqlite } from "../../store/sqlite_fixtures.ts";
import { deploysSuite } from "./deploys_suite.ts";
import { durableSuite } from "./suite.ts";

for (const suite of [durableSuite, deploysSuite]) {
  suite((name, body) => {
    Deno.test(`sqlite: ${name}`, async () => {
      await using fresh = await freshSqlite();
      await body(fresh.store);
    });
  });
}

Deno.test("sqlite: one event's emits all reach a subscriber in memory, past its mailbox's hard limit too", async () => {
  await using fresh = await freshSqlite();
  await using env = await Cells.environment();
  let count = 0;
  const sink = await env.startCell("sink", { process: () => void count++ }, { capacity: 1 });
  const cell = await env.startCell("burst", {
    process(_event, { emit }) {
      for (let n = 0; n < 100_100; n++) emit("n");
    },
  }, { store: fresh.store, subscribers: [sink] });
  await env.emit(cell, "go");
  await env.drain();
  assert.equal(count, 100_100);
});
