// A sentinel's cost must grow in step with its children, and its memory not at all with their restarts.
import assert from "node:assert/strict";
import process from "node:process";
import * as Deferred from "effect/Deferred";
import * as Effect from "effect/Effect";
import * as Logger from "effect/Logger";
import * as Schedule from "effect/Schedule";
import { type RestartStrategy, Sentinel } from "@tidewell/core/loop";
import { heapUsed } from "../../support/harness.ts";
import { median, scaled, verdict } from "../compare.ts";

const quietly = Effect.provide(Logger.layer([]));
const until = (done: () => boolean) =>
  Effect.whileLoop({ while: () => !done(), body: () => Effect.yieldNow, step() {} });

/** Starts the children, has all fail in one tick, waits until all run again, and stops the sentinel. */
async function cycle(children: number, strategy: RestartStrategy): Promise<number> {
  await heapUsed(); // No run pays for collecting what the one before it left.
  let [begun, ended] = [0, 0];
  const outage = Deferred.makeUnsafe<never, string>();
  const work = Effect.suspend(() => ++begun > children ? Effect.never : Deferred.await(outage))
    .pipe(Effect.ensuring(Effect.sync(() => ended++)));
  const program = Effect.gen(function* () {
    const root = yield* Sentinel.start({ strategy, recover: Schedule.recurs(1) });
    for (let id = 0; id < children; id++) yield* root.spawn(id, work);
    yield* until(() => begun === children);
    yield* Deferred.fail(outage, "outage");
    yield* until(() => begun === 2 * children);
    yield* root.stop;
    assert.deepEqual([begun, ended], [2 * children, 2 * children]);
  });
  // The processor's time and not the wall's, since a long run and a short one do not meet the same load.
  const before = process.cpuUsage();
  await Effect.runPromise(quietly(Effect.scoped(program)));
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
}

const few = scaled(10_000);
console.log(
  `\nStart, restart and stop ${(10 * few).toLocaleString("en")} children, against ${few.toLocaleString("en")}`,
);
await cycle(few, "oneForOne");
for (const strategy of ["oneForOne", "oneForAll", "restForOne"] as const) {
  // The large run is long enough to even out by itself. The small ones lie on both sides of it.
  const small = [await cycle(few, strategy), await cycle(few, strategy)];
  const large = await cycle(10 * few, strategy);
  small.push(await cycle(few, strategy), await cycle(few, strategy));
  const ratio = large / median(small);
  const times = `${large.toFixed(0)} ms of CPU against ${median(small).toFixed(0)} ms`;
  console.log(`  ${strategy.padEnd(12)}${times}   ${ratio.toFixed(1)} ×  at most 15: ${verdict(ratio <= 15)}`);
}

const restarts = scaled(1_000_000);
const heaps: number[] = [];
let runs = 0;
const work = Effect.suspend(() => {
  if (runs++ % Math.floor(restarts / 4) !== 0 || runs === 1) return Effect.fail("again");
  const measure = Effect.promise(async () => heaps.push(await heapUsed()));
  return Effect.andThen(measure, runs > restarts ? Effect.void : Effect.fail("again"));
});
await Effect.runPromise(quietly(Effect.scoped(Effect.gen(function* () {
  const root = yield* Sentinel.start({ recover: Schedule.forever });
  yield* root.spawn("crash", work, { significant: true });
  yield* root.wait;
}))));
assert(runs > restarts);
console.log(`\nThe heap after each quarter of ${restarts.toLocaleString("en")} restarts`);
const megabytes = heaps.map((bytes) => (bytes / 1e6).toFixed(1)).join(", ");
console.log(`  ${megabytes} MB   under 1 MB of growth: ${verdict(heaps.at(-1)! - heaps[0] < 1e6)}`);
