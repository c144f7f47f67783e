// A cache that depends on a database: when the database fails, both restart, and the cache only once it is ready.
import * as Console from "effect/Console";
import * as Effect from "effect/Effect";
import { type LoopContext, runMain, Sentinel } from "@tidewell/core/loop";

let starts = 0;
const service = (name: string) =>
  Effect.fnUntraced(function* ({ ready, shallStop }: LoopContext) {
    yield* Effect.acquireRelease(Console.log(`${name} up`), () => Console.log(`${name} down`));
    starts++;
    ready();
    yield* shallStop;
  });

runMain(Effect.gen(function* () {
  const root = yield* Sentinel.start({ name: "shop", strategy: "restForOne" });
  const database = yield* root.spawn("database", service("database"), { awaitReady: true });
  yield* root.spawn("cache", service("cache"), { awaitReady: true });

  yield* database.kill(new Error("connection lost"));
  while (starts < 4) yield* Effect.sleep("5 millis");
  for (const { name, restarts } of (yield* root.snapshot).children) console.log(`${name} restarts: ${restarts}`);
}));
