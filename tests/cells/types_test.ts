import assert from "node:assert/strict";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import type * as Scope from "effect/Scope";
import * as Stream from "effect/Stream";
import { z } from "zod";
import { type Ask, type Behavior, Cells, type Environment } from "@tidewell/core/cells";
import { test } from "../support/harness.ts";

interface TillIn {
  sold: { price: number };
  "reset!": void;
  "total?": Ask<void, number>;
}
interface TillOut {
  total: number;
  closed: void;
}

function till(): Behavior<TillIn, TillOut> {
  let total = 0;
  return {
    process(event, context) {
      if (event.topic === "sold") context.emit("total", total += event.payload.price);
      else if (event.topic === "total?") event.respond(total);
    },
  };
}
const taking = <In>(): Behavior<In> => ({ process() {} });

test("handles check topics, payloads and replies, and ids need no type argument", function* () {
  const env = yield* Cells.environment();
  const cell = yield* env.startCell("till", till, { schemas: { sold: z.object({ price: z.number() }) } });
  yield* env.subscribe(cell, yield* env.startCell("all", taking<TillOut & { more: string }>()));
  yield* env.subscribeTopics(cell, ["total"], yield* env.startCell("some", taking<{ total: number | string }>()));
  const untyped = yield* env.startCell("untyped", { process: (event) => event.payload?.anything });
  yield* env.subscribe(cell, untyped, "untyped");
  yield* env.subscribe(untyped, cell);
  const output = yield* env.listen(cell, { topics: ["total"] });
  yield* env.emit(cell, "sold", { price: 2 });
  yield* env.emit(cell, "reset!");
  yield* env.emitAll(cell, [Cells.event("sold", { price: 3 }), { topic: "reset!" }]);
  yield* env.emit("till", "whatever", 1);
  yield* env.emit(JSON.parse('"till"'), "whatever", 1);
  const total: number = yield* env.request(cell, "total?");
  const pong: "pong!" = yield* env.request(cell, "ping?");
  const checked: number = yield* env.request("till", "total?", undefined, { schema: z.number() });
  const totals: number[] = (yield* Stream.runCollect(Stream.take(output.stream, 2))).map((event) => event.payload);
  assert.deepEqual([total, pong, checked, totals], [5, "pong!", 5, [2, 5]]);
});

class Db extends Context.Service<Db, string>()("Db") {}

// Never called: the compiler is the test.
export function* refused(env: Environment) {
  const cell = yield* env.startCell("till", till);
  const partial = yield* env.startCell("partial", taking<{ total: number }>());
  const textual = yield* env.startCell("textual", taking<{ total: string; closed: void }>());
  // @ts-expect-error: no such topic
  env.emit(cell, "bought", { price: 1 });
  // @ts-expect-error: the wrong payload
  env.emit(cell, "sold", { price: "1" });
  // @ts-expect-error: the payload is missing
  env.emit(cell, "sold");
  // @ts-expect-error: the wrong payload in an event
  env.emitAll(cell, [Cells.event("sold", 1)]);
  // @ts-expect-error: the reply is a number
  const _text: string = yield* env.request(cell, "total?");
  // @ts-expect-error: the subscriber does not take "closed"
  env.subscribe(cell, partial);
  // @ts-expect-error: the subscriber takes another payload, and an id beside it excuses nothing
  env.subscribe(cell, "id", textual);
  // @ts-expect-error: the emitter has no such topic
  env.subscribeTopics(cell, ["opened"], partial);
  // @ts-expect-error: the subscriber does not take this one
  env.subscribeTopics(cell, ["closed"], partial);
  // @ts-expect-error: the schema gives the wrong payload
  env.startCell("a", till, { schemas: { sold: z.string() } });

  const _inside: Behavior<TillIn, TillOut> = {
    process(event, context) {
      // @ts-expect-error: not every topic has a price
      event.payload.price;
      // @ts-expect-error: the wrong reply
      if (event.topic === "total?") event.respond("many");
      // @ts-expect-error: it emits no such topic
      context.emit("sold", 1);
      // @ts-expect-error: the wrong payload for that cell
      context.send(partial, "total", "1");
    },
  };
  // @ts-expect-error: the behavior does not declare the service
  const _undeclared: Behavior = { process: () => Db.use(Effect.succeed) };
  const needy = env.startCell("a", { process: () => Db.use(Effect.succeed) });
  const _declared: Effect.Effect<unknown, unknown, Db> = needy;
  // @ts-expect-error: the service reaches the caller
  const _forgotten: Effect.Effect<unknown, unknown, Scope.Scope> = needy;
}
