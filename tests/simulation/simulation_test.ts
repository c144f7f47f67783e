// `SEED=7 deno test -A tests/simulation --filter "SCENARIO"` runs one seed again, and prints all that happens in it.
import assert from "node:assert/strict";
import { sized } from "../support/size.ts";
import { SCENARIOS } from "./scenarios.ts";
import { simulate } from "./simulation.ts";

const SEED = Deno.env.get("SEED");
const STEPS = sized(5000, 1_000_000 / Object.keys(SCENARIOS).length);

/** A failed event makes its finished neighbours run again, in every scenario. */
const NEIGHBOURS = /^repeats: .* in (total|accounts)/;

/** What the engine is known to get wrong. */
const KNOWN: Record<string, RegExp> = {
  "one process": NEIGHBOURS,
  "restarts that wire slowly": /^kept: audit/,
  "deploys beside long jobs": /^repeats: .* in jobs/,
  "jobs without a key": /^idles/,
  "jobs of hours": /^repeats: .* in jobs/,
  "jobs that hold the thread": /^kept: .* The process died/,
  "releases that change concurrency": /^idles|^ends/,
  "releases that change the key": /^order: job/,
  "releases that gain keyed": /^kept: the jobs of/,
  "everything at once": /^kept: audit/,
};

for (const [name, scenario] of Object.entries(SCENARIOS)) {
  const known = KNOWN[name];
  Deno.test(known ? `known failure: ${name}` : name, async () => {
    for (let seed = Number(SEED ?? 1), steps = 0; known || steps < STEPS; seed++) {
      const run = await simulate(scenario, seed);
      if (SEED) console.log(run.log.join("\n"));
      if (known && run.broken.some((it) => known.test(it))) return;
      if (known) assert(seed < 12, "it has been mended");
      else assert.deepEqual(run.broken.filter((it) => !NEIGHBOURS.test(it)).slice(0, 5), [], `with SEED=${seed}`);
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
