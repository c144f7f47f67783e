// Finding a route takes the same time in a large table as in a small one. No socket is involved.
import assert from "node:assert/strict";
import { Httpx } from "@tidewell/core/httpx";
import { compare, type Side, timed } from "../compare.ts";

/** Asks for 100 routes that are spread over the table, or for all of them in turn. */
function side(routes: number, asked: number, target?: number): Side {
  const answer = new Response();
  let sum = 0;
  const app = Httpx.handler(Httpx.routes(Object.fromEntries(Array.from({ length: routes }, (_, index) => [
    `/api/resource${index}/:id/comments`,
    Httpx.getOnly(() => (sum += index, answer)),
  ]))));
  const indices = Array.from({ length: asked }, (_, index) => index * routes / asked);
  const requests = indices.map((index) => new Request(`http://localhost/api/resource${index}/7/comments`));
  const run = async (size: number): Promise<number> => {
    const turns = Math.ceil(size / asked);
    sum = 0;
    const cost = await timed(() => {
      for (let turn = 0; turn < turns; turn++) for (const request of requests) app(request);
    });
    assert.equal(sum, turns * indices.reduce((all, index) => all + index));
    return cost * size / (turns * asked);
  };
  return {
    name: `${routes.toLocaleString("en")} routes, ${asked.toLocaleString("en")} of them asked for`,
    run,
    target,
  };
}

await compare({
  name: "Route lookup",
  size: 500_000,
  sides: [side(10_000, 100), side(100, 100, 0.5), side(10_000, 10_000)],
});
