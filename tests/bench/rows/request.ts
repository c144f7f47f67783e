import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { compare, timed } from "../compare.ts";
import { actor, sumOf, timeNetwork } from "../network.ts";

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
  }, {
    name: "XState, a promise and a timer",
    target: 5,
    async run(size) {
      let sum = 0;
      const adder = actor<{ type: "add"; n: number; reply: (n: number) => void }>(({ n, reply }) => reply(n + 1));
      const ask = (n: number): Promise<number> =>
        new Promise((resolve, reject) => {
          const timer = setTimeout(() => reject(new Error("no answer")), 5000);
          adder.send({ type: "add", n, reply: (answer: number) => (clearTimeout(timer), resolve(answer)) });
        });
      const took = await timed(async () => {
        for (let n = 0; n < size; n++) sum += await ask(n);
      });
      assert.equal(sum, sumOf(size, 1));
      return took;
    },
  }],
});
