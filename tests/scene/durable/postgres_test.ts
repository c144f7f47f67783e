import assert from "node:assert/strict";
import { Scene } from "@tidewell/core/promises";
import { freshPostgres, hasPostgres, ownPostgres } from "../../support/postgres.ts";
import { cronSuite } from "./cron_suite.ts";
import { restartSuite, sharingSuite } from "./process_suite.ts";
import { sceneSuite } from "./suite.ts";

const pooled = () => freshPostgres({ pooled: true });

sceneSuite("postgres", freshPostgres, !hasPostgres);
cronSuite("postgres", freshPostgres, !hasPostgres);
restartSuite("postgres behind PgBouncer", pooled, !hasPostgres);
sharingSuite("postgres behind PgBouncer", pooled, !hasPostgres);

Deno.test("a scene outlives cut connections and a crash of the server", { ignore: !hasPostgres }, async () => {
  await using made = await ownPostgres();
  await using sessions = await Scene.registry({ store: made.store, name: "sessions" });
  const scene = await sessions.get("ada");
  const add = () => scene.update("n", (count) => Number(count) + 1, { initial: 0 });
  let isCutting = true;
  const cuts = (async () => {
    for (let cut = 0; cut < 10; cut++) await made.server.cutConnections();
    isCutting = false;
  })();
  let added = 0;
  while (isCutting) assert.equal(await add(), ++added);
  await cuts;

  await made.server.crash();
  await assert.rejects(scene.fetch("n"), { name: "StoreUnavailable" });
  await made.server.resume();
  assert.equal(await add(), added + 1);
});
