// Factors numbers on two other cores: deno run --allow-read examples/workers/main.ts
import * as Effect from "effect/Effect";
import { Cells } from "@tidewell/core/cells";
import { Workers } from "@tidewell/core/cells/workers";
import { runMain } from "@tidewell/core/loop";
import type { Factoring } from "./factor.ts";

runMain(Effect.gen(function* () {
  const env = yield* Cells.environment();
  const module = new URL("./factor.ts", import.meta.url);
  const cell = yield* env.startCell("factor", Workers.behavior<Factoring>(module, { workers: 2, prefetch: 1 }));

  const line = (n: number) =>
    Effect.match(env.request(cell, "factors?", n), {
      onSuccess: (factors) => `${n} = ${factors.join(" × ")}`,
      onFailure: String,
    });
  const lines = yield* Effect.forEach([600851475143, 999999999989, -1], line, { concurrency: "unbounded" });
  console.log(lines.join("\n"));
}));
