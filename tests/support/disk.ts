import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";

/** Compiles disk.c into a folder, and returns the variables that give a process that disk. It needs `cc`. */
export function diskIn(folder: string, { syncMillis = 0, file = "", failsEvery = 0 }): Record<string, string> {
  const [source, library] = [fileURLToPath(import.meta.resolve("./disk.c")), `${folder}/disk.so`];
  const { status, stderr } = spawnSync("cc", ["-shared", "-fPIC", "-o", library, source, "-ldl"], { encoding: "utf8" });
  assert.equal(status, 0, stderr);
  return {
    LD_PRELOAD: library,
    DISK_DELAY: String(syncMillis * 1000),
    ...(file && { DISK_FILE: file }),
    ...(failsEvery && { DISK_FAULT: String(failsEvery) }),
  };
}
