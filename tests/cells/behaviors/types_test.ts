import assert from "node:assert/strict";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import { z } from "zod";
import {
  type AnyTopics,
  type BehaviorFactory,
  Behaviors,
  type CellEvent,
  Cells,
  type Environment,
} from "@tidewell/core/cells";
import { testBehavior } from "@tidewell/core/cells/testing";
import { test } from "../../support/harness.ts";

interface Orders {
  placed: { customer: string; total: number };
  cancelled: { customer: string };
}
class Limit extends Context.Service<Limit, number>()("Limit") {}
class Db extends Context.Service<Db, string>()("Db") {}

test("stock behaviors need no type argument, and with one their topics are checked end to end", function* () {
  const env = yield* Cells.environment();
  const large = yield* env.startCell("large", Behaviors.filter((event) => event.payload.total > 1000));
  const log = yield* env.startCell("log", Behaviors.logger());
  const orders = yield* env.startCell("orders", Behaviors.broadcaster<Orders>());
  const totals = yield* env.startCell(
    "totals",
    Behaviors.mapper<Orders, { total: number }>((event) =>
      event.topic === "placed" ? { topic: "total", payload: event.payload.total } : undefined
    ),
  );
  const sum = yield* env.startCell(
    "sum",
    Behaviors.aggregator(0, (sum, event) => Promise.resolve(sum + event.payload)),
  );
  const kept = yield* env.startCell("kept", Behaviors.collector<{ total: number }>(10));
  const each = yield* env.startCell(
    "each",
    Behaviors.keyed((event) => event.payload.customer, Behaviors.counter<Orders>()),
  );
  const loose = yield* env.startCell("loose", Behaviors.keyed((event) => event.payload.customer, Behaviors.counter()));
  yield* env.subscribe(large, log, orders);
  yield* env.subscribe(orders, totals, each, loose);
  yield* env.subscribe(totals, sum, kept);
  yield* env.emit(large, "placed", { customer: "ada", total: 1200 });
  yield* env.drain;
  const total: number = yield* env.request(sum, "aggregate?");
  const payloads: number[] = (yield* env.request(kept, "collected?")).map((event) => event.payload);
  const counts: Record<string, number> = yield* env.request(each, "counters?", "ada");
  assert.deepEqual([total, payloads, counts], [1200, [1200], { placed: 1 }]);
});

test("the services of a callback come from the caller of startCell", function* () {
  const env = yield* Cells.environment();
  const above = Behaviors.counter((event) => Effect.map(Limit, (limit) => event.payload > limit ? "above" : "below"));
  const keyed = Behaviors.keyed(() => Db, above);
  const cell = yield* env.startCell("above", keyed).pipe(
    Effect.provideService(Limit, 5),
    Effect.provideService(Db, "db"),
  );
  yield* env.emit(cell, "n", 6);
  assert.deepEqual(yield* env.request(cell, "counters?", "db"), { above: 1 });
});

// Never called: the compiler is the test.
export function* refused(env: Environment) {
  const orders = yield* env.startCell("orders", Behaviors.filter<Orders>("placed"));
  const windows = yield* env.startCell("windows", Behaviors.window<Orders>("1 minute"));
  const numbers = yield* env.startCell("numbers", Behaviors.evaluator<{ placed: number; cancelled: number }>());
  const keyed = yield* env.startCell(
    "keyed",
    Behaviors.keyed((event) => event.payload.customer, Behaviors.batch<Orders>(2), { withKey: true }),
  );
  const batches = yield* env.startCell("batches", Behaviors.callback<Behaviors.BatchOutput<Orders>>(() => {}));
  yield* env.subscribe(orders, windows, keyed);
  // @ts-expect-error: no such topic
  Behaviors.filter<Orders>("shipped");
  // @ts-expect-error: a cancellation has no total
  Behaviors.filter<Orders>((event) => event.payload.total > 1000);
  // @ts-expect-error: the wrong payload for the output
  Behaviors.mapper<Orders, { total: number }>(() => ({ topic: "total", payload: "12" }));
  // @ts-expect-error: no such output topic
  Behaviors.processor<Orders, { total: number }>((_event, { emit }) => emit("sum", 1));
  // @ts-expect-error: a time is no string
  Behaviors.window<Orders>(1, { time: (event) => event.payload.customer });
  // @ts-expect-error: the key is read from the instance's topics
  Behaviors.keyed((event) => event.payload.user, Behaviors.batch<Orders>(2));
  // @ts-expect-error: a fold keeps the type of its state
  Behaviors.aggregator(0, (sum) => `${sum}`);
  // @ts-expect-error: no such first state
  Behaviors.fsm("new", { placed: null });
  // @ts-expect-error: no such next state
  Behaviors.fsm("placed", { placed: { cancelled: "gone" }, done: null });
  // @ts-expect-error: no such state from a transition
  Behaviors.fsm("placed", { placed: { cancelled: () => "gone" }, done: null });
  // @ts-expect-error: a transition sees the payload of its own topic
  Behaviors.fsm<Orders>("a", { a: { cancelled: (event) => event.payload.total ? "a" : "b" } });
  Behaviors.fsm<Orders>("a", { a: { placed: (event) => event.payload.total ? "a" : "b" } });
  // @ts-expect-error: the check sees the schema's output
  Behaviors.configurator("a.json", { schema: z.object({ port: z.number() }), check: (it) => it.host !== "" });
  // @ts-expect-error: the wrong payload
  env.emit(windows, "placed", { customer: "ada" });
  // @ts-expect-error: a window is no collector
  env.request(windows, "collected?");
  // @ts-expect-error: the subscriber takes other payloads
  env.subscribe(orders, numbers);
  // @ts-expect-error: the subscriber does not take windows
  env.subscribe(windows, orders);
  // @ts-expect-error: the payloads have their keys around them
  env.subscribe(keyed, batches);
  yield* env.subscribe(yield* env.startCell("plain", Behaviors.keyed(() => 1, Behaviors.batch<Orders>(2))), batches);
}

