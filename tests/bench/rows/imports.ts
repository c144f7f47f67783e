import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import config from "../../../deno.json" with { type: "json" };
import { output, root } from "../../../scripts/packed.ts";
import { median, tiny } from "../compare.ts";

const rounds = tiny ? 1 : 11;

/** The milliseconds that a new process spends on one import. */
async function importTime(specifier: string, cwd: string): Promise<number> {
  // The specifier is put together at run time, so that Deno does not load the module before the clock starts.
  const code =
    `const began = performance.now(); await import(Deno.args[0]); console.log(String(performance.now() - began))`;
  const millis = parseFloat(await output(Deno.execPath(), ["eval", code, specifier], { cwd }));
  assert(millis > 0, `${specifier} could not be imported`);
  return millis;
}

/** Times the imports by turns, and prints each beside `effect/Effect` alone. */
async function compareImports(title: string, cwd: string, specifiers: string[]): Promise<void> {
  const times = new Map(["effect/Effect", ...specifiers].map((specifier): [string, number[]] => [specifier, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [specifier, millis] of times) millis.push(await importTime(specifier, cwd));
  }
  const base = median(times.get("effect/Effect")!);
  console.log(`\nImport time in a new process, ${title} (${rounds} rounds)`);
  for (const [specifier, millis] of times) {
    const ratio = (median(millis) / base).toFixed(2);
    console.log(`  ${specifier.padEnd(44)}${median(millis).toFixed(0).padStart(11)} ms  ${ratio} times`);
  }
}

// A project with the package and what its entries load, laid out as npm installs them.
const project = await Deno.makeTempDir({ prefix: "tidewell-imports-" });
try {
  await output(Deno.execPath(), ["task", "build"]);
  for (const name of ["dist", "package.json"]) {
    cpSync(`${root}/${name}`, `${project}/node_modules/${config.name}/${name}`, { recursive: true });
  }
  for (const [name, module] of [["effect", "effect/Effect"], ["croner", "croner"]]) {
    cpSync(new URL("..", import.meta.resolve(module)), `${project}/node_modules/${name}`, { recursive: true });
  }
  const manifest = { type: "module", dependencies: { "effect": "*", [config.name]: "*" } };
  await Deno.writeTextFile(`${project}/package.json`, JSON.stringify(manifest));
  const entries = ["", "/promises", "/promises/httpx", "/httpx", "/loop", "/scene", "/cells"].map((entry) =>
    config.name + entry
  );
  await compareImports("from the package", project, [...entries, "effect/Stream"]);
} finally {
  await Deno.remove(project, { recursive: true });
}

const entries = Object.keys(config.exports).map((entry) => config.name + entry.slice(1));
await compareImports("from the source", root, [...entries, "effect", "hono", "xstate"]);
