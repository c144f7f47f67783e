import assert from "node:assert/strict";
import config from "../deno.json" with { type: "json" };
import npm from "../package.json" with { type: "json" };
import { circlesAmong, filesIn, type Import, importsOf, parseImports, reachedFrom } from "./support/import_graph.ts";

interface Module {
  /** The modules that it may import, through their `mod.ts` or `internal.ts`. */
  readonly uses: string[];
  /** The packages that it may import, beside `effect` and Node's own. */
  readonly packages?: string[];
  /**
   * Its layers from the bottom up, each one or more folders and files. A file imports from its own layer and those
   * before it. `*` stands for the other files that lie directly in the module. The entry files come last.
   */
  readonly layers: string[];
}

const UP_TO_CELLS = ["loop", "store", "scene", "cells"];

/** A file belongs to the first module that it lies in. */
const MODULES: Record<string, Module> = {
  "loop": {
    uses: [],
    packages: ["croner", "@exodus/bytes"],
    layers: ["effect.ts", "base", "lifecycle", "restart", "run", "sentinel", "patterns"],
  },
  "store/sqlite": { uses: ["loop", "store"], packages: ["node:sqlite"], layers: ["*"] },
  "store/memory": { uses: ["loop", "store"], layers: ["*"] },
  "store/postgres": { uses: ["loop", "store"], packages: ["@effect/sql-pg"], layers: ["*"] },
  "store": { uses: ["loop"], layers: ["encoding", "*"] },
  "scene": { uses: ["loop", "store"], layers: ["*", "durable"] },
  "cells/behaviors": { uses: UP_TO_CELLS, layers: ["base", "keyed", "numbers", "patterns", "windows", "*"] },
  "cells/workers": {
    uses: UP_TO_CELLS,
    layers: ["errors.ts error_record.ts packing.ts messages.ts begun_mark.ts", "inside", "*"],
  },
  "cells/nats": {
    uses: UP_TO_CELLS,
    packages: ["@nats-io/"],
    layers: ["errors.ts", "formats", "broker", "settings.ts", "binding", "queues", "partitions", "*"],
  },
  "cells/operator": { uses: UP_TO_CELLS, layers: ["*"] },
  "cells/testing": { uses: [...UP_TO_CELLS, "promises"], layers: ["*"] },
  "cells": {
    uses: ["loop", "store", "scene"],
    layers: ["api", "kernel", "messaging", "work", "durable", "workflow", "lifecycle", "environment"],
  },
  "httpx/inspector": {
    uses: [...UP_TO_CELLS, "cells/operator", "httpx"],
    packages: ["@dagrejs/dagre"],
    layers: ["* access sampling views metrics page"],
  },
  "httpx": {
    uses: ["loop", "store", "scene"],
    packages: ["jose"],
    layers: ["http", "exchange", "context.ts", "routing", "handler", "routers", "middleware", "serving"],
  },
  "cli": {
    uses: ["loop", "store", "cells/operator", "store/sqlite", "store/postgres", "httpx", "httpx/inspector"],
    layers: ["*"],
  },
  "promises": { uses: [...UP_TO_CELLS, "httpx"], layers: ["base", "loop", "scene", "cells", "httpx", "*"] },
};

const sources = Object.keys(MODULES).filter((name) => !name.includes("/")).flatMap(filesIn);
const moduleOf = (file: string) => {
  return file.endsWith(".ts") ? Object.keys(MODULES).find((name) => file.startsWith(`${name}/`)) : undefined;
};
const named = (file: string) => importsOf(file).map(({ name }) => name);
const loadedBy = (file: string) => importsOf(file).filter(({ kind }) => kind === "static").map(({ name }) => name);

/** The files that gather a namespace, such as `Httpx`. */
const NAMESPACES = ["cells/cells.ts", "cells/nats/nats.ts", "cells/workers/workers.ts", "httpx/httpx.ts"];

function isEntry(file: string): boolean {
  return NAMESPACES.includes(file) || ["mod.ts", "internal.ts"].some((name) => file === `${moduleOf(file)}/${name}`);
}

/** The place of a file among the layers of its module, or -1 if it is in none. */
function layerOf(file: string): number {
  const module = moduleOf(file)!;
  const { layers } = MODULES[module];
  if (isEntry(file)) return layers.length;
  const [first] = file.slice(module.length + 1).split("/");
  const find = (name: string) => layers.findIndex((layer) => layer.split(" ").includes(name));
  return find(first) < 0 && first.endsWith(".ts") ? find("*") : find(first);
}

function mayImport(file: string, { name, kind }: Import): boolean {
  const module = moduleOf(file)!;
  const other = moduleOf(name);
  const { uses, packages = [] } = MODULES[module];
  if (name === "mod.ts") return module === "promises";
  if (name === "loop/effect.ts") return true;
  if (file !== "loop/effect.ts" && loadedBy("loop/effect.ts").includes(name)) return false;
  if (other === undefined) {
    const isCommon = name.startsWith("effect/") || (name.startsWith("node:") && name !== "node:sqlite");
    return isCommon || packages.some((start) => name.startsWith(start));
  }
  // A layer above may be loaded on demand, as stored scenes are.
  if (other === module) return kind === "dynamic" || layerOf(name) <= layerOf(file);
  // A module inside another, such as `cells/nats`, is made of that one's parts.
  if (module.startsWith(`${other}/`)) return true;
  if (module === "store/memory" && other === "store/sqlite") return true;
  // A workflow without a store gets one in memory, and so does a test.
  if (["cells", "cells/testing"].includes(module) && other === "store/memory") return kind === "dynamic";
  // The built-in behaviors have no entry in the package, and are exported with the cells.
  if (module === "cells" && other === "cells/behaviors") return isEntry(file);
  return uses.includes(other) && [`${other}/mod.ts`, `${other}/internal.ts`].includes(name);
}

