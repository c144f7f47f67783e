// The programs that run_main_test.ts runs as processes. The first argument picks one.
import * as Effect from "effect/Effect";
import { Loop, type Run, runMain, Sentinel } from "@tidewell/core/loop";

const say = (line: string) => Effect.sync(() => console.log(line));
const child = (name: string, last: Effect.Effect<void> = Effect.void) =>
  Effect.andThen(Effect.addFinalizer(() => Effect.andThen(say(`closing ${name}`), last)), Effect.never);

const tree = Effect.fnUntraced(function* (last: Effect.Effect<void>) {
  const root = yield* Sentinel.start();
  const [second, first] = [yield* Loop.start(child("second", last)), yield* Loop.start(child("first"))];
  yield* root.observe(first, second);
  yield* Effect.andThen(Effect.yieldNow, say("ready"));
  yield* root.wait;
});

const programs = {
  waits: tree(Effect.void),
  hangs: tree(Effect.andThen(Effect.sleep(100), Effect.andThen(say("stuck"), Effect.never))),
  failsToStop: tree(Effect.die("no way down")),
  async promises({ run }: { run: Run }) {
    await run(tree(Effect.void));
  },
  rejects: () => Promise.reject(new Error("no way up")),
  ends: Effect.andThen(Loop.start(child("only")), Effect.yieldNow),
  fails: Effect.flatMap(Loop.start(Effect.fail(new Error("no way up"))), (loop) => loop.wait),
};

runMain(programs[Deno.args[0] as keyof typeof programs] as typeof programs.waits);
