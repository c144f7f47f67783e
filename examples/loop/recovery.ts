// A loop that backs off after failures, but gives up on a bug.
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { Loop, LoopPanicked, runMain } from "@tidewell/core/loop";

let tries = 0;
const connect = Effect.suspend(() => ++tries < 3 ? Effect.fail("refused") : Effect.void);

runMain(Effect.gen(function* () {
  const loop = yield* Loop.start(connect, {
    name: "connect",
    recover: Schedule.while(Schedule.exponential("10 millis"), ({ input }) => !(input instanceof LoopPanicked)),
  });
  yield* loop.wait;
  console.log(`connected on try ${tries}`);
}));
