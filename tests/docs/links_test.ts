import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path/posix";

const root = new URL("../../", import.meta.url);

const pagesIn = (folder: string) =>
  readdirSync(new URL(folder, root), { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".md") && !name.includes("node_modules"))
    .map((name) => join(folder, name));
const manual = ["README.md", "CONTRIBUTING.md", ...pagesIn("docs")];

/** A page without its code blocks. */
function proseOf(page: string): string {
  return readFileSync(new URL(page, root), "utf8").replace(/^ *(`{3,})[^]*?^ *\1$/gm, "");
}

/** The relative links of a page, with their paths from the project's root. */
function linksOf(page: string) {
  const targets = [...proseOf(page).replace(/`[^`]*`/g, "").matchAll(/\]\(([^)\s]+)\)/g)].map(([, target]) => target);
  return targets.filter((target) => !URL.canParse(target)).map((target) => {
    const [file, anchor] = target.split("#");
    return { target, path: file === "" ? page : join(dirname(page), file), anchor };
  });
}

/** The anchors that GitHub makes of a page's headings. */
function anchorsOf(page: string): Set<string> {
  const anchors = new Set<string>();
  for (const [, heading] of proseOf(page).matchAll(/^#+ (.*)$/gm)) {
    const slug = heading.toLowerCase().replace(/[^\p{L}\p{N} _-]/gu, "").replaceAll(" ", "-");
    let anchor = slug;
    for (let repeat = 1; anchors.has(anchor); repeat++) anchor = `${slug}-${repeat}`;
    anchors.add(anchor);
  }
  return anchors;
}

Deno.test("every relative link leads to a file, and to a heading if it names one", () => {
  const broken = [...manual, ...pagesIn("examples")].flatMap((page) =>
    linksOf(page)
      .filter(({ path, anchor }) => !existsSync(new URL(path, root)) || (anchor && !anchorsOf(path).has(anchor)))
      .map(({ target }) => `${page}: ${target}`)
  );
  assert.deepEqual(broken, []);
});

Deno.test("the README links to every page of the manual", () => {
  const linked = new Set(["README.md", ...linksOf("README.md").map(({ path }) => path)]);
  assert.deepEqual(manual.filter((page) => !linked.has(page)), []);
});
