import assert from "node:assert/strict";
import config from "../../../deno.json" with { type: "json" };
import { median, tiny } from "../compare.ts";

/** The milliseconds that a new process spends on one import. */
function importTime(specifier: string): number {
  // The specifier is put together at run time, so that Deno does not load the module before the clock starts.
  const code =
    `const began = performance.now(); await import(Deno.args[0]); console.log(String(performance.now() - began))`;
  const cwd = new URL("../../..", import.meta.url);
  const { stdout } = new Deno.Command(Deno.execPath(), { args: ["eval", code, specifier], cwd, stderr: "inherit" })
    .outputSync();
  const millis = parseFloat(new TextDecoder().decode(stdout));
  assert(millis > 0, `${specifier} could not be imported`);
  return millis;
}

const rounds = tiny ? 1 : 7;
const entries = Object.keys(config.exports).map((entry) => config.name + entry.slice(1));
console.log(`\nImport time in a new process (${rounds} rounds)`);
for (const specifier of [...entries, "effect/Effect", "effect", "hono", "xstate"]) {
  const millis = median(Array.from({ length: rounds }, () => importTime(specifier)));
  console.log(`  ${specifier.padEnd(44)}${millis.toFixed(0).padStart(11)} ms`);
}
