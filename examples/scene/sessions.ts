// Sessions by name, with a cap on their number and an end when they are idle.
import * as Effect from "effect/Effect";
import { runMain } from "@tidewell/core/loop";
import { Scene } from "@tidewell/core/scene";

const visits = Scene.key<number>("visits");

runMain(Effect.gen(function* () {
  const sessions = yield* Scene.registry({ capacity: 2, inactivity: "30 minutes" });
  const visit = (name: string) =>
    sessions.get(name).pipe(
      Effect.flatMap((session) => session.update(visits, (count) => count + 1, { initial: 0 })),
      Effect.map((count) => `${name}: visit ${count}`),
      Effect.catchTag("RegistryFull", () => Effect.succeed(`${name}: come back later`)),
    );

  for (const name of ["a1", "b2", "a1", "c3"]) console.log(yield* visit(name));
  const { live, refused } = yield* sessions.snapshot;
  console.log(`${live} live, ${refused} refused`);
}));
