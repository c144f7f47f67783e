import { hasPostgres } from "../support/postgres.ts";
import { checkSample, postgresSample, sqliteSample } from "./samples/check.ts";

for (const version of [1, 2]) {
  Deno.test(`a file of version ${version} opens whole`, async () => {
    await using sample = await sqliteSample(version);
    await checkSample(sample.store);
  });

  Deno.test(`a PostgreSQL schema of version ${version} opens whole`, { ignore: !hasPostgres }, async () => {
    await using sample = await postgresSample(version);
    await checkSample(sample.store);
  });
}
