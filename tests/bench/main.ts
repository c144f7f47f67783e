// deno task bench [row ...] [--tiny] [--scale=10] [--rounds=7]
//
// Each file in rows/ runs in a process of its own, so that one row cannot train or spoil the compiler for the next.
const folder = new URL("./rows/", import.meta.url);
const flags = Deno.args.filter((word) => word.startsWith("--"));
const wanted = Deno.args.filter((word) => !word.startsWith("--"));
const rows = [...Deno.readDirSync(folder)].map((entry) => entry.name.replace(/\.ts$/, "")).sort();

const unknown = wanted.filter((name) => !rows.includes(name));
if (unknown.length > 0) {
  console.error(`No such row: ${unknown.join(", ")}. The rows are ${rows.join(", ")}.`);
  Deno.exit(2);
}

console.log(`Deno ${Deno.version.deno}, ${navigator.hardwareConcurrency} cores.`);
console.log("A ratio is the first line's speed over that line's, or that line's bytes over the first's.");
for (const name of wanted.length > 0 ? wanted : rows) {
  // A million actors, at --scale=10, need more than the default heap.
  const args = ["run", "-A", "--v8-flags=--max-old-space-size=12000", new URL(`${name}.ts`, folder).href, ...flags];
  const { success } = await new Deno.Command(Deno.execPath(), { args }).spawn().status;
  if (!success) {
    console.error(`The row ${name} failed.`);
    Deno.exitCode = 1;
  }
}
