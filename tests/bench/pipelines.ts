import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import * as Queue from "effect/Queue";
import { type Side, timed } from "./compare.ts";
import { actor, pipeline, sumOf } from "./network.ts";

export const cells: Side = {
  name: "Tidewell cells",
  run: (size) =>
    pipeline(
      size,
      { process: (event, context) => context.emit("n", event.payload + 1) },
      (add) => ({ process: (event) => void add(event.payload) }),
    ),
};

export const xstate: Side = {
  name: "XState actors",
  target: 2,
  async run(size) {
    const count = Math.ceil(size / 4);
    let sum = 0;
    const actors = [actor<{ type: "n"; n: number }>((event) => sum += event.n)];
    for (let stage = 0; stage < 3; stage++) {
      const next = actors[0];
      actors.unshift(actor<{ type: "n"; n: number }>((event) => next.send({ type: "n", n: event.n + 1 })));
    }
    const took = await timed(() => {
      for (let n = 0; n < count; n++) actors[0].send({ type: "n", n });
    });
    for (const each of actors) each.stop();
    assert.equal(sum, sumOf(count, 3));
    return took;
  },
};

type Numbers = Queue.Queue<number>;

/** A bounded queue and a fiber for each stage. `pass` moves some numbers on, and gives how many. */
export function queues(
  name: string,
  pass: (from: Numbers, to: Numbers | ((n: number) => void)) => Effect.Effect<number>,
) {
  const run = async (size: number): Promise<number> => {
    const count = Math.ceil(size / 4);
    let sum = 0;
    const took = await timed(() =>
      Effect.runPromise(Effect.gen(function* () {
        const stages = yield* Effect.replicateEffect(Queue.bounded<number>(256), 4);
        const fibers = yield* Effect.forEach(stages, (from, index) =>
          Effect.forkChild(Effect.gen(function* () {
            const to = stages[index + 1] ?? ((n: number) => void (sum += n));
            for (let done = 0; done < count;) done += yield* pass(from, to);
          })));
        for (let n = 0; n < count; n += 256) {
          yield* Queue.offerAll(stages[0], Array.from({ length: Math.min(256, count - n) }, (_, index) => n + index));
        }
        yield* Fiber.joinAll(fibers);
      }))
    );
    assert.equal(sum, sumOf(count, 3));
    return took;
  };
  return { name, run };
}

export const batchedQueues: Side = queues(
  "Effect Queue, in batches",
  (from, to) =>
    Effect.flatMap(Queue.takeAll(from), (numbers) => {
      if (typeof to !== "function") return Effect.as(Queue.offerAll(to, numbers.map((n) => n + 1)), numbers.length);
      for (const n of numbers) to(n);
      return Effect.succeed(numbers.length);
    }),
);

/** Ring buffers and a loop over them, with no bounds to check, no recovery and no fairness. */
export const floor: Side = {
  name: "Bare ring buffers (the floor)",
  async run(size) {
    const count = Math.ceil(size / 4);
    let sum = 0;
    type Event = { topic: string; payload: number };
    const ring = (handle: (event: Event) => void) => ({ slots: new Array<Event>(256), head: 0, tail: 0, handle });
    const put = (to: ReturnType<typeof ring>, payload: number) => to.slots[to.tail++ & 255] = { topic: "n", payload };
    const rings = [ring((event) => sum += event.payload)];
    for (let stage = 0; stage < 3; stage++) {
      const next = rings[0];
      rings.unshift(ring((event) => put(next, event.payload + 1)));
    }
    const took = await timed(() => {
      for (let n = 0; n < count;) {
        do put(rings[0], n); while (++n < count && n % 256 !== 0);
        for (const each of rings) while (each.head < each.tail) each.handle(each.slots[each.head++ & 255]);
      }
    });
    assert.equal(sum, sumOf(count, 3));
    return took;
  },
};
