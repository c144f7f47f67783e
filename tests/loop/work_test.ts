import assert from "node:assert/strict";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import { InvalidOption } from "@tidewell/core/loop";
import { followWork, isPending, runWork, settleWork, warnIfUnrun } from "../../loop/internal.ts";
import { test } from "../support/harness.ts";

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
