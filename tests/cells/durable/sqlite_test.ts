import { freshSqlite } from "../../store/sqlite_fixtures.ts";
import { durableSuite } from "./suite.ts";

durableSuite((name, body) => {
  Deno.test(`sqlite: ${name}`, async () => {
    await using fresh = await freshSqlite();
    await body(fresh.store);
  });
});
