import assert from "node:assert/strict";
import { Cells } from "@tidewell/core/promises";
import { compare, timed } from "../compare.ts";
import { sumOf } from "../network.ts";
import { xstateRequests } from "../xstate_requests.ts";

await compare({
  name: "An awaited request with a timeout, one after another",
  size: 200_000,
  sides: [{
    name: "Tidewell cells, in the async form",
    async run(size) {
      await using env = await Cells.environment();
      const cell = await env.startCell("adder", { process: (event) => event.respond(event.payload + 1) });
      let sum = 0;
      const took = await timed(async () => {
        for (let n = 0; n < size; n++) sum += await env.request(cell, "add?", n);
      });
      assert.equal(sum, sumOf(size, 1));
      return took;
    },
  }, xstateRequests(3)],
});
