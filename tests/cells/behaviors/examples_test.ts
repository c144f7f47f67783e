import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";

/** The lines that an example prints, without those of the logger. It has no permissions, and must end by itself. */
function linesOf(example: string) {
  const script = import.meta.resolve(`../../../examples/cells/${example}`);
  const printed = execFileSync(Deno.execPath(), ["run", "--quiet", script], { encoding: "utf8", timeout: 120_000 });
  return printed.split("\n").filter((line) => /^\w+: /.test(line));
}

Deno.test("the order workflow ships what is paid for, and lets the rest expire", () => {
  assert.deepEqual(linesOf("orders.ts"), ["tea: shipped", "samovar: expired"]);
});

Deno.test("the sensor example reports means, a late reading, and the sensor that stays hot", () => {
  assert.deepEqual(linesOf("sensors.ts"), [
    "boiler: 85 degrees in minute 0",
    "boiler: a reading came 40 s late",
    "kiln: still hot",
    "kiln: 97 degrees in minute 0",
    "boiler: 71 degrees in minute 1",
  ]);
});
