import assert from "node:assert/strict";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import { Actor, InvalidOption, Jobs, Loop, Periodic, Sentinel } from "@tidewell/core/loop";
import { Scene } from "@tidewell/core/scene";
import { followWork, isPending, runWork, settleWork, warnIfUnrun } from "../../loop/internal.ts";
import { advance, test } from "../support/harness.ts";

const inner = Effect.succeed("ran");
type Then = (value: unknown) => void;

/** What a callback returns, and how that ends. `settled` is where `settleWork` differs. */
const TABLE: Array<{ name: string; work: () => unknown; value?: unknown; error?: unknown; settled?: unknown }> = [
  { name: "a value", work: () => 1, value: 1 },
  { name: "null", work: () => null, value: null },
  { name: "a Promise", work: () => Promise.resolve(1), value: 1 },
  { name: "a rejection", work: () => Promise.reject("no"), error: "no" },
  { name: "a thenable that calls twice", work: () => ({ then: (done: Then) => [1, 2].forEach(done) }), value: 1 },
  { name: "an Effect", work: () => Effect.sync(() => 1), value: 1 },
  { name: "an Effect that waits", work: () => Effect.as(Effect.yieldNow, 1), value: 1 },
  { name: "a failure", work: () => Effect.fail("no"), error: "no" },
  { name: "a late defect", work: () => Effect.andThen(Effect.yieldNow, Effect.die("no")), error: "no" },
  { name: "an Effect of an Effect", work: () => Effect.succeed(inner), value: inner },
  { name: "a Promise of an Effect", work: () => Promise.resolve(inner), value: inner, settled: "ran" },
];

const WAYS: Record<string, (work: unknown) => unknown> = {
  runWork: (work) => Effect.runPromise(runWork(() => work)),
  settleWork: (work) => settleWork(work, { runEffect: (effect) => Effect.runPromise(effect as Effect.Effect<void>) }),
  followWork: (work) =>
    new Promise((value, error) => {
      if (!isPending(work)) return value(work);
      const followed = followWork(work, { services: Context.empty, value, error });
      if (Exit.isExit(followed)) value(Effect.runPromise(followed));
    }),
};

for (const [way, resolve] of Object.entries(WAYS)) {
  Deno.test(`${way} resolves a value, a Promise and an Effect by the one rule`, async () => {
    for (const { name, work, value, error, settled = value } of TABLE) {
      const outcome = await Promise.resolve(resolve(work())).then((value) => ({ value }), (error) => ({ error }));
      assert.deepEqual(outcome, error ? { error } : { value: way === "settleWork" ? settled : value }, name);
    }
  });
}

test("an Effect that is thrown away is reported once for each callback, and data is not", function* ({ logs }) {
  const services = yield* Effect.context();
  const data = [undefined, 1, {}, Exit.void, new InvalidOption("a", "b", 1)];
  for (const result of data) warnIfUnrun(services, "Data", result);
  for (const name of ["One", "One", "Two"]) warnIfUnrun(services, name, Effect.sync(() => {}));
  assert.deepEqual(logs.map((line) => line.split(".")[0]), [
    "Warn: One returned an Effect that never ran",
    "Warn: Two returned an Effect that never ran",
  ]);
});

test("each callback whose result is thrown away reports an Effect that never ran", function* ({ logs }) {
  const slip = () => Promise.resolve(Effect.sync(() => assert.fail("it ran")));
  const [actor, jobs, scene] = yield* Effect.all([Actor.start(0), Jobs.start(), Scene.start()]);
  assert(Effect.isEffect(yield* actor.do(slip)));
  assert.equal(logs.length, 0);
  yield* Effect.all([actor.doAsync(slip), jobs.add(slip), scene.fork(slip), scene.store("key", 1, { cleanup: slip })]);
  yield* Loop.start(slip, { finalizer: slip });
  yield* Periodic.start("* * * * * *", slip);
  let runs = 0;
  yield* Loop.start(() => runs++ === 0 ? Effect.fail(1) : Effect.void, { recover: slip });
  yield* (yield* Sentinel.start({ handler: slip })).spawn("child", Effect.fail(1));
  yield* Effect.all([advance(1000), scene.stop]);
  assert.deepEqual(logs.flatMap((line) => line.match(/^Warn: (.*) returned an Effect/)?.[1] ?? []).sort(), [
    '"forked work" in a scene',
    'A task of "actor"',
    'A task of "jobs"',
    'The cleanup of "key"',
    'The finalizer of "loop"',
    'The handler of "sentinel"',
    'The recover function of "loop"',
    'The work of "loop"',
    'The work of "periodic"',
  ]);
});
