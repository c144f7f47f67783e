import assert from "node:assert/strict";
import { AsyncLocalStorage, AsyncResource, executionAsyncResource } from "node:async_hooks";
import * as Effect from "effect/Effect";
import { Actor, Jobs, Loop, open, Pool, Sentinel } from "@tidewell/core/loop";
import { heapUsed, liveTest } from "../support/harness.ts";
import { Timers } from "../../loop/internal.ts";
import * as Context from "effect/Context";
import { gate } from "./fixtures.ts";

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
  // Deno 2.5 keeps no track of the resource that is running.
  if (Deno.version.deno.startsWith("2.5.")) return;
  const resource = new AsyncResource("other");
  assert.equal(resource.runInAsyncScope(executionAsyncResource), resource);
});

const tenant = new AsyncLocalStorage<string>();
const TENANTS = ["ann", "bob", undefined, "cy"];
const as = <A>(name: string | undefined, call: () => A) => name ? tenant.run(name, call) : call();

Deno.test("an action, a job and a pool's task run in their caller's async context", async () => {
  const seen: unknown[] = [];
  const note = async (name: string | undefined) => {
    const before = tenant.getStore();
    await new Promise((resolve) => setTimeout(resolve));
    seen.push([name, before, tenant.getStore()]);
  };
  const start = Effect.all([Actor.start(0), Jobs.start({ limit: 1 }), Pool.start(note, { size: 1 })]);
  await using app = await as("starter", () => open(start));
  const [actor, jobs, pool] = app.value;
  const calls: Array<(name: string | undefined) => Effect.Effect<unknown, unknown>> = [
    (name) => actor.do(() => note(name)),
    (name) => Effect.andThen(jobs.add(Effect.promise(() => note(name))), jobs.drain),
    (name) => pool.submit(name),
  ];
  for (const call of calls) {
    await Promise.all(TENANTS.map((name) => as(name, () => app.run(call(name)))));
    assert.deepEqual(seen.splice(0), TENANTS.map((name) => [name, name, name]));
  }
});

Deno.test("restarts, handlers, signal listeners and new workers run in the starter's async context", async () => {
  const seen = new Set<string>();
  const note = (what: string) => seen.add(`${what} ${tenant.getStore()}`);
  const handled = gate();
  await using app = await as("starter", () =>
    open(Effect.gen(function* () {
      const root = yield* Sentinel.start({ handler: () => [note("handler"), handled.open()] });
      const loop = yield* root.spawn("loop", ({ signal, ready, shallStop }) => {
        note("run");
        signal.addEventListener("abort", () => note("listener"));
        ready();
        return shallStop;
      }, { awaitReady: true, finalizer: () => note("finalizer") });
      const pool = yield* Pool.start(() => Effect.yieldNow, { size: 1, setup: () => note("setup") });
      return { loop, pool };
    })));
  const { loop, pool } = app.value;
  await as("other", () => app.run(Effect.all([loop.stop, loop.restart, pool.resize(3), pool.submit(0), loop.kill(1)])));
  await handled.opened;
  assert.deepEqual([...seen].sort(), ["finalizer", "handler", "listener", "run", "setup"].map((it) => `${it} starter`));
});

Deno.test("a timer runs in no async context, whoever set the first and whatever that one entered", async () => {
  const timers = new Timers(Context.empty());
  as("ann", () => timers.after(1, () => tenant.enterWith("bob")));
  assert.equal(await new Promise((resolve) => timers.after(1, () => resolve(tenant.getStore()))), undefined);
});

Deno.test("a job that an action has added may call that actor", async () => {
  await using app = await open(Effect.all([Actor.start("state"), Jobs.start()]));
  const [actor, jobs] = app.value;
  const began = gate();
  await app.run(actor.do(async (_state, { run }) => {
    await run(jobs.add(({ run }) => Promise.all([run(actor.do(() => {})), began.open()])));
    await began.opened;
  }));
  await app.run(jobs.drain);
});
