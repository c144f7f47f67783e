// Read, transform and write, with a bound between the stages. A stop ends the reading, and all that was read is written.
import * as Effect from "effect/Effect";
import * as Stream from "effect/Stream";
import { Loop, runMain, stage } from "@tidewell/core/loop";

let [read, written] = [0, 0];

runMain(Effect.gen(function* () {
  const pipeline = yield* Loop.start(({ shallStop }) =>
    Stream.fromEffectRepeat(Effect.sync(() => `record ${++read}`)).pipe(
      Stream.haltWhen(shallStop),
      stage((record) => crypto.subtle.digest("SHA-256", new TextEncoder().encode(record)), { concurrency: 4 }),
      stage(() => Effect.map(Effect.sleep("1 millis"), () => written++)),
      Stream.runDrain,
    )
  );
  while (written < 10) yield* Effect.sleep("5 millis");
  yield* pipeline.stop;
  console.log(`lost: ${read - written}`);
}));
