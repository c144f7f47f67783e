// Starts a supervised loop, waits until its work runs, and stops it with its cleanup: one after another, and in bulk.
import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { type Operation, run, spawn, suspend, type Task, withResolvers } from "effection";
import { type Loop, Sentinel } from "@tidewell/core/loop";
import { compare, timed } from "../compare.ts";

/** Counts the work that began and was cleaned up, and tells when a batch has begun. */
class Tally {
  begun = 0;
  cleaned = 0;
  onBatch: (() => void) | undefined;
  constructor(readonly batch: number) {}

  begin(): void {
    if (++this.begun % this.batch === 0) this.onBatch?.();
  }
}

function ours(size: number, tally: Tally): Promise<void> {
  const work = Effect.ensuring(
    Effect.andThen(Effect.sync(() => tally.begin()), Effect.never),
    Effect.sync(() => tally.cleaned++),
  );
  return Effect.runPromise(Effect.scoped(Effect.gen(function* () {
    const root = yield* Sentinel.start();
    for (let done = 0; done < size; done += tally.batch) {
      const loops: Loop[] = [];
      for (let n = 0; n < tally.batch; n++) loops.push(yield* root.spawn(n, work));
      yield* Effect.callback<void>((resume) => {
        tally.onBatch = () => resume(Effect.void);
        if (tally.begun === done + tally.batch) resume(Effect.void);
      });
      for (const loop of loops) yield* loop.stop;
    }
  })));
}

function effection(size: number, tally: Tally): Promise<void> {
  function* work(): Operation<void> {
    try {
      tally.begin();
      yield* suspend();
    } finally {
      tally.cleaned++;
    }
  }
  return run(function* () {
    for (let done = 0; done < size; done += tally.batch) {
      const begun = withResolvers<void>();
      tally.onBatch = begun.resolve;
      const tasks: Task<void>[] = [];
      for (let n = 0; n < tally.batch; n++) tasks.push(yield* spawn(work));
      yield* begun.operation;
      for (const task of tasks) yield* task.halt();
    }
  });
}

for (const batch of [1, 100]) {
  const side = (work: typeof ours) => async (size: number) => {
    const whole = Math.ceil(size / batch) * batch;
    const tally = new Tally(batch);
    const cost = await timed(() => work(whole, tally));
    assert.deepEqual([tally.begun, tally.cleaned], [whole, whole]);
    return cost;
  };
  await compare({
    name: `Start and stop a supervised loop, ${batch} at a time`,
    size: 10_000,
    sides: [{ name: "Tidewell", run: side(ours) }, { name: "Effection task", run: side(effection), target: 3 }],
  });
}