/** Its result takes `true` only for exactly the services that the behavior needs. */
const needs =
  <In = AnyTopics, Out = AnyTopics, R = never>(_behavior: BehaviorFactory<In, Out, R>) =>
  <Services>(_same: [R, Services] extends [Services, R] ? true : false) => {};

export function servicesFlow(env: Environment) {
  const yes = () => Effect.as(Limit, true);
  needs(Behaviors.aggregator(() => Limit, (sum) => Effect.as(Db, sum)))<Limit | Db>(true);
  needs(Behaviors.condition(yes, () => Db))<Limit | Db>(true);
  needs(Behaviors.pair(yes, () => Effect.as(Db, true)))<Limit | Db>(true);
  needs(Behaviors.rate(yes, { time: () => Effect.as(Db, 1) }))<Limit | Db>(true);
  needs(Behaviors.rateWindow(yes, { count: 1, within: 1, time: () => Effect.as(Db, 1) }))<Limit | Db>(true);
  needs(Behaviors.keyed(() => Db, Behaviors.filter(yes)))<Limit | Db>(true);
  needs(Behaviors.keyed(() => Db, () => Behaviors.filter(yes)))<Limit | Db>(true);
  needs(Behaviors.callback(yes, yes))<Limit>(true);
  needs(Behaviors.combo(["a", yes]))<Limit>(true);
  needs(Behaviors.configurator("a.json", { check: yes }))<Limit>(true);
  needs(Behaviors.countdown(2, yes))<Limit>(true);
  needs(Behaviors.evaluator(() => Limit))<Limit>(true);
  needs(Behaviors.filter(yes))<Limit>(true);
  needs(Behaviors.fsm("a", { a: { go: () => Effect.as(Limit, "b" as const) }, b: null }))<Limit>(true);
  needs(Behaviors.logger({ format: () => Effect.as(Limit, "") }))<Limit>(true);
  needs(Behaviors.mapper((event: CellEvent) => Effect.as(Limit, event)))<Limit>(true);
  needs(Behaviors.movingEvaluator(2, () => Limit))<Limit>(true);
  needs(Behaviors.once(yes))<Limit>(true);
  needs(Behaviors.processor(yes))<Limit>(true);
  needs(Behaviors.router(() => Effect.as(Limit, "a")))<Limit>(true);
  needs(Behaviors.sequence([yes, "a"]))<Limit>(true);
  needs(Behaviors.window(1, { time: () => Limit }))<Limit>(true);
  // @ts-expect-error: it needs no service
  needs(Behaviors.filter(() => Promise.resolve(true)))<Limit>(true);
  // @ts-expect-error: Limit is not provided
  Effect.runPromise(env.startCell("a", Behaviors.filter(yes)));
  // @ts-expect-error: a test needs a layer for it
  testBehavior(Behaviors.filter(yes));
  Effect.runPromise(env.startCell("a", Behaviors.filter((event) => event.payload)));
}
