import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { type Behavior, Behaviors } from "@tidewell/core/cells";
import { Scene } from "@tidewell/core/scene";
import { createActor, fromCallback, fromTransition } from "xstate";
import { scaled } from "./compare.ts";
import { timeNetwork } from "./network.ts";

const KINDS = 40;

/** Functions from source text, since closures of one source would look alike to the compiler. */
const distinct = <F>(kind: number, parameters: string, body: string): F =>
  new Function(parameters, `${body} // ${kind}`) as F;

const payloadOf = (n: number): unknown => [n, `${n}`, [n], n / 3, { [`field${n % KINDS}`]: n }][n % 5];

/** Passes many behaviors and payload shapes through both libraries, as a real service does before its hot path runs. */
export async function runVariety(): Promise<void> {
  const count = scaled(20_000);
  await timeNetwork(function* (env) {
    yield* env.startCell("hub", Behaviors.broadcaster());
    for (let kind = 0; kind < KINDS; kind++) {
      const process = distinct<Behavior["process"]>(kind, "event, context", `context.emit("t${kind}", event.payload)`);
      yield* env.startCell(`own ${kind}`, { [`field${kind}`]: kind, process });
      yield* env.subscribe("hub", `own ${kind}`);
    }
    const others = [
      Behaviors.counter(),
      Behaviors.collector(10),
      Behaviors.filter((event) => typeof event.payload === "string"),
      Behaviors.batch(50),
      { process: () => Promise.resolve() },
      { process: () => Effect.void },
    ];
    for (const [index, behavior] of others.entries()) {
      yield* env.startCell(`other ${index}`, behavior as Behavior);
      yield* env.subscribeTopics("own 0", ["t0"], `other ${index}`);
    }
    return Effect.scoped(Effect.gen(function* () {
      const scene = yield* Scene.start();
      for (let n = 0; n < count; n++) {
        yield* env.emit("hub", `topic ${n % 7}`, payloadOf(n), n % 9 === 0 ? { scene } : undefined);
        if (n % 50 === 0) yield* env.request("other 0", "counters?");
      }
    }));
  });

  const seen: unknown[] = [];
  const actors = Array.from({ length: KINDS }, (_, kind) => {
    const handle = distinct<(event: object) => void>(kind, "event", "this[0] = event.payload").bind(seen);
    return createActor(fromCallback(({ receive }) => receive(handle))).start();
  });
  const reducer = createActor(fromTransition((total: number) => total + 1, 0)).start();
  for (let n = 0; n < count; n++) {
    const event = { type: `topic ${n % 7}`, payload: payloadOf(n), [`field${n % KINDS}`]: n };
    for (const actor of actors) actor.send(event);
    reducer.send(event);
  }
  assert.deepEqual([reducer.getSnapshot().context, seen], [count, [payloadOf(count - 1)]]);
}
