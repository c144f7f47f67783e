// A program that subscribes late, under `main` or `runMain`, and prints what its subscriber gets.
import * as Effect from "effect/Effect";
import * as Core from "@tidewell/core";
import { Behaviors, Cells, main } from "@tidewell/core/promises";
import { sqlite } from "@tidewell/core/store/sqlite";
import { say } from "./lines.ts";

const [path, entry] = Deno.args;
const options = { store: sqlite(path) };
const printer = { process: (event: { topic: string }) => say("got", event.topic) };

if (entry === "runMain") {
  Core.runMain(Effect.gen(function* () {
    const env = yield* Core.Cells.environment();
    yield* env.startCell("work", Core.Behaviors.broadcaster(), options);
    yield* Effect.sleep(600);
    yield* env.subscribe("work", yield* env.startCell("printer", printer));
    yield* env.wait;
  }));
} else {
  main(async (root) => {
    const env = await root.own(Cells.environment());
    await env.startCell("work", Behaviors.broadcaster(), options);
    await new Promise((resolve) => setTimeout(resolve, 600));
    await env.subscribe("work", await env.startCell("printer", printer));
    if (entry === "main that waits") await env.wait();
  });
}
