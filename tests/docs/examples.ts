// Finds the programs on a page of the manual. CONTRIBUTING.md has the convention.

/** A fenced block of TypeScript. */
export interface Example {
  /** The page's line that opens the block. */
  readonly line: number;
  readonly code: string;
  /** The name that a first line such as `// worker.ts` gives it. */
  readonly name: string | undefined;
  /** `run` and `fails` are run, and differ in the exit code. `check` is only type-checked. */
  readonly mode: "run" | "fails" | "check";
  /** The lines of the `output` block that follows it. */
  output?: string[];
}

/** The examples of a page, in order. It throws for a mark that it does not know, and for an output without a program. */
export function examplesOf(markdown: string): Example[] {
  const examples: Example[] = [];
  let last: Example | undefined;
  for (const block of markdown.matchAll(/^( *)(`{3,})(.*)\n([^]*?)^\1\2$/gm)) {
    const [, indent, , info, body] = block;
    const [language, mark = "run"] = info.trim().split(/\s+/);
    const line = markdown.slice(0, block.index).split("\n").length;
    const code = body.replace(new RegExp(`^${indent}`, "gm"), "");
    if (language === "output") {
      if (last === undefined) throw new Error(`The output on line ${line} follows no program that is run`);
      last.output = code.trimEnd().split("\n");
      last = undefined;
    } else if (language === "ts" && mark === "ignore") {
      last = undefined;
    } else if (language === "ts") {
      if (mark !== "run" && mark !== "fails" && mark !== "check") {
        throw new Error(`Line ${line} has the mark "${mark}"`);
      }
      examples.push({ line, code, name: /^\/\/ ([\w./-]+\.ts)\n/.exec(code)?.[1], mode: mark });
      last = mark === "check" ? undefined : examples.at(-1);
    }
  }
  return examples;
}
