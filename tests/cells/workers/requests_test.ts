import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import { CellTimeout, type Environment } from "@tidewell/core/cells";
import { failsWith, heapUsed, liveTest } from "../../support/harness.ts";
import { sized } from "../../support/size.ts";
import { range, reasons } from "../fixtures.ts";
import { network } from "./fixtures.ts";

const patient = { timeout: "1 minute" } as const;

/** Ways for a request to end that its worker never hears of. Each leaves a value that only the request holds. */
const endings = {
  "time out": (env: Environment) => Effect.flip(env.request("work", "pass", "ignore", { timeout: 1 })),
  "are answered further down": (env: Environment) => env.request("work", "pass", "answer", patient),
};

const relay = Effect.gen(function* () {
  const { env } = yield* network();
  yield* env.unsubscribe("work", "sink");
  yield* env.startCell("last", { process: (event) => void (event.payload === "answer" && event.respond({})) });
  yield* env.subscribe("work", "last");
  return env;
});

for (const [name, ask] of Object.entries(endings)) {
  liveTest(`requests that ${name} are let go at once`, function* () {
    const env = yield* relay;
    const outcomes = yield* Effect.forEach(range(50), () => Effect.map(ask(env), (it) => new WeakRef(it as object)));
    yield* env.drain;
    yield* Effect.promise(heapUsed);
    // The newest may still be in a register or a slot that is about to be reused.
    assert.deepEqual(range(40).filter((n) => outcomes[n].deref() !== undefined), []);
  });
}

liveTest("requests whose callers are interrupted leave nothing behind", function* () {
  const env = yield* relay;
  const batch = Effect.gen(function* () {
    const ask = Effect.forkChild(env.request("work", "pass", "ignore", patient), { startImmediately: true });
    const callers = yield* Effect.replicateEffect(ask, 200);
    yield* env.drain;
    yield* Fiber.interruptAll(callers);
  });
  const heapAfter = (batches: number) =>
    Effect.andThen(Effect.replicateEffect(batch, batches, { discard: true }), Effect.promise(heapUsed));
  const before = yield* heapAfter(sized(25, 50));
  const grown = (yield* heapAfter(sized(60, 200))) - before;
  assert(grown < sized(1_000_000, 1_500_000), `${grown} bytes`);
});

liveTest("a request that is passed on after its end is still one, and a late answer is harmless", function* () {
  const env = yield* relay;
  yield* failsWith(CellTimeout, env.request("work", "keep", "answer", { timeout: 1 }));
  yield* Effect.forEach(range(2000), () => Effect.flip(env.request("work", "pass", "ignore", { timeout: 1 })), {
    concurrency: 200,
  });
  yield* env.emit("work", "passKept");
  yield* env.drain;
  assert.deepEqual(reasons(env), []);
});
