import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { Behaviors, Cells, type Untyped } from "@tidewell/core/cells";
import { heapUsed } from "../../support/harness.ts";
import { scaled, verdict } from "../compare.ts";

const size = scaled(100_000);

/** The heap that each of `size` keys takes, with its text, once it has had one event. */
function bytesForEach(instance: Behaviors.InstanceFactory<Untyped, Untyped>): Promise<number> {
  return Effect.runPromise(Effect.scoped(Effect.gen(function* () {
    const env = yield* Cells.environment();
    const cell = yield* env.startCell("keys", Behaviors.keyed((event) => event.payload, instance, { maxKeys: size }));
    const before = yield* Effect.promise(heapUsed);
    for (let key = 0; key < size; key++) yield* env.emit(cell, "opened", key);
    yield* env.drain;
    const bytes = (yield* Effect.promise(heapUsed)) - before;
    assert.equal((yield* env.snapshot).cells[0].details?.keys, size);
    return bytes / size;
  })));
}

const instances: Array<[string, Behaviors.InstanceFactory<Untyped, Untyped>, number?]> = [
  ["A count in a closure", () => {
    let count = 0;
    return { process: (_event, context) => context.emit("count", ++count) };
  }, 500],
  ["One that waits with context.after", () => ({
    process: (_event, context) => void context.after("1 hour", () => context.emit("expired")),
  }), 1000],
  ["An fsm", Behaviors.fsm("new", { new: { opened: "open" }, open: {} }), 500],
  [
    "An fsm in a state with a timeout",
    Behaviors.fsm("new", { new: { opened: "open" }, open: {} }, {
      timeouts: { open: { after: "1 hour", to: "new" } },
    }),
    1000,
  ],
  ["A pair that waits, with its first event", Behaviors.pair("opened", "closed", { within: "1 hour" })],
];

console.log(`\nBytes for an instance of keyed (${size.toLocaleString("en")} keys)`);
for (const [name, instance, most] of instances) {
  const bytes = Math.round(await bytesForEach(instance));
  const target = most === undefined ? "" : `  target ${most}: ${verdict(bytes <= most)}`;
  console.log(`  ${name.padEnd(44)}${`${bytes.toLocaleString("en")} B`.padStart(14)}${target}`);
}
