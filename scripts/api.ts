// deno task api [--check]
//
// Writes api.txt, the listing of the public API, or fails if that file differs from the code.
import { readdirSync } from "node:fs";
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

/** The declarations that users can reach, which are all that `deno pack` writes, without comments or imports. */
async function declarations(folder: string): Promise<string> {
  const files = readdirSync(folder, { recursive: true, encoding: "utf8" }).filter((file) => file.endsWith(".d.ts"));
  for (const file of files) {
    const text = await Deno.readTextFile(`${folder}/${file}`);
    await Deno.writeTextFile(`${folder}/${file}`, text.replace(/\/\*\*[^]*?\*\/|^\s*\/\/.*$|^import .*$/gm, ""));
  }
  await output(Deno.execPath(), ["fmt", "--no-config", "--line-width=120", ...files], { cwd: folder });
  const sections = files.sort().map((file) => {
    const text = Deno.readTextFileSync(`${folder}/${file}`).replace(/\n\s*\n/g, "\n").trim();
    return text && text !== "export {};" ? `// ${file.replace(".d.ts", ".ts")}\n${text}\n\n` : "";
  });
  return sections.join("");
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
