import assert from "node:assert/strict";
import {
  Actor,
  InvalidOption,
  Jobs,
  JobsFailed,
  Loop,
  LoopPanicked,
  Periodic,
  Pool,
  ReentrantCall,
  ScopeClosed,
  Sentinel,
  SentinelStopped,
  stage,
} from "@tidewell/core/promises";
import { eventually } from "../support/harness.ts";
import { nextTurn, rejection, resource } from "./fixtures.ts";

Deno.test("a loop is told to stop through its signal, and cannot restart once it is disposed of", async () => {
  const began = Promise.withResolvers<AbortSignal>();
  const loop = await Loop.start(({ signal, shallStop }) => {
    began.resolve(signal);
    return shallStop();
  }, { name: "poll" });
  const signal = await began.promise;
  assert.deepEqual([loop.name, loop.status, signal.aborted], ["poll", "running", false]);
  await loop[Symbol.asyncDispose]();
  assert.deepEqual([loop.status, signal.aborted], ["stopped", true]);
  await rejection(ScopeClosed, loop.restart());
});

Deno.test("a call has started without being awaited", async () => {
  await using loop = await Loop.start(({ shallStop }) => shallStop());
  const stopping = loop.stop();
  assert.notEqual(loop.status, "running");
  await stopping;
});

Deno.test("recover takes plain data, and wait rejects once the attempts are used up", async () => {
  let runs = 0;
  const fail = () => Promise.reject(new Error(`run ${++runs}`));
  await using loop = await Loop.start(fail, { recover: { attempts: 3, delay: 1 } });
  assert.match((await rejection(LoopPanicked, loop.wait())).message, /run 3/);
});

Deno.test("work and a finalizer that await their own stop do not wait for themselves", async () => {
  const log: string[] = [];
  const loop: Loop = await Loop.start(async () => {
    await nextTurn();
    await loop.stop();
    log.push("work");
  }, {
    async finalizer() {
      await nextTurn();
      await loop.stop();
      log.push("finalizer");
    },
  });
  await loop.wait();
  assert.deepEqual(log, ["work", "finalizer"]);
});

Deno.test("a signal ends a wait with its reason, and leaves the loop running", async () => {
  await using loop = await Loop.start(({ shallStop }) => shallStop());
  const controller = new AbortController();
  const waiting = loop.wait({ signal: controller.signal });
  controller.abort(new RangeError("enough"));
  await rejection(RangeError, waiting);
  await rejection(RangeError, loop.stop({ signal: controller.signal }));
  assert.equal(loop.status, "running");
});

Deno.test("bad options reject, and name the option", async () => {
  const option = async (promise: Promise<unknown>) => (await rejection(InvalidOption, promise)).option;
  assert.equal(await option(Loop.start(() => {}, { nmae: "x" } as never)), "nmae");
  assert.equal(await option(Loop.start("work" as never)), "work");
  assert.equal(await option(Jobs.start(null as never)), "options");
  assert.equal(await option(Periodic.start("soon", () => {})), "when");
  await using jobs = await Jobs.start();
  assert.equal(await option(jobs.drain({ timeout: 5 } as never)), "timeout");
  assert.equal(await option(jobs.add(() => {}, { signal: true } as never)), "signal");
});

Deno.test("an actor answers in order, and refuses an action that would wait for itself", async () => {
  await using actor = await Actor.start({ count: 0 });
  await actor.doAsync((state) => state.count++);
  const count: number = await actor.do((state) => Promise.resolve(state.count));
  assert.equal(count, 1);
  await actor.do(async () => {
    await nextTurn();
    await rejection(ReentrantCall, actor.do(() => {}));
  });
});

Deno.test("drain reports a failed job, and a job that awaits drain is refused", async () => {
  await using jobs = await Jobs.start({ limit: 2 });
  await jobs.add(async () => {
    await nextTurn();
    await jobs.drain();
  });
  assert.match((await rejection(JobsFailed, jobs.drain())).message, /itself|own/);
  assert.deepEqual([jobs.running, jobs.queued], [0, 0]);
});

Deno.test("a pool's jobs get what setup made, which is disposed of with its worker", async () => {
  const log: string[] = [];
  {
    await using pool = await Pool.start((job: number, { worker }) => `${worker.name} ${job}`, {
      size: 1,
      setup: () => Promise.resolve(resource("connection", log)),
    });
    assert.equal(await pool.submit(7), "connection 7");
    assert.deepEqual([pool.size, log], [1, []]);
  }
  assert.deepEqual(log, ["connection"]);
});

Deno.test("periodic work takes an interval or a cron line", async () => {
  const third = Promise.withResolvers<void>();
  let turns = 0;
  await using _often = await Periodic.start("1 milli", () => ++turns === 3 && third.resolve());
  await third.promise;
  // One line names a month that is half a year away, and the other every second.
  let earlyTurns = 0;
  await using _far = await Periodic.start(`* * * * ${(new Date().getMonth() + 6) % 12 + 1} *`, () => earlyTurns++);
  const seconds: number[] = [];
  await using _near = await Periodic.start("* * * * * *", () => seconds.push(Math.round(Date.now() / 1000)));
  await eventually(() => new Set(seconds).size >= 2);
  assert.equal(earlyTurns, 0);
  const named = Promise.withResolvers<void>();
  await using _daily = await Periodic.start("@daily", () => named.resolve(), { immediately: true });
  await named.promise;
});

