// What a cron line does in every store. Loops with a session of their own stand for processes.
import assert from "node:assert/strict";
import type * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { Periodic, type PeriodicOptions, type TaskContext } from "@tidewell/core";
import { fromEffect } from "@tidewell/core/promises";
import { StoreFailed } from "../../../store/mod.ts";
import type { FreshStore } from "../../store/suite.ts";
import { eventually } from "../../support/harness.ts";
import { type Intercept, makeWorld, through, type World } from "./fixtures.ts";

function withCron(world: World) {
  let pending = 0;
  /** Waits until no loop has had a call under way for some turns of the event loop. */
  const quiet = async () => {
    let looks = 0;
    await eventually(() => (looks = pending > 0 ? 0 : looks + 1) > 3);
  };
  return {
    ...world,
    async start(
      work: (context: TaskContext) => unknown,
      { when = "0 * * * *", ...options }: PeriodicOptions & { when?: string } = {},
      intercept?: Intercept,
    ) {
      const store = through(world.store, (method, call) => {
        pending++;
        return (intercept?.(method, call) ?? call()).finally(() => pending--);
      });
      const start = Periodic.start(when, work, { name: "report", timeZone: "UTC", store, ...options });
      const loop = world.use(await fromEffect(world.inWorld(start) as Effect.Effect<Effect.Success<typeof start>>));
      await quiet();
      return loop;
    },
    async pass(duration: Parameters<World["advance"]>[0], times = 1) {
      for (let time = 0; time < times; time++) await world.advance(duration).then(quiet);
    },
  };
}

