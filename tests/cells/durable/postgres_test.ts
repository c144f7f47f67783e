import { freshPostgres, hasPostgres } from "../../support/postgres.ts";
import { deploysSuite } from "./deploys_suite.ts";
import { durableSuite } from "./suite.ts";

for (const suite of [durableSuite, deploysSuite]) {
  suite((name, body) => {
    Deno.test(`postgres: ${name}`, { ignore: !hasPostgres }, async () => {
      await using fresh = await freshPostgres();
      await body(fresh.store);
    });
  });
}
