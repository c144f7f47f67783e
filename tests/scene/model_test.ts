import assert from "node:assert/strict";
import * as Cause from "effect/Cause";
import * as Effect from "effect/Effect";
import * as Logger from "effect/Logger";
import * as TestClock from "effect/testing/TestClock";
import * as fc from "fast-check";
import { type Lease, Scene } from "@tidewell/core/scene";
import { sized } from "../support/size.ts";
import { type Cleanup, LEASED, Model, type Step } from "./model.ts";

const STEPS = sized(5000, 1_000_000);
const MOST_STEPS = 60;

const oneOf = <const T>(...values: T[]) => fc.constantFrom(...values);
// Each kind of deadline has an offset of its own, so that no two kinds fall on one instant.
const seconds = (most: number, offset: number) => fc.integer({ min: 0, max: most }).map((n) => n * 1000 + offset);
const key = oneOf(LEASED, "b", "__proto__", "");
const cleanup = oneOf<Cleanup>("none", "sync", "sync", "async", "async", "fails");
const weighted: [number, fc.Arbitrary<Step>][] = [
  [16, fc.record({ do: oneOf("store", "acquire"), key, cleanup, flag: fc.boolean() })],
  [10, fc.record({ do: oneOf("update"), key, change: oneOf("sync", "async", "fails"), initial: fc.boolean() })],
  [20, fc.record({ do: oneOf("fetch", "dispose", "flag", "unflag"), key })],
  [8, fc.record({ do: oneOf("waitFlag", "waitFlagAndFetch"), key, timeout: seconds(3, 100) })],
  [4, fc.record({ do: oneOf("lease"), millis: seconds(3, 200) })],
  [5, fc.record({ do: oneOf("write", "release") })],
  [8, fc.record({ do: oneOf("advance"), millis: seconds(3, 1000) })],
  [1, fc.oneof(fc.record({ do: oneOf("stop", "abort") }), fc.record({ do: oneOf("disposeAndStop"), key }))],
];
const steps = fc.array(fc.oneof(...weighted.map(([weight, arbitrary]) => ({ weight, arbitrary }))), {
  maxLength: MOST_STEPS,
  size: "max",
});
const limits = fc.record({
  inactivity: fc.oneof(oneOf(Infinity), seconds(8, 1300)),
  absolute: fc.oneof(oneOf(Infinity), seconds(20, 700)),
});

function* play(model: Model, script: Step[]) {
  const scene = yield* Scene.start(model.limits);
  const results = new Map<number, unknown>();
  const cleaned: string[] = [];
  let lease: Lease | undefined;

  const clean = (kind: Cleanup, key: string) => {
    if (kind !== "none") cleaned.push(key);
    if (kind === "fails") throw new Error("cleanup");
    return kind === "async" ? Promise.resolve() : undefined;
  };
  const call = (id: number, step: Step): Effect.Effect<unknown, unknown> => {
    switch (step.do) {
      case "store":
        return scene.store(step.key, id, { flag: step.flag, cleanup: (key) => clean(step.cleanup, key) });
      case "acquire": {
        const close = Effect.suspend(() => clean(step.cleanup, step.key) ? Effect.yieldNow : Effect.void);
        const resource = Effect.acquireRelease(Effect.succeed(id), () => close);
        return Effect.asVoid(scene.acquire(step.key, resource, { flag: step.flag }));
      }
      case "update":
        return scene.update(Scene.key<number>(step.key), (n) => {
          if (step.change === "fails") return Effect.fail({ _tag: "Failed" });
          return step.change === "async" ? Promise.resolve(n + 1) : n + 1;
        }, step.initial ? { initial: 1000 } : {});
      case "waitFlag":
      case "waitFlagAndFetch":
        return scene[step.do](step.key, { timeout: step.timeout });
      case "lease":
        return Effect.map(scene.lease(LEASED, { duration: step.millis }), (given) => void (lease = given));
      case "write":
        return lease!.write(id);
      case "release":
        return lease!.release;
      case "stop":
        return scene.stop;
      case "abort":
        return scene.abort({ _tag: "Aborted" });
      case "disposeAndStop":
        return Effect.andThen(Effect.forkChild(scene.dispose(step.key), { startImmediately: true }), scene.stop);
      case "advance":
        return Effect.never;
      default:
        return scene[step.do](step.key);
    }
  };
  const compare = Effect.gen(function* () {
    const status = model.ended ? "over" : "active";
    const behind = () => results.size < model.results.size || scene.status !== status;
    for (let turn = 0; turn < 2 || (behind() && turn < 500); turn++) yield* Effect.yieldNow;
    assert.deepEqual({ results, cleaned, status }, {
      results: model.results,
      cleaned: model.cleaned,
      status: scene.status,
    });
  });

  for (const [id, step] of [...script, { do: "stop" } as const].entries()) {
    if (step.do === "advance") {
      for (const until = model.now + step.millis; model.now < until; yield* compare) {
        model.moveTo(Math.min(until, model.nextDeadline));
        yield* TestClock.setTime(model.now);
      }
      continue;
    }
    if (step.do === "lease" ? model.leasedUntil !== Infinity : ["write", "release"].includes(step.do) && !lease) {
      continue;
    }
    model.apply(id, step);
    const recorded = Effect.matchCause(call(id, step), {
      onSuccess: (value) => results.set(id, value),
      onFailure: (cause) => results.set(id, (Cause.squash(cause) as { _tag?: string })._tag ?? Cause.pretty(cause)),
    });
    yield* Effect.forkChild(recorded, { startImmediately: true });
    yield* compare;
  }
}

Deno.test("a scene does what a plain map does, under random calls, failures, leases, time and endings", async () => {
  let played = 0;
  const property = fc.asyncProperty(limits, steps, async (limits, script) => {
    played += script.length;
    const run = Effect.scoped(Effect.gen(() => play(new Model(limits), script)));
    await Effect.runPromise(Effect.provide(run, [TestClock.layer({ warningDelay: "1 minute" }), Logger.layer([])]));
  });
  for (let seed = 1; played < STEPS; seed++) await fc.assert(property, { seed, numRuns: 100 });
});
