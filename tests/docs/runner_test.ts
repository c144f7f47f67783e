import assert from "node:assert/strict";
import { examplesOf } from "./examples.ts";
import { runPage } from "./page.ts";

const block = (info: string, ...lines: string[]) => ["```" + info, ...lines, "```", ""].join("\n");

/** What the runner has against a page of these blocks, without the output that it quotes. */
async function faultsOf(blocks: string[], patience?: number) {
  const folder = Deno.makeTempDirSync();
  try {
    const { faults } = await runPage("page.md", blocks.join("\n"), folder, patience);
    return faults.map((fault) => /: (.*)\. It printed/.exec(fault)![1]);
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
}

Deno.test("the runner passes programs that do what their page says", async () => {
  const faults = await faultsOf([
    block("ts", "// greeting.ts", "export const greeting = 'hello';"),
    block(
      "ts",
      "import { greeting } from './greeting.ts';",
      "setTimeout(() => console.log(greeting, Date.now()), 20);",
    ),
    block("output", "hello ..."),
    block("ts ignore", "no program"),
    block("ts check", "throw new Error();"),
    block("ts fails", "console.log('before');", "throw new Error('boom');"),
    block("output", "before", "...boom", "..."),
    block(
      "ts",
      "const server = Deno.serve({ onListen: ({ port }) => console.log(port) }, () => new Response('open'));",
      "Deno.addSignalListener('SIGINT', () => server.shutdown().then(() => console.log('closed')));",
    ),
    block("output", "8000", "$ curl localhost:8000", "open", "^C", "closed"),
    block("ts", "export default { fetch: () => new Response('served') };"),
    block("output", "$ curl localhost:8000", "served"),
  ]);
  assert.deepEqual(faults, []);
});

Deno.test("the runner finds a wrong, missing or extra line, a failure, and a failure that does not come", async () => {
  const prints = block("ts", "console.log('a\\nb');");
  const faults = await faultsOf([
    ...[["a", "c"], ["a"], ["a", "b", "c"]].flatMap((lines) => [prints, block("output", ...lines)]),
    block("ts", "setTimeout(() => Promise.reject(new Error()));"),
    block("ts", "Deno.test('fails', () => Promise.reject(new Error()));"),
    block("ts", "await new Promise(() => {});"),
    block("ts", "Deno.addSignalListener('SIGINT', () => Deno.exit(1));", "Deno.serve(() => new Response());"),
    block("ts fails", ""),
  ]);
  const wrong = Array(3).fill("its output is not the one shown");
  assert.deepEqual(faults, [...wrong, ...Array(4).fill("its exit code was 1"), "its exit code was 0"]);
});

Deno.test("the runner gives up on a program that does not end", async () => {
  assert.deepEqual(await faultsOf([block("ts", "setInterval(() => {}, 1000);")], 200), ["it did not end"]);
});

Deno.test("an output that belongs to no program, and an unknown mark, are refused", () => {
  assert.throws(() => examplesOf(block("ts ignore", "") + block("output", "a")), /line 4 follows no program/);
  assert.throws(() => examplesOf(block("ts skip", "")), /"skip"/);
});
