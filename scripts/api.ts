// deno task api [--check]
//
// Writes api.txt, the listing of the public API, or fails if that file differs from the code.
import { allDeclarations, exportsOf, readStatements } from "./declarations.ts";
import { output, root, withPacked } from "./packed.ts";
import config from "../deno.json" with { type: "json" };

interface Documented {
  readonly name: string;
}

/** The names that an entry exports. */
async function namesOf(path: string): Promise<string[]> {
  const { nodes } = JSON.parse(await output(Deno.execPath(), ["doc", "--json", path]));
  return Object.values<{ symbols: Documented[] }>(nodes).flatMap(({ symbols }) => symbols.map(({ name }) => name))
    .sort();
}

/** The declarations that users can reach, by entry and symbol, so that moving a file changes nothing here. */
async function declarations(folder: string): Promise<string> {
  const statements = await readStatements(folder);
  const listed = new Set<string>();
  let text = "";
  // The root entry comes last, since it only repeats the others.
  for (
    const [entry, path] of Object.entries(config.exports).sort(([a], [b]) => Number(a === ".") - Number(b === "."))
  ) {
    const fresh = exportsOf(statements, path.slice(2, -3)).filter(([, declaration]) => !listed.has(declaration));
    const bySymbol = Map.groupBy(fresh, ([symbol]) => symbol);
    for (const symbol of [...bySymbol.keys()].sort()) {
      const parts = bySymbol.get(symbol)!.map(([, declaration]) => declaration);
      text += `// ${config.name}${entry.slice(1)}: ${symbol}\n${parts.join("\n")}\n\n`;
      for (const part of parts) listed.add(part);
    }
  }
  const reached = new Set(
    allDeclarations(statements).filter((it) => !listed.has(it)).map((it) => it.replace(/^export /, "")),
  );
  return `${text}// No entry exports these. The declarations above refer to them.\n${[...reached].sort().join("\n")}`;
}

let listing = "// The public API of @tidewell/core. `deno task api` writes this file.\n\n";
for (const [entry, path] of Object.entries(config.exports)) {
  listing += `// ${config.name}${entry.slice(1)} exports:\n${
    (await namesOf(path)).map((name) => `//   ${name}\n`).join("")
  }\n`;
}
listing = (listing + await withPacked(declarations)).trimEnd() + "\n";

const file = `${root}api.txt`;
if (!Deno.args.includes("--check")) {
  await Deno.writeTextFile(file, listing);
} else if (listing !== await Deno.readTextFile(file)) {
  console.error("The public API differs from api.txt. If that is meant, and breaks no program, run `deno task api`.");
  Deno.exitCode = 1;
}
