// A service of all four modules in which things go wrong at random. run.ts starts it and puts it under load.
import * as Effect from "effect/Effect";
import * as Logger from "effect/Logger";
import * as Schedule from "effect/Schedule";
import * as Stream from "effect/Stream";
import { Actor, Behaviors, Cells, HttpError, Httpx, Pool, runMain, Scene, Sentinel } from "@tidewell/core";
import { heapUsed } from "../../support/harness.ts";
import { chance } from "../../support/chance.ts";

/** Kept by the service's own code, apart from the library's counts. */
const tally = {
  ordersAccepted: 0,
  ordersStored: 0,
  ordersLost: 0,
  cartsOpened: 0,
  cartsCleaned: 0,
  streamsOpened: 0,
  streamsClosed: 0,
  runsBegun: 0,
  runsEnded: 0,
  environmentStarts: 0,
};
export type Tally = typeof tally;

const random = chance(1);
const count = (name: keyof Tally) => Effect.sync(() => void tally[name]++);
function crashSometimes(odds: number): void {
  if (random() < odds) throw new Error("a planned crash");
}

const startOrders = Effect.gen(function* () {
  const env = yield* Cells.environment({
    id: "orders",
    onDeadLetter: ({ cell, event }) =>
      event.topic === "order" && ["check", "store"].includes(cell) && tally.ordersLost++,
  });
  const tolerant = { recover: Schedule.spaced(1) };
  yield* env.startCell("check", {
    init: () => tally.environmentStarts++,
    process: (event, context) => (crashSometimes(0.01), context.emitEvent(event)),
  }, tolerant);
  yield* env.startCell("store", {
    async process(event, { emit, run }) {
      if (random() < 0.02) await run(Effect.sleep(20));
      crashSometimes(0.01);
      if (event.topic === "order") tally.ordersStored++;
      emit("stored", event.payload);
      if (event.isRequest) event.respond("stored");
    },
  }, { ...tolerant, capacity: 4 });
  yield* env.startCell(
    "batches",
    Behaviors.keyed((event) => event.payload.user, () => Behaviors.window(200), { idle: 500 }),
  );
  // Its every failure takes the whole environment down, for the sentinel to restart.
  yield* env.startCell("fuse", { process: () => crashSometimes(0.002) }, { intensity: { restarts: 0, within: 1 } });
  yield* env.subscribe("check", "store");
  yield* env.subscribe("store", "batches", "fuse");
  return env;
});

const startCrashers = Effect.gen(function* () {
  const crashers = yield* Sentinel.start({
    name: "crashers",
    strategy: "restForOne",
    intensity: { restarts: 20, within: 1000 },
  });
  const tracked = Effect.acquireRelease(count("runsBegun"), () => count("runsEnded"));
  yield* crashers.spawn(
    "effect",
    Effect.andThen(tracked, Effect.forever(Effect.map(Effect.sleep(5), () => crashSometimes(0.05)))),
  );
  yield* crashers.spawn("promise", async ({ signal, run }) => {
    await run(tracked);
    while (!signal.aborted) await run(Effect.sleep(5), { signal }).then(() => crashSometimes(0.05));
  });
  return crashers;
});

const service = Effect.gen(function* () {
  const root = yield* Sentinel.start({ name: "soak", recover: Schedule.spaced(10) });
  const sessions = yield* Scene.registry({ inactivity: 300, absolute: 2000 });
  const env = yield* startOrders;
  const visits = yield* Actor.start({ count: 0 }, { recover: Schedule.forever });
  const pool = yield* Pool.start((n: number) => (crashSometimes(0.02), n * n), {
    size: 2,
    recover: Schedule.spaced(1),
  });
  const unavailable = (cause: unknown) => new HttpError(503, "Try again", { cause });

  const router = Httpx.routes({
    "/orders/:user": (_request, { params }) =>
      env.emit("check", "order", params).pipe(
        Effect.tap(count("ordersAccepted")),
        // A client that leaves must not come between the event and its count.
        Effect.uninterruptible,
        Effect.mapBoth({ onFailure: unavailable, onSuccess: () => new Response(null, { status: 202 }) }),
      ),
    "/quotes/:user": (_request, { params, scene }) =>
      Effect.mapBoth(env.request("check", "quote?", params, { scene, timeout: 15 }), {
        onFailure: unavailable,
        onSuccess: (answer) => Response.json(answer),
      }),
    "/cart": async (_request, { session, run }) => {
      const scene = await session.get();
      const store = scene.store("cart", new Array(500).fill(0), { cleanup: () => tally.cartsCleaned++ });
      await run(Effect.ignore(Effect.uninterruptible(Effect.tap(store, count("cartsOpened")))));
      return Response.json(
        await run(Effect.orElseSucceed(visits.do((state) => (crashSometimes(0.01), ++state.count)), () => 0)),
      );
    },
    "/squares/:n": (_request, { params }) =>
      Effect.mapBoth(pool.submit(Number(params.n)), { onFailure: unavailable, onSuccess: (n) => Response.json(n) }),
    "/slow": () => Effect.as(Effect.sleep("1 hour"), new Response()),
    "/live": (_request, { events }) =>
      events(Stream.unwrap(Effect.gen(function* () {
        yield* Effect.acquireRelease(count("streamsOpened"), () => count("streamsClosed"));
        const output = yield* env.listen("store", { overflow: "dropOldest", capacity: 8 });
        return Stream.map(output.stream, (event) => ({ data: event.payload }));
      }))),
    "/heap": async () => Response.json(await heapUsed()),
    "/counts": () =>
      Effect.map(Effect.all([env.snapshot, sessions.snapshot, root.snapshot]), ([cells, scenes, tree]) => {
        return Response.json({ tally, cells, scenes, tree });
      }),
  });
  const server = yield* Httpx.serve(router, { port: 0, hostname: "127.0.0.1", middleware: [Httpx.sessions(sessions)] });
  yield* root.observe(yield* startCrashers, visits, pool, env, server);
  console.log(server.url);
  yield* root.wait;
});

if (import.meta.main) {
  // This event comes only when no timer, socket or other work is left: not when the process is made to exit.
  addEventListener("beforeunload", () => console.log(JSON.stringify(tally)));
  runMain(Effect.provide(service, Logger.layer([])));
}
