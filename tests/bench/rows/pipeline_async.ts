import * as Effect from "effect/Effect";
import * as Queue from "effect/Queue";
import { compare } from "../compare.ts";
import { pipeline } from "../network.ts";
import { queues } from "../pipelines.ts";

const addOne = (n: number): Promise<number> => Promise.resolve(n + 1);

await compare({
  name: "Four-hop pipeline with async behaviors, deliveries",
  size: 200_000,
  sides: [
    {
      name: "Tidewell cells",
      run: (size) =>
        pipeline(
          size,
          { process: async (event, context) => context.emit("n", await addOne(event.payload)) },
          (add) => ({ process: async (event) => add(await addOne(event.payload) - 1) }),
        ),
    },
    {
      ...queues("Effect Queue and a fiber for each stage", (from, to) =>
        Queue.take(from).pipe(
          Effect.flatMap((n) => Effect.promise(() => addOne(n))),
          Effect.flatMap((n) => typeof to === "function" ? Effect.succeed(to(n - 1)) : Queue.offer(to, n)),
          Effect.as(1),
        )),
      target: 10,
    },
  ],
});