Deno.test("imports and circles are found in each form that the source has", () => {
  const code = `/** import "no"; */\nimport type * as A from "a";\nimport {\n  b,\n  type B,\n} from "../b.ts";
export * from "./c.ts";\nimport "d";\nconst e = await import("e") as typeof import("f");`;
  assert.deepEqual(parseImports("x/y/z.ts", code).map(({ kind, name }) => `${kind} ${name}`), [
    "type a",
    "static x/b.ts",
    "static x/y/c.ts",
    "static d",
    "dynamic e",
    "type f",
  ]);
  const graph: Record<string, string[]> = { a: ["b"], b: ["c"], c: ["b", "d"], d: [] };
  assert.deepEqual(circlesAmong(Object.keys(graph), (name) => graph[name]), [["b", "c"]]);
});

Deno.test("every file is in a layer, imports point down, and modules meet at their entries", () => {
  assert.deepEqual(sources.filter((file) => layerOf(file) < 0), []);
  const faults = sources.flatMap((file) =>
    importsOf(file).filter((it) => !mayImport(file, it)).map(({ name }) => `${file} imports ${name}`)
  );
  assert.deepEqual(faults, []);
});

Deno.test("no files load each other in a circle", () => {
  assert.deepEqual(circlesAmong(sources, loadedBy), []);
});

Deno.test("no circle has more than six files, with imports of types counted", () => {
  assert.deepEqual(circlesAmong(sources, named).filter((circle) => circle.length > 6), []);
});

/** What is slow to load or needs a permission, and the entries that may load it. */
const HEAVY: [RegExp, string[]][] = [
  [/^(store\/sqlite\/|node:sqlite$)/, ["./store/sqlite", "./store/memory"]],
  [/^(store\/postgres\/|@effect\/sql-pg)/, ["./store/postgres"]],
  [/^(cells\/nats\/|@nats-io\/)/, ["./cells/nats"]],
  [/^cells\/workers\//, ["./cells/workers"]],
  [/^(cells\/testing\/|effect\/testing)/, ["./cells/testing"]],
  [/^(httpx\/inspector\/|@dagrejs\/)/, ["./httpx/inspector"]],
  [/^cells\/(durable|workflow|operator)\//, ["./httpx/inspector", "./cli", "./cells/testing"]],
  [/^(jose|@exodus\/.*|effect\/Schema$)/, []],
];

Deno.test("an entry loads no driver or package that it does not need", () => {
  const faults = Object.entries(config.exports).flatMap(([entry, path]) => {
    const loaded = [...reachedFrom(path.slice(2), loadedBy)];
    assert(loaded.includes("effect/Effect"), entry);
    const isBanned = (name: string) => HEAVY.some(([heavy, entries]) => heavy.test(name) && !entries.includes(entry));
    return loaded.filter(isBanned).map((name) => `${entry} loads ${name}`);
  });
  assert.deepEqual(faults, []);
});

Deno.test("the examples use the public API alone", () => {
  const inner = filesIn("examples").flatMap((file) => named(file).filter(moduleOf).map((name) => `${file}: ${name}`));
  assert.deepEqual(inner, []);
});

Deno.test("package.json has the version and entries of deno.json, and only what the source imports", () => {
  assert.equal(npm.version, config.version);
  const built = Object.entries(config.exports).map((
    [entry, path],
  ) => [entry, path.replace(/^\.(.*)ts$/, "./dist$1js")]);
  assert.deepEqual(npm.exports, Object.fromEntries(built));
  const imported = sources.flatMap(named);
  const used = Object.entries(config.imports)
    .filter(([name]) => imported.some((it) => it === name || it.startsWith(`${name}/`)))
    .map(([name, specifier]) => [name, specifier.split("@").at(-1)]);
  assert.deepEqual({ ...npm.dependencies, ...npm.peerDependencies }, Object.fromEntries(used));
});

Deno.test("what runs on Node 20 uses nothing that came later", () => {
  const later = new RegExp(
    String.raw`(?<!Object)\.(values|keys|entries)\(\)\s*\.(?!next)\w+\(|Promise\.(withResolvers|try)|` +
      String.raw`(Map|Object)\.groupBy|Array\.fromAsync|\.(union|intersection|difference|isSubsetOf)\(|DisposableStack`,
  );
  const code = (file: string) =>
    Deno.readTextFileSync(new URL(`../${file}`, import.meta.url)).replace(/\/\*\*[^]*?\*\/|\/\/ .*/g, "");
  assert.deepEqual(sources.filter((file) => !file.startsWith("cells/workers/") && later.test(code(file))), []);
});

Deno.test("a program that only routes loads no cells", () => {
  const loaded = ["httpx/mod.ts", "promises/routing.ts"].flatMap((entry) => [...reachedFrom(entry, loadedBy)]);
  assert.deepEqual(loaded.filter((name) => name.startsWith("cells/")), []);
});
