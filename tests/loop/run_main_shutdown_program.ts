// The programs that run_main_shutdown_test.ts runs as processes. Each sends itself SIGTERM.
import * as Effect from "effect/Effect";
import * as Layer from "effect/Layer";
import { Actor, Loop, type MainContext, open, runMain, Sentinel } from "@tidewell/core/loop";
import { Scene } from "@tidewell/core/scene";

const say = (line: string) => Effect.sync(() => console.log(line));
const terminate = Effect.sync(() => Deno.kill(Deno.pid, "SIGTERM"));
const sleep = (millis: number) => new Promise((resolve) => setTimeout(resolve, millis));
const slowToStop = (name: string, last: Effect.Effect<unknown> = Effect.void) =>
  Effect.ensuring(Effect.never, Effect.all([Effect.sleep(50), last, say(`${name} stopped`)]));
const database = Layer.effectDiscard(Effect.addFinalizer(() => say("database closed")));

const startTree = Effect.fnUntraced(function* (last?: Effect.Effect<unknown>) {
  const root = yield* Sentinel.start();
  yield* root.spawn("child", slowToStop("child", last));
  yield* Effect.yieldNow;
  return root;
});
const waitForTree = Effect.flatMap(startTree(), (root) => Effect.andThen(terminate, root.wait));

const programs = {
  layer: () => runMain(Effect.provide(Effect.andThen(waitForTree, say("went on")), database)),
  loneParts: () =>
    runMain(Effect.provide(
      Effect.gen(function* () {
        const actor = yield* Actor.start("actor answered");
        yield* Loop.start(slowToStop("loop"));
        yield* Effect.yieldNow;
        yield* Effect.ensuring(Effect.andThen(terminate, Effect.never), Effect.ignore(actor.do(say)));
      }),
      database,
    )),
  caller: () =>
    runMain(Effect.gen(function* () {
      const root = yield* startTree();
      const actor = yield* Actor.start(0);
      yield* Effect.all([root.observe(actor), terminate]);
      yield* Effect.forever(Effect.andThen(actor.do(() => {}), Effect.sleep(1)));
    })),
  cleanup: () =>
    runMain(async ({ run }) => {
      await run(Effect.addFinalizer(() => say("scope closed")));
      try {
        // The child borrows `run` while it stops, as a request that drains would.
        const root = await run(startTree(Effect.promise(() => run(Effect.sleep(1)))));
        await run(Effect.andThen(terminate, root.wait));
        console.log("went on");
      } finally {
        await sleep(1200);
        await run(say("flushed"));
      }
    }),
  polling: () =>
    runMain(async ({ run }) => {
      await run(terminate);
      while (true) await sleep(20).then(() => run(Effect.void));
    }),
  signal: () =>
    runMain(async ({ run, signal }: MainContext) => {
      await run(Effect.andThen(startTree(), terminate));
      while (!signal.aborted) await sleep(5);
      console.log("told");
    }),
  deaf: () => runMain(({ run }) => run(Effect.andThen(startTree(), terminate)).then(() => new Promise(() => {}))),
  badDisposal: () =>
    runMain(async ({ run }) => {
      await using _file = { [Symbol.asyncDispose]: () => Promise.reject(new Error("could not flush")) };
      await run(waitForTree);
    }),
  endlessCleanup: () => runMain(({ run }) => run(waitForTree).finally(() => sleep(60_000)), { cleanupTimeout: 50 }),
  async idle() {
    const app = await open(
      Effect.all([Scene.registry({ inactivity: "1 hour" }), Actor.start(0, { timeout: "1 hour" })]),
    );
    const [sessions, actor] = app.value;
    await app.run(sessions.get("ada"));
    await app.run(actor.do(() => sleep(1)));
    // Only the pending `run` keeps the process alive for this.
    const scene = await app.run(Scene.start({ absolute: 50 }));
    console.log((await app.run(Effect.flip(scene.wait))).name);
  },
};

await programs[Deno.args[0] as keyof typeof programs]();
