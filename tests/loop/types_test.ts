import assert from "node:assert/strict";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import type * as Scope from "effect/Scope";
import * as Stream from "effect/Stream";
import {
  Actor,
  type ActorError,
  type InvalidOption,
  Jobs,
  Loop,
  type LoopPanicked,
  Periodic,
  Pool,
  Sentinel,
  stage,
} from "@tidewell/core/loop";
import { test } from "../support/harness.ts";

const Port = Context.Service<{ readonly port: number }>("Port");
type Port = typeof Port.Identifier;
const work = Effect.flatMap(
  Effect.service(Port),
  ({ port }) => port > 0 ? Effect.succeed(port) : Effect.fail("closed" as const),
);
const withPort = (port: number) => Effect.provideService(Port, { port });

type Same<A, B> = [A, B] extends [B, A] ? (0 extends 1 & A ? false : true) : false;
/** Compiles only if the two types are the same. */
function same<A, B>(..._proof: Same<A, B> extends true ? [] : [never]): void {}

test("the error and service types of a loop's work reach the caller", function* () {
  const starts = [Loop.start(work), Loop.start(() => work), Periodic.start(Schedule.forever, work)] as const;
  same<Effect.Success<typeof starts[0]>, Loop<"closed">>();
  same<Effect.Success<typeof starts[1]>, Loop<"closed">>();
  same<Effect.Services<typeof starts[0]>, Port | Scope.Scope>();
  same<Effect.Services<typeof starts[1]>, Port | Scope.Scope>();
  same<Effect.Services<typeof starts[2]>, Port | Scope.Scope>();
  const either = Loop.start(starts.length > 1 ? work : Effect.fail(404 as const));
  same<Effect.Success<typeof either>, Loop<"closed" | 404>>();
  // @ts-expect-error: a Promise has begun already, and cannot be run again.
  Loop.start(Promise.resolve());
  // @ts-expect-error: the work is given a context.
  Loop.start((port: number) => port);
  // @ts-expect-error: the service is missing.
  const _unprovided: Effect.Effect<unknown, unknown, Scope.Scope> = starts[0];
  Loop.start(work, { recover: ({ last }) => same<NonNullable<typeof last>["reason"], "closed" | LoopPanicked>() });
  for (const start of starts) assert.equal(yield* Effect.flip((yield* withPort(0)(start)).wait), "closed");
});

test("spawn carries the work's types, and needs no scope", function* () {
  const root = yield* Sentinel.start();
  const spawn = root.spawn("a", Effect.andThen(Effect.scope, work), { restart: "temporary" });
  same<Effect.Success<typeof spawn>, Loop<"closed">>();
  same<Effect.Services<typeof spawn>, Port>();
  const handled = Sentinel.start({ handler: () => work });
  same<Effect.Services<typeof handled>, Port | Scope.Scope>();
  // @ts-expect-error: there is no such strategy.
  Sentinel.start({ strategy: "allForOne" });
  assert.equal(yield* Effect.flip((yield* withPort(0)(spawn)).wait), "closed");
});

test("actions, jobs and stages carry their types, and run with their caller's services", function* () {
  const actor = yield* Actor.start({ count: 0 });
  const call = actor.do(() => work);
  same<typeof call, Effect.Effect<number, "closed" | LoopPanicked | ActorError, Port>>();
  const promised = actor.do((state) => Promise.resolve(state.count));
  same<Effect.Success<typeof promised>, number>();
  // @ts-expect-error: the state has no such field.
  actor.do((state) => state.total);

  const pool = yield* Pool.start((_job: string) => work);
  same<typeof pool, Pool<string, number, "closed", Port>>();
  // @ts-expect-error: a job is a string.
  pool.submit(1);

  const add = (yield* Jobs.start()).add(work);
  same<Effect.Services<typeof add>, Port>();
  const staged = Stream.make("a").pipe(stage(() => work));
  same<typeof staged, Stream.Stream<number, "closed" | InvalidOption, Port>>();
  assert.deepEqual(yield* withPort(80)(Effect.all([call, pool.submit("a"), Stream.runCollect(staged)])), [80, 80, [
    80,
  ]]);
});
