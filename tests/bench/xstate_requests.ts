import assert from "node:assert/strict";
import { type Side, timed } from "./compare.ts";
import { actor, sumOf } from "./network.ts";

/** The peer of the request rows: XState, with a promise for each answer and a timer for its timeout. */
export function xstateRequests(target: number): Side {
  return {
    name: "XState, a promise and a timer",
    target,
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
  };
}
