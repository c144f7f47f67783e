import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import config from "../../deno.json" with { type: "json" };

const root = new URL("../../", import.meta.url);

Deno.test("the troubleshooting page has an entry for each exported error, and for no other", async () => {
  const exported = new Set<string>();
  for (const path of Object.values(config.exports)) {
    for (const [name, value] of Object.entries(await import(new URL(path, root).href))) {
      if (typeof value === "function" && value.prototype instanceof Error) exported.add(name);
    }
  }
  const page = readFileSync(new URL("docs/troubleshooting.md", root), "utf8");
  const explained = [...page.matchAll(/\*\*`(\w+)`\*\*/g)].map(([, name]) => name);
  assert.deepEqual(explained.sort(), [...exported].sort());
});
