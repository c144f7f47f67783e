import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import type { Side } from "./compare.ts";
import { sumOf } from "./network.ts";

/** The pipeline in another language, which times itself and uses every core. None if its program is not installed. */
function side(name: string, program: string, words: string[], file: string): Side[] {
  if (spawnSync(program, ["help"]).error) return [];
  const path = fileURLToPath(new URL(`./others/${file}`, import.meta.url));
  const run = (size: number): number => {
    const count = Math.ceil(size / 4);
    const { stdout, stderr } = spawnSync(program, [...words, path, `${count}`], { encoding: "utf8" });
    const [millis, sum] = stdout.trim().split(" ").map(Number);
    assert.equal(sum, sumOf(count, 3), stdout + stderr);
    return millis;
  };
  return [{ name, run }];
}

export const otherLanguages: Side[] = [
  ...side("Erlang gen_server", "escript", [], "pipeline.escript"),
  ...side("Go channels", "go", ["run"], "pipeline.go"),
];