export function cronSuite(kind: string, fresh: FreshStore, ignore = false) {
  const test = (name: string, body: (world: ReturnType<typeof withCron>) => Promise<void>) =>
    Deno.test(`${kind} cron: ${name}`, { ignore }, async () => {
      await using world = await makeWorld(fresh);
      await body(withCron(world));
    });

  test("each time has one turn among all loops of a name", async ({ start, pass }) => {
    const turns = { report: 0, backup: 0 };
    for (let loop = 0; loop < 3; loop++) await start(() => turns.report++);
    await start(() => turns.backup++, { name: "backup" });
    await pass("59 minutes");
    assert.deepEqual(turns, { report: 0, backup: 0 });
    await pass("1 hour", 10);
    assert.deepEqual(turns, { report: 10, backup: 10 });
  });

  test("a restart repeats no turn, and one turn makes up for all that were missed", async ({ start, pass }) => {
    let turns = 0;
    const first = await start(() => turns++);
    await pass("61 minutes");
    await first.restart();
    await first.stop();
    await (await start(() => turns++)).stop();
    assert.equal(turns, 1);
    await pass("5 hours");
    await Promise.all([start(() => turns++), start(() => turns++)]);
    assert.equal(turns, 2);
    await pass("59 minutes");
    assert.equal(turns, 3);
  });

  test("a long turn keeps the others out, and the times that pass do not pile up", async ({ start, pass }) => {
    let turns = 0;
    const go = Promise.withResolvers<void>();
    const work = () => ++turns === 1 ? go.promise : undefined;
    await pass("59 minutes");
    for (let loop = 0; loop < 2; loop++) await start(work);
    await pass("1 minute");
    await pass("20 seconds", 183);
    assert.equal(turns, 1);
    go.resolve();
    await pass("1 second");
    await pass("1 minute", 2);
    assert.equal(turns, 1);
    await pass("57 minutes");
    assert.equal(turns, 2);
  });

  test("a turn that fails is not repeated, and another loop takes the next", async ({ start, pass }) => {
    let turns = 0;
    const failing = await start(() => Promise.reject(new Error("no paper")));
    await pass("1 hour");
    await assert.rejects(failing.wait(), /no paper/);
    await start(() => turns++);
    assert.equal(turns, 0);
    await pass("1 hour");
    assert.equal(turns, 1);
  });

  test("a store that fails delays a turn, whether or not the claim was stored", async ({ start, pass, logs }) => {
    let turns = 0;
    let fault: "before" | "after" | undefined;
    const loop = await start(() => turns++, {}, async (method, call) => {
      if (method !== "write" || !fault) return call();
      if (fault === "after") await call();
      throw new StoreFailed("test", "is away");
    });
    for (const [index, when] of (["before", "after"] as const).entries()) {
      fault = when;
      await pass("1 hour");
      assert.equal(turns, index);
      fault = undefined;
      await pass("5 seconds");
      assert.equal(turns, index + 1);
    }
    assert.equal(loop.status, "running");
    assert.match(logs[0], /"report" could not find out whose turn it is.*is away/);
  });

  test("a loop that stops while it claims a turn leaves it to the next", async ({ start, pass }) => {
    let turns = 0;
    const stop = new AbortController();
    let isArmed = false;
    const first = await start(() => assert.fail(), { signal: stop.signal }, (method, call) => {
      if (isArmed && method === "write") stop.abort();
      return call();
    });
    isArmed = true;
    await pass("1 hour");
    await first.wait();
    await start(() => turns++);
    assert.equal(turns, 1);
  });

  test("a turn that a stop cuts off is made up, and one that it lets finish is not", async ({ start, pass }) => {
    let done = 0;
    const aborted = (signal: AbortSignal) => new Promise((resolve) => signal.addEventListener("abort", resolve));
    const throws = await start(({ signal }) => aborted(signal).then(() => signal.throwIfAborted()));
    await pass("1 hour");
    await throws.stop();
    const returns = await start(({ signal }) => aborted(signal));
    const finish = Promise.withResolvers<void>();
    const finishes = await start(() => finish.promise.then(() => done++));
    await returns.stop();
    await pass("1 second");
    await finishes.requestStop();
    finish.resolve();
    await finishes.wait();
    await start(() => done++);
    assert.equal(done, 1);
  });

  test("a changed line brings no turn for the past, unless the old one has missed one too", async ({ start, pass }) => {
    let turns = 0;
    const old = await start(() => turns++);
    await pass("1 hour");
    await pass("40 minutes");
    await old.stop();
    const changed = await start(() => turns++, { when: "30 * * * *" });
    assert.equal(turns, 1);
    await pass("50 minutes");
    assert.equal(turns, 2);
    await changed.stop();
    await pass("61 minutes");
    await start(() => turns++, { when: "45 * * * *" });
    assert.equal(turns, 3);
  });

  test("an interval keeps its beat across restarts, and may change", async ({ start, pass }) => {
    const seen = [];
    let turns = 0;
    for (const when of ["1 hour", "1 hour", "1 hour", "1 hour", "1 hour", "10 minutes", "1 day"]) {
      const loop = await start(() => turns++, { when, timeZone: undefined });
      await pass("5 minutes", 5);
      await loop.stop();
      seen.push(turns);
    }
    assert.deepEqual(seen, [0, 0, 1, 1, 2, 5, 6]);
  });

  test("a loop whose signal has aborted starts and ends without a turn", async ({ start }) => {
    await (await start(() => assert.fail(), { signal: AbortSignal.abort() })).wait();
  });

  test("a clock that was far ahead does not hold the line up", async ({ start, pass, setTime }) => {
    let turns = 0;
    await (await start(() => turns++)).stop();
    await setTime(Date.UTC(2020, 0, 1));
    await start(() => turns++);
    await pass("1 hour");
    assert.equal(turns, 1);
  });

  test("what cannot be shared is refused", async ({ start, store }) => {
    await assert.rejects(start(() => {}, { name: undefined }), { name: "InvalidOption", option: "name" });
    await assert.rejects(start(() => {}, { immediately: true }), { name: "InvalidOption", option: "immediately" });
    await assert.rejects(start(() => {}, { store: { ...store } }), { name: "InvalidOption", option: "store" });
    const spaced = Periodic.start(Schedule.spaced(1000), () => {}, { store, name: "report" });
    await assert.rejects(fromEffect(spaced), { name: "InvalidOption", message: /a cron line/ });
  });
}