Deno.test("stages keep the order, throw a failure to the reader, and close their source", async () => {
  const slowFirst = stage(async (n: number) => n === 1 ? await nextTurn().then(() => n) : n, { concurrency: 3 });
  assert.deepEqual(await Array.fromAsync(stage((n: number) => n * 2)(slowFirst([1, 2, 3]))), [2, 4, 6]);
  await rejection(RangeError, Array.fromAsync(stage(() => Promise.reject(new RangeError()))([1])));
  const closed = Promise.withResolvers<void>();
  function* endless() {
    try {
      while (true) yield 1;
    } finally {
      closed.resolve();
    }
  }
  for await (const _ of stage((n: number) => n)(endless())) break;
  await closed.promise;
});

function part(name: string, log: string[]): Promise<Loop> {
  return Loop.start(({ shallStop }) => shallStop(), { name, finalizer: () => void log.push(name) });
}

Deno.test("parts and other disposables end in reverse order of arrival", async () => {
  const log: string[] = [];
  const root = await Sentinel.start();
  const db = resource("db", log);
  assert.equal(await root.own(Promise.resolve(db)), db);
  await root.own(db);
  const worker = await root.own(part("worker", log));
  await root.own({ [Symbol.dispose]: () => log.push("file") });
  await root.spawn("spawned", ({ shallStop }) => shallStop(), { finalizer: () => void log.push("spawned") });
  assert.equal(root.children[1], worker);
  assert.deepEqual((await root.snapshot()).children.map(({ kind }) => kind), ["resource", "loop", "resource", "loop"]);
  await root.stop();
  assert.deepEqual(log, ["spawned", "file", "worker", "db"]);
});

Deno.test("own refuses what is not disposable, and ends what comes too late", async () => {
  const log: string[] = [];
  const root = await Sentinel.start();
  await rejection(InvalidOption, root.own({} as never));
  await rejection(RangeError, root.own(Promise.reject<Disposable>(new RangeError())));
  await root.stop();
  await rejection(SentinelStopped, root.own(resource("db", log)));
  await rejection(SentinelStopped, root.own(part("worker", log)));
  assert.deepEqual(log, ["db", "worker"]);
});

Deno.test("a release that fails is the sentinel's error, and the others are still released", async () => {
  const log: string[] = [];
  const root = await Sentinel.start();
  await root.own(resource("first", log));
  await root.own({ [Symbol.asyncDispose]: () => Promise.reject(new RangeError("stuck")) });
  await rejection(RangeError, root.stop());
  assert.deepEqual(log, ["first"]);
});

/** Work that fails on its first run alone, and a Promise of its second. */
function failsOnce() {
  const again = Promise.withResolvers<void>();
  let runs = 0;
  const work = async ({ shallStop }: { shallStop(): Promise<void> }) => {
    if (++runs === 1) throw new Error("once");
    again.resolve();
    await shallStop();
  };
  return { work, again: again.promise };
}

Deno.test("a disposable lives through the restart of its siblings and of its sentinel", async () => {
  const log: string[] = [];
  const root = await Sentinel.start({ strategy: "oneForAll" });
  await root.own(resource("db", log));
  const { work, again } = failsOnce();
  await root.spawn("flaky", work);
  await again;
  await root.restart();
  assert.deepEqual(log, []);
  await root.stop();
  assert.deepEqual(log, ["db"]);
});

Deno.test("a nested sentinel that fails keeps its disposables for its next life", async () => {
  const log: string[] = [];
  const root = await Sentinel.start({ recover: { delay: 1 } });
  const inner = await root.own(Sentinel.start({ intensity: { restarts: 0, within: "1 second" } }));
  await inner.own(resource("db", log));
  const { work, again } = failsOnce();
  await inner.spawn("flaky", work, { finalizer: () => void log.push("flaky") });
  await again;
  assert.deepEqual(log, ["flaky"]);
  await root.stop();
  assert.deepEqual(log, ["flaky", "flaky", "db"]);
});

Deno.test("the disposables of a nested sentinel that never runs again are released with the tree", async () => {
  const log: string[] = [];
  const root = await Sentinel.start({ recover: { delay: "1 hour" } });
  const inner = await root.own(Sentinel.start());
  await inner.own(resource("db", log));
  await inner.own(resource("cache", log));
  await inner.kill(new RangeError());
  await rejection(RangeError, inner.wait());
  assert.deepEqual(log, []);
  await root.stop();
  assert.deepEqual(log, ["cache", "db"]);
});

Deno.test("a handler gets the Promise forms, and events are an async iterable", async () => {
  const { work, again } = failsOnce();
  const seen: unknown[] = [];
  await using root = await Sentinel.start({
    async handler(sentinel, child, recoverings) {
      seen.push(sentinel, child, recoverings.length);
      await child.restart();
    },
  });
  const flaky = await root.spawn("flaky", work);
  await again;
  assert(seen[0] === root && seen[1] === flaky && seen[2] === 1);
  const tags: string[] = [];
  for await (const { _tag } of root.events) if (tags.push(_tag) === 3) break;
  assert.deepEqual(tags, ["Started", "Failed", "Restarted"]);
});
