// Runs the programs of the manual. `deno task docs PAGE...` limits it to some pages, and checks their types too.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { CONFIG } from "./host_process.ts";
import { type Outcome, runPage } from "./page.ts";

const root = new URL("../../", import.meta.url);
const guides = readdirSync(new URL("docs", root), { recursive: true, encoding: "utf8" }).map((name) => `docs/${name}`);
const asked = Deno.args.filter((name) => name.endsWith(".md"));
const pages = asked.length > 0 ? asked : ["README.md", ...guides.filter((name) => name.endsWith(".md")).sort()];

/** Examples spend most of their time waiting, so more pages than cores can run at once. */
const AT_ONCE = 3;

Deno.test("the manual's programs print what it shows", async (test) => {
  const scratch = Deno.makeTempDirSync({ prefix: "tidewell-docs-" });
  try {
    const outcomes = new Map<string, Outcome>();
    const waiting = pages.values();
    await Promise.all(Array.from({ length: AT_ONCE }, async () => {
      for (const page of waiting) {
        const markdown = readFileSync(new URL(page, root), "utf8");
        const running = runPage(page, markdown, join(scratch, page));
        outcomes.set(page, await running.catch((error) => ({ files: [], ran: 0, faults: [`${page}: ${error}`] })));
      }
    }));
    for (const page of pages) {
      const { ran, faults } = outcomes.get(page)!;
      await test.step(`${page} (${ran} run)`, () => assert(faults.length === 0, faults.join("\n")));
    }

    const files = [...outcomes.values()].flatMap(({ files }) => files);
    await test.step({
      name: "their types are right",
      ignore: files.length === 0 || !Deno.args.includes("--check") || Deno.args.includes("--no-check"),
      async fn() {
        const args = ["check", "--quiet", "--no-lock", "--config", CONFIG, ...files];
        const { success, stderr } = await new Deno.Command(Deno.execPath(), { args }).output();
        assert(success, new TextDecoder().decode(stderr).replaceAll(`file://${scratch}/`, ""));
      },
    });
  } finally {
    Deno.removeSync(scratch, { recursive: true });
  }
});
