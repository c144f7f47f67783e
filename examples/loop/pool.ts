// Workers that each own a decoder. The job that crashes one fails alone, and that worker gets a new decoder.
import * as Effect from "effect/Effect";
import { Pool, runMain } from "@tidewell/core/loop";

runMain(Effect.gen(function* () {
  const pool = yield* Pool.start((bytes: number[], { worker }) => worker.decode(new Uint8Array(bytes)), {
    size: 2,
    setup: () => new TextDecoder("utf-8", { fatal: true }),
  });
  const decode = (bytes: number[]) => Effect.catchTag(pool.submit(bytes), "LoopPanicked", () => Effect.succeed("?"));
  console.log((yield* Effect.forEach([[104, 105], [255], [121, 111]], decode, { concurrency: 3 })).join(" "));
}));
