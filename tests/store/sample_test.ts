import { hasPostgres } from "../support/postgres.ts";
import { checkSample, postgresSample, sqliteSample } from "./samples/check.ts";
import { checkRuns } from "./samples/runs.ts";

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

Deno.test("the runs in a file of version 2 replay in their order", async () => {
  await using sample = await sqliteSample(2);
  await checkRuns(sample.store);
});

Deno.test("the runs in a PostgreSQL schema of version 2 replay in their order", { ignore: !hasPostgres }, async () => {
  await using sample = await postgresSample(2);
  await checkRuns(sample.store);
});
