// One process of the chaos tests. It takes commands on stdin, reports on stdout, and stops when stdin closes.
import process from "node:process";
import { createInterface } from "node:readline";
import * as Effect from "effect/Effect";
import * as Logger from "effect/Logger";
import { Cells } from "@tidewell/core/cells";
import { Nats } from "@tidewell/core/cells/nats";
import { counter, OPTIONS } from "./chaos_counter.ts";

const report = (fields: object) => console.log(JSON.stringify(fields));
let trap: PromiseWithResolvers<void> | undefined;

const commands = async () => {
  for await (const command of createInterface(process.stdin)) {
    trap?.resolve();
    trap = command === "trap" ? Promise.withResolvers() : undefined;
    report({ armed: trap !== undefined });
  }
};

const main = Effect.gen(function* () {
  const nats = yield* Nats.connect(JSON.parse(Deno.args[0]));
  const env = yield* Cells.environment({ stopTimeout: "1 minute" });
  const marks = yield* env.startCell("marks", nats.publisher("marks"));
  const hold = () => trap && (report({ trapped: true }), trap.promise);
  yield* env.startCell("counts", nats.partitioned("counts", counter(hold), { ...OPTIONS, subscribers: [marks] }));
  const tell = Effect.map(env.snapshot, ({ cells }) => report({ owned: cells[1].details!.owned }));
  yield* Effect.forkScoped(Effect.forever(Effect.delay(tell, 100)));
  yield* Effect.promise(commands);
});

const logger = Logger.make(({ message }) => report({ log: String(message) }));
await Effect.runPromise(Effect.provide(Effect.scoped(main), Logger.layer([logger])));
