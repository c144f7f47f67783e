// A cell as a job queue. The same holds in memory and on every store.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { Behaviors, RetryAfter, type Store, type Untyped } from "@tidewell/core/promises";
import { eventually } from "../../support/harness.ts";
import { adder, byKey, cellOf, quietly, range } from "../durable/fixtures.ts";

/** `options` make the kind of cell. Without any, it has no executor. */
export type Body = (options: { store?: Store; timeout?: number }) => Promise<void>;

const collector = (seen: unknown[]) => ({ process: (event: Untyped) => void seen.push(event.payload) });

export function queueSuite(test: (name: string, body: Body) => void) {
  test("an emit says whether its id was taken, and a repeated request gets the first answer", async (options) => {
    await using env = await quietly();
    let runs = 0;
    await env.startCell("jobs", {
      process: (event) =>
        event.topic === "bad?" ? event.fail(new RangeError("no")) : event.respond([++runs, event.isRequest]),
    }, options);
    assert.deepEqual([await env.emit("jobs", "n", 0, { id: "a" }), await env.emit("jobs", "n", 0, { id: "a" })], [
      true,
      false,
    ]);
    assert.deepEqual(await env.resultOf("jobs", "a"), [1, false]);
    const ask = () => env.request("jobs", "n?", 0, { id: "b" });
    assert.deepEqual([...await Promise.all([ask(), ask()]), await ask()], Array(3).fill([2, true]));
    await assert.rejects(env.request("jobs", "bad?", 0, { id: "c" }), { name: "RangeError" });
    await assert.rejects(env.resultOf("jobs", "d"), { name: "UnknownEvent" });
    await env.pause("jobs");
    await assert.rejects(env.request("jobs", "n?", 0, { id: "e", timeout: 30 }), { name: "CellTimeout" });
    await env.resume("jobs");
    assert.deepEqual(await env.request("jobs", "n?", 0, { id: "e" }), [3, true]);
  });

  test("a paused cell starts nothing, and then goes by priority without reordering a key", async (options) => {
    await using env = await quietly();
    const seen: string[] = [];
    await env.startCell("jobs", Behaviors.keyed((event) => event.payload[0], () => collector(seen)), options);
    await env.pause("jobs");
    for (const [name, priority] of [["a1", 0], ["b1", 0], ["c1", 5], ["b2", 9], ["d1", 7]] as const) {
      await env.emit("jobs", "n", name, { priority });
    }
    await sleep(30);
    assert.equal(seen.length, 0);
    await env.resume("jobs");
    await env.drain();
    assert.deepEqual([seen.filter((it) => it !== "b2"), seen.indexOf("b2") > seen.indexOf("b1")], [[
      "d1",
      "c1",
      "a1",
      "b1",
    ], true]);
  });

  test("replace changes an event that has not begun, and no other", async (options) => {
    await using env = await quietly();
    const seen: number[] = [];
    await env.startCell("jobs", collector(seen), options);
    const emit = (n: number, delay: number) => env.emit("jobs", "n", n, { id: "save", replace: true, delay });
    assert.deepEqual(await Promise.all([emit(1, 60_000), emit(2, 60_000), emit(3, 60_000)]), [true, true, true]);
    assert.deepEqual([(await env.getEvent("jobs", "save"))!.payload, (await cellOf(env, "jobs")).scheduled], [3, 1]);
    await emit(4, 1);
    await env.resultOf("jobs", "save");
    assert.deepEqual([await emit(5, 1), seen], [false, [4]]);
  });

  test("a series has turns of its own until it is cancelled, and emitting it again brings no more", async (options) => {
    await using env = await quietly();
    const turns: Array<[string, number]> = [];
    await env.startCell("jobs", {
      process({ id, payload }) {
        if (turns.push([id, payload]) === 2) throw new Error("no");
      },
    }, options);
    const emit = (n: number, repeat: number | string) => env.emit("jobs", "n", n, { id: "report", repeat });
    await emit(0, "1 hour");
    const { dueAt } = (await env.getEvent("jobs", "report"))!;
    await sleep(5);
    assert.equal(await emit(1, "1 hour"), true);
    assert.deepEqual((await env.listEvents("jobs")).map((it) => [it.state, it.dueAt, it.payload]), [[
      "scheduled",
      dueAt,
      1,
    ]]);
    await emit(2, 40);
    await eventually(() => turns.length >= 3);
    await eventually(async () => await env.cancel("jobs", { ids: ["report"] }) === 1);
    const { length } = turns;
    await sleep(100);
    assert.deepEqual([turns.length, new Set(turns.map(([id]) => id)).size, turns[2][1]], [length, length, 2]);
    assert.match(turns[0][0], /^report@\d{4}-.*Z$/);
    assert.deepEqual((await env.listDeadLetters("jobs")).map(({ event }) => event.id), [turns[1][0]]);
    assert.equal(await env.emit("jobs", "n", 3, { id: "report", repeat: "0 9 1 1 *", timeZone: "Asia/Tokyo" }), true);
    assert.match(new Date((await env.getEvent("jobs", "report"))!.dueAt!).toISOString(), /-01-01T00:00:00/);
  });

  test("RetryAfter runs an event again, uses no attempt, and runNow ends the wait", async (options) => {
    await using env = await quietly();
    const attempts: number[] = [];
    await env.startCell("jobs", {
      process(_event, { attempt }) {
        if (attempts.push(attempt) < 3) {
          throw new RetryAfter(attempts.length === 1 ? new Date(Date.now() + 10) : "1 hour");
        }
      },
    }, options);
    await env.emit("jobs", "n", 0, { id: "a" });
    await eventually(async () => (await env.getEvent("jobs", "a"))!.dueAt! > Date.now() + 60_000);
    assert.equal(await env.runNow("jobs", { ids: ["a", "unknown"] }), 1);
    await env.resultOf("jobs", "a");
    const { accepted, processed, failures, deadLetters } = await cellOf(env, "jobs");
    assert.deepEqual([attempts, accepted, processed, failures, deadLetters], [[1, 1, 1], 1, 1, 0, 0]);
  });

  test("events are listed by state, key and topic, in pages", async (options) => {
    await using env = await quietly();
    const behavior = Behaviors.keyed(byKey, () => ({
      process: (event: Untyped) => event.topic === "bad" ? Promise.reject(new RangeError("no")) : event.respond(7),
    }));
    await env.startCell("jobs", behavior, options);
    const before = Date.now();
    for (const id of ["good", "bad"]) await env.emit("jobs", id, { key: 1 }, { id });
    await env.drain();
    await env.pause("jobs");
    await env.emit("jobs", "n", { key: 2 }, { id: "later", delay: "1 hour" });
    for (const n of range(5)) await env.emit("jobs", "n", { key: n % 2 }, { id: `${n}`, priority: 3 });
    const ids = async (page: object) => (await env.listEvents("jobs", page)).map(({ id }) => id).join(" ");
    assert.equal(await ids({}), "good bad later 0 1 2 3 4");
    assert.deepEqual(
      await Promise.all(
        [{ state: "waiting", key: 1 }, { state: "scheduled" }, { key: "1" }, { topic: "bad" }].map(ids),
      ),
      ["1 3", "later", "good bad 1 3", "bad"],
    );
    const [good, bad, , first] = await env.listEvents("jobs", { limit: 4 });
    assert.equal(await ids({ after: first.serial, limit: 2 }), "1 2");
    assert.deepEqual([good.state, good.result, good.attempts, good.key], ["done", 7, 1, "1"]);
    assert(good.createdAt! >= before - 2 && good.endedAt! >= good.createdAt! - 2);
    assert.deepEqual([bad.state, bad.payload, JSON.parse(JSON.stringify(bad)).error], [
      "dead",
      { key: 1 },
      "RangeError: no",
    ]);
    assert.deepEqual([first.state, first.priority, first.attempts, await env.getEvent("jobs", "none")], [
      "waiting",
      3,
      0,
      undefined,
    ]);
    await assert.rejects(env.resultOf("jobs", "bad"), { name: "RangeError" });
  });

  test("cancel ends what waits, purge forgets a key, and the other keys go on", async (options) => {
    await using env = await quietly();
    await env.startCell("sums", Behaviors.keyed(byKey, adder), options);
    const add = (key: string, n: number, more = {}) =>
      env.emit("sums", "add", { key, n }, { id: `${key}${n}`, ...more });
    await Promise.all([add("a", 1), add("b", 1)]);
    await env.drain();
    await env.pause("sums");
    await Promise.all([
      add("a", 2),
      add("a", 4),
      add("b", 2),
      add("b", 4, { delay: 10_000 }),
      add("c", 1),
      add("c", 2),
    ]);
    const waiting = assert.rejects(env.resultOf("sums", "a2"), { name: "Cancelled" });
    assert.deepEqual([await env.cancel("sums", { ids: ["a2", "a1"] }), await env.cancel("sums", { key: "c" })], [1, 2]);
    assert.equal(await env.purge("sums", { key: "b" }), 3);
    await env.resume("sums");
    await Promise.all([env.drain(), waiting]);
    assert.deepEqual(await Promise.all(["a", "b", "c"].map((key) => env.stateOf("sums", key))), [
      5,
      undefined,
      undefined,
    ]);
    assert.deepEqual([await env.fateOf("sums", "a2"), await add("a", 2), await add("b", 1)], [
      "cancelled",
      false,
      true,
    ]);
    assert.equal(await env.request("sums", "sum?", { key: "b" }), 1);
    await assert.rejects(env.cancel("sums", {}), /"ids or key" must be given/);
    await assert.rejects(env.purge("sums", {} as Untyped), /"key" must be given/);
  });

  test("cancel fails a request that waits, and a stop ends the waits for results", async (options) => {
    await using env = await quietly();
    await env.startCell("sums", Behaviors.keyed(byKey, adder), options);
    await env.pause("sums");
    const asking = assert.rejects(env.request("sums", "sum?", { key: "a" }, { timeout: 60_000 }), {
      name: "Cancelled",
    });
    await eventually(async () => (await env.listEvents("sums")).length > 0);
    await Promise.all([asking, env.cancel("sums", { key: "a" })]);
    await env.emit("sums", "add", { key: "a", n: 1 }, { id: "a" });
    const waiting = assert.rejects(env.resultOf("sums", "a"), { name: /Inactive|Stopping/ });
    await sleep(20);
    await Promise.all([waiting, env.stop()]);
  });

  test("a watch shows each change, and cancel aborts a job that runs", async (options) => {
    await using env = await quietly();
    const signals: AbortSignal[] = [];
    await env.startCell("jobs", {
      process({ payload }, { attempt, signal }) {
        if (payload === "next") return;
        if (attempt === 1) throw new RangeError("no");
        signals.push(signal);
        return new Promise(() => {});
      },
    }, { ...options, key: () => "one", retry: { attempts: 3, delay: "1 hour", maxDelay: "1 hour" } });
    await env.emit("jobs", "n", "slow", { id: "a", delay: "1 hour" });
    const states = [];
    for await (const { state, error } of env.watch("jobs", "a")) {
      if (state === "waiting" || (state === "running" && signals.length === 0)) continue;
      states.push(state === "retrying" ? `${error}` : state);
      if (state === "running") await env.emit("jobs", "n", "next", { id: "b" });
      await (state === "running" ? env.cancel("jobs", { ids: ["a"] }) : env.runNow("jobs", { ids: ["a"] }));
    }
    assert.deepEqual([states, signals.map(({ aborted }) => aborted)], [[
      "scheduled",
      "RangeError: no",
      "running",
      "cancelled",
    ], [true]]);
    await env.resultOf("jobs", "b");
    await env.drain();
    assert.deepEqual(await env.listDeadLetters("jobs"), []);
  });

  test("a group at its limit holds up no other, and a group that cannot be read is a dead letter", async (options) => {
    await using env = await quietly();
    const gate = Promise.withResolvers<void>();
    const started: string[] = [];
    let [running, most] = [0, 0];
    await env.startCell("jobs", {
      async process({ payload: { tenant, n } }) {
        started.push(`${tenant}${n}`);
        if (tenant !== "greedy") return;
        most = Math.max(most, ++running);
        await gate.promise;
        running--;
      },
    }, { ...options, concurrency: 8, limits: [{ by: (event) => event.payload.tenant, concurrency: 3 }] });
    await env.emitAll("jobs", range(300).map((n) => ({ topic: "n", payload: { tenant: "greedy", n } })));
    await env.emit("jobs", "n", { n: 0 }, { id: "bad" });
    await env.emit("jobs", "n", { tenant: "small", n: 0 }, { id: "small" });
    await env.resultOf("jobs", "small");
    await assert.rejects(env.resultOf("jobs", "bad"), /limits\[0\]\.by/);
    await env.emit("jobs", "n", { tenant: "greedy", n: "!" }, { id: "urgent", priority: 1 });
    await sleep(50);
    gate.resolve();
    await env.drain();
    assert.deepEqual([most, started.length, started.slice(0, 5)], [3, 302, [
      "greedy0",
      "greedy1",
      "greedy2",
      "small0",
      "greedy!",
    ]]);
  });

  test("no span has more starts than the rate, retries included", async (options) => {
    await using env = await quietly();
    const starts: number[] = [];
    await env.startCell("jobs", {
      process({ payload }, { attempt }) {
        starts.push(performance.now());
        if (payload % 5 === 0 && attempt === 1) throw "again";
      },
    }, { ...options, concurrency: 4, retry: { attempts: 2, delay: 1 }, limits: [{ rate: 6, per: 100 }] });
    await env.emitAll("jobs", range(25).map((payload) => ({ topic: "n", payload })));
    await env.drain();
    assert.equal(starts.length, 30);
    assert.deepEqual(starts.slice(6).map((time, at) => time - starts[at]).filter((span) => span < 99), []);
  });
}
