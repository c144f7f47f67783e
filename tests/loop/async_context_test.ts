import assert from "node:assert/strict";
import { AsyncLocalStorage, AsyncResource, executionAsyncResource } from "node:async_hooks";
import * as Effect from "effect/Effect";
import { Loop, open } from "@tidewell/core/loop";
import { heapUsed, liveTest } from "../support/harness.ts";

liveTest("a fiber that waits again and again does not grow", function* () {
  const heaps: number[] = [];
  const loop = yield* Loop.start(Effect.gen(function* () {
    for (const waits of [5000, 30_000]) {
      for (let n = 0; n < waits; n++) yield* Effect.promise(() => Promise.resolve());
      heaps.push(yield* Effect.promise(heapUsed));
    }
  }));
  yield* loop.wait;
  assert(heaps[1] - heaps[0] < 2e6, `the heap grew by ${heaps[1] - heaps[0]} bytes`);
});

Deno.test("AsyncLocalStorage still follows a fiber, and other async resources are left as they are", async () => {
  await using app = await open(Effect.void);
  const storage = new AsyncLocalStorage<string>();
  const read = Effect.map(Effect.andThen(Effect.yieldNow, Effect.sleep(1)), () => storage.getStore());
  assert.deepEqual(await Promise.all(["a", "b"].map((store) => storage.run(store, () => app.run(read)))), ["a", "b"]);
  const resource = new AsyncResource("other");
  assert.equal(resource.runInAsyncScope(executionAsyncResource), resource);
});
