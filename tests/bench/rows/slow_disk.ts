// Whether a slow disk holds up the thread. Each sync takes 10 ms more, as on a cloud volume.
import { freshSqlite } from "../../store/sqlite_fixtures.ts";
import { Child, denoRun } from "../../support/child.ts";
import { diskIn } from "../../support/disk.ts";
import { has } from "../../support/programs.ts";
import { scaled, verdict } from "../compare.ts";

if (Deno.build.os !== "linux" || !has("cc")) {
  console.log("\nA slow disk: skipped, because it needs Linux and cc.");
  Deno.exit();
}

await using fresh = await freshSqlite();
const env = diskIn(fresh.folder, { syncMillis: 10 });
const program = import.meta.resolve("../durable/timer_beside.ts");
await using child = new Child(denoRun(program, fresh.path, String(scaled(15_000))), { env });
const { p99, worst, rate } = JSON.parse((await child.says(/^\{.*/))[0]);
console.log(`\nA 1 ms timer beside 64 callers of a durable cell (${Math.round(rate)} a second), with syncs of 10 ms`);
console.log(`  Lateness, 99th percentile: ${p99.toFixed(1)} ms  target 3: ${verdict(p99 < 3)}`);
console.log(`  Lateness, at worst: ${worst.toFixed(1)} ms`);
