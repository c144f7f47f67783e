// deno task test [FILE ...] [FLAG ...]
//
// Runs `deno test` on files in parallel, with one PostgreSQL server for all, and then says what was skipped.
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { isOldServer } from "./cells/nats/server.ts";
import { filesIn } from "./support/import_graph.ts";
import { hasPostgres, Postgres } from "./support/postgres.ts";
import { has, type Program, PROGRAMS } from "./support/programs.ts";

/** The files that start servers, processes or threads, and one that changes the modules that it loads. */
const APART = /\/(cli|docs|durable|examples|inspector|nats|postgres|queue|simulation|workers)\/|httpx\/fallback_test/;

/**
 * Writes modules that import all test files, and returns their paths. Deno loads Effect anew for each module, which takes
 * longer than most files' tests, so the quick files of a folder share one.
 */
function writeModules(folder: string): string[] {
  const files = filesIn("tests").filter((file) => file.endsWith("_test.ts")).sort();
  const groups = Map.groupBy(files, (file) => APART.test(file) ? file : `${dirname(file)}/all.ts`);
  return [...groups].map(([name, files]) => {
    const path = `${folder}/${name}`;
    Deno.mkdirSync(dirname(path), { recursive: true });
    Deno.writeTextFileSync(path, files.map((file) => `import "${import.meta.resolve(`../${file}`)}";\n`).join(""));
    return path;
  });
}

async function runTests(): Promise<number> {
  using stack = new DisposableStack();
  const scratch = Deno.makeTempDirSync({ prefix: "tidewell-" });
  stack.defer(() => Deno.removeSync(scratch, { recursive: true }));
  const namesFiles = Deno.args.length > 0 && !Deno.args[0].startsWith("-");
  const modules = namesFiles ? [] : writeModules(scratch);
  // Deno 2.5 has no such flags, and sanitizes by default.
  const sanitizers = Deno.version.deno.startsWith("2.5.") ? [] : ["--sanitize-ops", "--sanitize-resources"];
  // No test crashes this server, so it need not sync.
  await using server = hasPostgres ? await Postgres.start({ fsync: "off", max_connections: "500" }) : undefined;
  // Tests wait for timers and servers much of the time.
  const jobs = Deno.env.get("DENO_JOBS") ?? String(Math.min(3 * navigator.hardwareConcurrency, 12));
  const deadline = fileURLToPath(import.meta.resolve("./support/deadline.ts"));
  const args = [
    "test",
    "-A",
    "--no-check",
    "--parallel",
    "--preload",
    deadline,
    ...sanitizers,
    ...modules,
    ...Deno.args,
  ];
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
