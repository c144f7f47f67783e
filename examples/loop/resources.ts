// Resources under a limit are Effect's own `Pool`. One borrower holds the only connection, so the next times out.
import * as Console from "effect/Console";
import * as Effect from "effect/Effect";
import * as Resources from "effect/Pool";
import { runMain } from "@tidewell/core/loop";

const connect = Effect.acquireRelease(Effect.as(Console.log("opened"), "connection"), () => Console.log("closed"));

runMain(Effect.gen(function* () {
  const connections = yield* Resources.make({ acquire: connect, size: 1 });
  const borrow = Effect.timeout(Resources.get(connections), "20 millis");

  yield* Effect.scoped(Effect.gen(function* () {
    yield* Resources.get(connections);
    yield* Effect.catchTag(borrow, "TimeoutError", () => Console.log("none free"));
  }));
  console.log(`borrowed the ${yield* Effect.scoped(Resources.get(connections))}`);
}));
