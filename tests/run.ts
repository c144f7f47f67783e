// deno task test [FILE ...] [FLAG ...]
//
// Runs `deno test` on files in parallel, with one PostgreSQL server for all, and then says what was skipped.
import { fileURLToPath } from "node:url";
import { isOldServer } from "./cells/nats/server.ts";
import { hasPostgres, Postgres } from "./support/postgres.ts";
import { has, type Program, PROGRAMS } from "./support/programs.ts";

async function runTests(): Promise<number> {
  // No test crashes this server, so it need not sync.
  await using server = hasPostgres ? await Postgres.start({ fsync: "off", max_connections: "500" }) : undefined;
  // Tests wait for timers and servers about half of the time.
  const jobs = Deno.env.get("DENO_JOBS") ?? String(Math.min(2 * navigator.hardwareConcurrency, 12));
  const deadline = fileURLToPath(import.meta.resolve("./support/deadline.ts"));
  const args = ["test", "-A", "--no-check", "--parallel", "--preload", deadline, ...Deno.args];
  const tests = new Deno.Command(Deno.execPath(), { args, env: { DENO_JOBS: jobs, ...server?.variables } }).spawn();
  // This process outlives the tests, so that it can remove the server.
  for (const signal of ["SIGINT", "SIGTERM"] as const) Deno.addSignalListener(signal, () => tests.kill(signal));
  return (await tests.status).code;
}

const missing = Object.entries(PROGRAMS).filter(([program]) => !has(program as Program));
const code = await runTests();

if (isOldServer) {
  console.log("Skipped: partitions on a NATS cluster, which need nats-server 2.10. `.ci/nats_server DIR` fetches one.");
}
for (const [tests, programs] of Map.groupBy(missing, ([, [, tests]]) => tests)) {
  console.log(`Skipped: the tests of ${tests}, for want of ${programs.map(([program]) => program).join(", ")}.`);
}
if (missing.length > 0) {
  const packages = new Set(missing.map(([, [name]]) => name));
  console.log(`To run them on Debian: sudo apt-get install ${[...packages].join(" ")}`);
}
Deno.exit(code);
