import { freshPostgres, hasPostgres } from "../../support/postgres.ts";
import { durableSuite } from "./suite.ts";

durableSuite((name, body) => {
  Deno.test(`postgres: ${name}`, { ignore: !hasPostgres }, async () => {
    await using fresh = await freshPostgres();
    await body(fresh.store);
  });
});
