// Runs the examples in the library's comments. `deno test --doc` would load the library anew for each of them.
import assert from "node:assert/strict";
import { filesIn } from "../support/import_graph.ts";
import { examplesOf } from "./examples.ts";

const files = ["mod.ts", ...["loop", "store", "scene", "cells", "httpx", "promises"].flatMap(filesIn)];
const examples = files.flatMap((file) => {
  const text = Deno.readTextFileSync(new URL(`../../${file}`, import.meta.url));
  return examplesOf(text.replace(/^ *\*( |$)/gm, "")).map((example) => ({ file, ...example }));
});
assert(examples.length > 0, "no example was found");

for (const { file, line, code } of examples) {
  Deno.test(`the example at ${file}:${line}`, async () => {
    // A data URL has no import map.
    const resolved = code.replace(/(?<= from ")[^"]+(?=";)/g, (name) => import.meta.resolve(name));
    await import(`data:text/typescript,${encodeURIComponent(`// ${file}:${line}\n${resolved}`)}`);
  });
}
