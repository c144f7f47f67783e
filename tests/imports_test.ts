import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { posix } from "node:path";
import config from "../deno.json" with { type: "json" };
import npm from "../package.json" with { type: "json" };

const root = new URL("..", import.meta.url);

/** Which parts each part may import, and which packages beside `effect`. The first match names a file's part. */
const PARTS: Record<string, string[]> = {
  "httpx/inspector": ["loop", "scene", "cells", "httpx", "@dagrejs/"],
  "cells/workers": ["loop", "scene", "cells"],
  "cells/nats": ["loop", "scene", "cells", "@nats-io/"],
  "cells/testing": ["loop", "scene", "cells"],
  httpx: ["loop", "scene", "jose"],
  cells: ["loop", "scene"],
  scene: ["loop"],
  loop: [],
};
const partOf = (file: string) => Object.keys(PARTS).find((part) => file.startsWith(`${part}/`));

function filesIn(folder: string): string[] {
  const names = readdirSync(new URL(`${folder}/`, root), { recursive: true, encoding: "utf8" });
  return names.filter((name) => name.endsWith(".ts")).map((name) => `${folder}/${name.replaceAll("\\", "/")}`);
}

/** What a file imports: packages by name, and files by their path from the root. */
function importsOf(file: string): string[] {
  const code = Deno.readTextFileSync(new URL(file, root)).replace(/\/\*\*[^]*?\*\//g, "");
  return [...code.matchAll(/(?:^(?:import|export|\})[^"\n]*\bfrom |^import |\bimport\()"([^"]+)"/gm)].map(
    ([, name]) => {
      return name.startsWith(".") ? posix.join(posix.dirname(file), name) : name;
    },
  );
}

const sources = ["loop", "scene", "cells", "httpx"].flatMap(filesIn);

Deno.test("imports point one way, and modules meet at their entries", () => {
  const faults = sources.flatMap((file) => {
    const part = partOf(file)!;
    const isAllowed = (name: string) => {
      const other = partOf(name);
      if (other === undefined) return ["effect/", "node:", ...PARTS[part]].some((start) => name.startsWith(start));
      if (other === part || part.startsWith(`${other}/`)) return true;
      return PARTS[part].includes(other) && [`${other}/mod.ts`, `${other}/internal.ts`].includes(name);
    };
    return importsOf(file).filter((name) => !isAllowed(name)).map((name) => `${file} imports ${name}`);
  });
  assert(sources.flatMap(importsOf).length > sources.length);
  assert.deepEqual(faults, []);
});

Deno.test("the root entry reaches no NATS, worker, inspector or test code, and no Schema", () => {
  const reached = new Set(["mod.ts"]);
  for (const file of reached) if (file.endsWith(".ts")) importsOf(file).forEach((name) => reached.add(name));
  assert(reached.has("cells/dispatcher.ts") && reached.has("effect/Effect"));
  assert.deepEqual([...reached].filter((name) => /nats|workers|inspector|testing|effect\/Schema$/.test(name)), []);
});

Deno.test("the examples use the public API alone", () => {
  const inner = filesIn("examples").flatMap((file) => importsOf(file).filter(partOf).map((name) => `${file}: ${name}`));
  assert.deepEqual(inner, []);
});

Deno.test("package.json has the version and entries of deno.json, and only what the source imports", () => {
  assert.equal(npm.version, config.version);
  const built = Object.entries(config.exports).map((
    [entry, path],
  ) => [entry, path.replace(/^\.(.*)ts$/, "./dist$1js")]);
  assert.deepEqual(npm.exports, Object.fromEntries(built));
  const imported = sources.flatMap(importsOf);
  const used = Object.entries(config.imports)
    .filter(([name]) => imported.some((it) => it === name || it.startsWith(`${name}/`)))
    .map(([name, specifier]) => [name, specifier.split("@").at(-1)]);
  assert.deepEqual({ ...npm.dependencies, ...npm.peerDependencies }, Object.fromEntries(used));
});
