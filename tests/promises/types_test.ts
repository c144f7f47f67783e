import assert from "node:assert/strict";
import * as Core from "@tidewell/core";
import { type Behavior, Behaviors, type CellContext, Cells } from "@tidewell/core/promises";

interface Orders {
  placed: { order: string };
  expired: { order: string };
}

Deno.test("keyed keeps the topics of a factory that takes its key, and schedule checks them", async () => {
  const seen: string[] = [];
  const idOf = (context: CellContext) => context.id;
  const expired = Promise.withResolvers<void>();
  const orders = Behaviors.keyed((event) => event.payload.order, (key): Behavior<Orders> => ({
    process({ topic, payload }, context) {
      seen.push(`${idOf(context)} ${key} ${topic}`);
      // @ts-expect-error: there is no such topic.
      const _topic = () => context.schedule(1, "expird", payload);
      // @ts-expect-error: the payload is missing.
      const _payload = () => context.schedule(1, "expired");
      if (topic === "placed") context.schedule(1, "expired", payload);
      else expired.resolve();
    },
  }));
  await using env = await Cells.environment();
  const cell = await env.startCell("orders", orders);
  // @ts-expect-error: there is no such topic.
  const _wrong = () => env.emit(cell, "paid", { order: "7" });
  await env.emit(cell, "placed", { order: "7" });
  await expired.promise;
  assert.deepEqual(seen, ["orders 7 placed", "orders 7 expired"]);

  const make = (): Core.Behavior<Orders> => ({
    // @ts-expect-error: there is no such topic.
    process: (_event, { schedule }) => schedule(1, "expird"),
  });
  // @ts-expect-error: the key is read from a field that is not there.
  Core.Behaviors.keyed((event) => event.payload.user, make);
  const inCore = Core.Behaviors.keyed((event) => event.payload.order, (_key): Core.Behavior<Orders> => make());
  const _inCore = (env: Core.Environment, cell: Core.Cell<NonNullable<ReturnType<typeof inCore>["~behavior"]>["in"]>) =>
    // @ts-expect-error: there is no such topic.
    env.emit(cell, "paid", { order: "7" });
});

Deno.test("an option that a call does not know is refused by name, and nothing is sent", async () => {
  const refused: string[] = [];
  const typo = { dealy: 100 } as never;
  await using env = await Cells.environment();
  const cell = await env.startCell("cell", {
    process(_event, { emit, send, schedule }) {
      const calls = [
        () => emit("a", 1, { id: "7" } as never),
        () => send("cell", "a", 1, typo),
        () => schedule(1, "a", 1, typo),
        () => Cells.event("a", 1, typo),
      ];
      for (const call of calls) assert.throws(call, (error: { option: string }) => refused.push(error.option) > 0);
    },
  });
  await assert.rejects(env.emit(cell, "a", 1, typo), { _tag: "InvalidOption", option: "dealy" });
  const withId = [{ topic: "a", payload: 1, id: "once" }] as never;
  await assert.rejects(env.emitAll(cell, withId), { _tag: "InvalidOption", option: "id" });
  await assert.rejects(env.emit(cell, "a", 1, 100 as never), { _tag: "InvalidOption", option: "options" });
  await env.emit(cell, "go");
  await env.drain();
  assert.deepEqual(refused, ["id", "dealy", "dealy", "dealy"]);
});
