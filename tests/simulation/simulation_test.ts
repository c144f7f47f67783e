// `SEED=7 deno test -A tests/simulation --filter "SCENARIO"` runs one seed again, and prints all that happens in it.
import assert from "node:assert/strict";
import { sized } from "../support/size.ts";
import { SCENARIOS } from "./scenarios.ts";
import { simulate } from "./simulation.ts";

const SEED = Deno.env.get("SEED");
const STEPS = sized(5000, 1_000_000 / Object.keys(SCENARIOS).length);

for (const [name, scenario] of Object.entries(SCENARIOS)) {
  Deno.test(name, async () => {
    for (let seed = Number(SEED ?? 1), steps = 0; steps < STEPS; seed++) {
      const run = await simulate(scenario, seed);
      if (SEED) console.log(run.log.join("\n"));
      assert.deepEqual(run.broken.slice(0, 5), [], `with SEED=${seed}`);
      steps += SEED ? Infinity : run.steps;
    }
  });
}

Deno.test("a seed replays exactly, and another goes another way", async () => {
  const run = (seed: number) => simulate(SCENARIOS["everything at once"], seed, 15);
  const first = await run(1);
  assert.deepEqual(await run(1), first);
  assert.notDeepEqual((await run(2)).log, first.log);
});
