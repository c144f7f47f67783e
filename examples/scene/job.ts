// A job's resource and its background work end with its scene: the work first, then the resource.
import * as Effect from "effect/Effect";
import { runMain } from "@tidewell/core/loop";
import { Scene } from "@tidewell/core/scene";

const say = (line: string) => Effect.sync(() => console.log(line));
const connection = Effect.acquireRelease(say("connected"), () => say("disconnected"));
const heartbeat = Effect.forever(Effect.sleep("10 millis")).pipe(Effect.ensuring(say("heartbeat stopped")));

runMain(Effect.gen(function* () {
  const scene = yield* Scene.start();
  yield* scene.acquire("connection", connection);
  yield* scene.fork(heartbeat, { name: "heartbeat" });
  yield* scene.stop;
  yield* say(`the scene is ${scene.status}`);
}));
