import { hasPostgres } from "../../support/postgres.ts";

/** A test that is skipped where there is no PostgreSQL. */
export function test(name: string, body: (context: Deno.TestContext) => Promise<void>) {
  Deno.test(`postgres: ${name}`, { ignore: !hasPostgres }, body);
}
