// deno task soak [SECONDS] [modules] [webhooks]
//
// Runs the soaks that are named, or both, one after the other. Each takes ten minutes by default.
import assert from "node:assert/strict";

const SOAKS = ["modules", "webhooks"];
const [seconds = "600", ...others] = Deno.args.filter((word) => !SOAKS.includes(word));
assert(Number(seconds) >= 10 && others.length === 0, `Give 10 or more seconds, and any of: ${SOAKS.join(", ")}`);
const named = SOAKS.filter((name) => Deno.args.includes(name));

for (const name of named.length > 0 ? named : SOAKS) {
  const args = ["run", "-A", import.meta.resolve(`./${name}/run.ts`), seconds];
  const { success } = await new Deno.Command(Deno.execPath(), { args }).spawn().status;
  if (!success) Deno.exitCode = 1;
}
