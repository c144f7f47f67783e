import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { compare } from "../compare.ts";
import { sumOf, timeNetwork } from "../network.ts";
import { xstateRequests } from "../xstate_requests.ts";

await compare({
  name: "Request and reply with a timeout, one after another",
  size: 200_000,
  sides: [{
    name: "Tidewell cells",
    async run(size) {
      let sum = 0;
      const took = await timeNetwork(function* (env) {
        const cell = yield* env.startCell("adder", { process: (event) => event.respond(event.payload + 1) });
        return Effect.gen(function* () {
          for (let n = 0; n < size; n++) sum += yield* env.request(cell, "add?", n);
        });
      });
      assert.equal(sum, sumOf(size, 1));
      return took;
    },
  }, xstateRequests(5)],
});
