import assert from "node:assert/strict";

const CASES: Array<[program: string, guarantee: string, lines: string[], error?: string]> = [
  ["layer", "the tree stops before the program's layer closes", ["child stopped", "database closed"]],
  ["loneParts", "a lone loop stops first, and a lone actor serves the cleanup", [
    "loop stopped",
    "actor answered",
    "database closed",
  ]],
  ["caller", "a program that keeps calling the tree does not fail because that stops", ["child stopped"]],
  ["cleanup", "a slow finally runs between the tree and the scope, and can use run", [
    "child stopped",
    "flushed",
    "scope closed",
  ]],
  ["polling", "a program that was outside run at the signal is interrupted by its next call", []],
  ["signal", "the program's signal aborts once the tree has stopped", ["child stopped", "told"]],
  ["deaf", "a program that can never end is not waited for", ["child stopped"]],
  ["badDisposal", "a disposal that fails is reported", ["child stopped"], "could not flush"],
  ["endlessCleanup", "a cleanup past cleanupTimeout has failed", ["child stopped"], "did not stop within 50 ms"],
  ["idle", "under open, a pending run holds the process and idle parts do not", ["SceneTimeout"]],
];

for (const [program, guarantee, lines, error] of CASES) {
  Deno.test(guarantee, async () => {
    const args = ["run", "--allow-run", new URL("./run_main_shutdown_program.ts", import.meta.url).href, program];
    await using child = new Deno.Command(Deno.execPath(), { args, stdout: "piped", stderr: "piped" }).spawn();
    const deadline = setTimeout(() => child.kill("SIGKILL"), 25_000);
    const { code, stdout, stderr } = await child.output();
    clearTimeout(deadline);
    const [output, errors] = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes));
    assert.deepEqual([code, output.split("\n").filter(Boolean)], [error ? 1 : 0, lines], errors);
    assert(errors.includes(error ?? ""), errors);
  });
}
