// A lease keeps other writers out, but only for its time.
import * as Effect from "effect/Effect";
import { runMain } from "@tidewell/core/loop";
import { Scene } from "@tidewell/core/scene";

const draft = Scene.key<string>("draft");

runMain(Effect.gen(function* () {
  const scene = yield* Scene.start();
  yield* scene.store(draft, "Dear all");

  const lease = yield* scene.lease(draft, { duration: "50 millis" });
  // The holder stalls, so this update waits until the lease has run out.
  console.log(yield* scene.update(draft, (text) => `${text},`));

  yield* lease.write("Too late").pipe(
    Effect.catchTag("LeaseExpired", (error) => Effect.sync(() => console.log(error.message))),
  );
}));
