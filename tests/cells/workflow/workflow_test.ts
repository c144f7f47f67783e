// The rules of a run within one process.
import assert from "node:assert/strict";
import { setTimeout as pause } from "node:timers/promises";
import { Behaviors, Cells, RetryAfter, type StepFailed, type Untyped } from "@tidewell/core/promises";
import { eventually } from "../../support/harness.ts";
import { never, range } from "../durable/fixtures.ts";
import { begin, type Body, onEach, result, serving, stepsOf, suspendedAt, untilAborted } from "./fixtures.ts";

const test = (name: string, body: Parameters<typeof onEach>[1]) => onEach(name, body, true);

test("steps, children, a sleep and a message make a result, and a record of each", async (store) => {
  await using env = await serving(store, async ({ payload }, { step, call, sleep, waitFor }) => {
    const doubled = await step("double", () => 2 * payload);
    const pages = await Promise.all(range(3).map((n) => call("page", "pages", "page", n)));
    await sleep("rest", 5);
    return [doubled, pages, await Promise.race([waitFor("approval"), sleep("deadline", "3 days")])];
  });
  await env.startCell("pages", { process: (event) => event.respond(event.payload + 1) }, { store });
  await begin(env, "run", 21);
  await suspendedAt(env, "deadline waiting");
  assert.equal((await env.listEvents("flow", { state: "suspended" })).length, 1);
  assert.equal(await env.notify("flow", "run", "approval", "ada"), true);
  assert.deepEqual(await result(env), [42, [1, 2, 3], "ada"]);
  const steps = ["double done", ...Array(3).fill("page done"), "rest done", "approval done", "deadline cancelled"];
  assert.deepEqual(await stepsOf(env), steps);
  await assert.rejects(env.notify("flow", "run", "approval"), { _tag: "UnknownEvent" });
  await assert.rejects(env.notify("flow", "nobody", "approval"), { _tag: "UnknownEvent" });
});

test("a request gets the result of its run, across a suspension", async (store) => {
  await using env = await serving(store, (event, { sleep }) => sleep("rest", 10).then(() => event.payload));
  assert.deepEqual(await Promise.all([env.request("flow", "go", 1), env.request("flow", "go", 2, { id: "a" })]), [
    1,
    2,
  ]);
});

test("one name in a loop or in two branches is a new step each time, with an id of its own", async (store) => {
  const ids = new Set();
  await using env = await serving(store, (_, { step, sleep }) =>
    Promise.all(["a", "b"].map(async (branch) => {
      const seen = [];
      for (const n of range(3)) {
        seen.push(await step("same", ({ id }) => (ids.add(id), pause(branch === "a" ? 5 : 0, branch + n))));
        await sleep("same pause", 1);
      }
      return seen.join();
    })));
  await begin(env);
  assert.deepEqual([await result(env), ids.size], [["a0,a1,a2", "b0,b1,b2"], 6]);
});

test("a step is tried again under one id, and only its last attempt emits", async (store) => {
  const [attempts, emitted] = [[], []] as Untyped[][];
  await using env = await serving(store, (_, { step }) =>
    step("flaky", async ({ id, attempt, emit, signal }) => {
      attempts.push([attempt, id]);
      emit("tried", attempts.length);
      if (attempts.length === 1) throw new RetryAfter(5);
      if (attempt === 1) throw new Error("no");
      if (attempt === 2) await untilAborted({ signal });
    }, { timeout: 200 }), { retry: { attempts: 3, delay: 1 } });
  await env.startCell("sink", { process: (event) => emitted.push(event.payload) });
  await env.subscribe("flow", "sink");
  await begin(env);
  await env.drain();
  assert.deepEqual(attempts, [1, 1, 2, 3].map((attempt) => [attempt, attempts[0][1]]));
  assert.deepEqual([emitted, (await env.getEvent("flow", "run"))!.steps![0].attempts], [[4], 3]);
});

test("messages that come early are kept in order, and an id counts once", async (store) => {
  const gate = Promise.withResolvers<void>();
  await using env = await serving(store, async (_, { step, waitFor }) => {
    await step("slow", () => gate.promise);
    return [await waitFor("m"), ...await Promise.all([waitFor("m"), waitFor("m")])];
  });
  await begin(env);
  const taken = [];
  for (const n of [1, 1, 2, 3]) taken.push(await env.notify("flow", "run", "m", n, { id: `${n}` }));
  gate.resolve();
  assert.deepEqual([await result(env), taken], [[1, 2, 3], [true, false, true, true]]);
  assert.equal(await env.notify("flow", "run", "m", 3, { id: "3" }), false);
});

const LOSERS: Record<string, Body> = {
  "to a sleep": (_, { waitFor, sleep }) => Promise.race([waitFor("m"), sleep("limit", 1)]),
  "through then": (_, { waitFor, sleep }) => Promise.race([waitFor("m").then(String), sleep("limit", 1).then(String)]),
  "to a branch": (_, { waitFor, step }) => Promise.race([waitFor("m"), Promise.all([step("a", () => 1)])]),
  "in an inner race": (_, { waitFor, sleep }) => Promise.any([Promise.race([waitFor("m")]), sleep("limit", 1)]),
  "to its timeout": (_, { waitFor }) => waitFor("m", { timeout: 1 }),
};
for (const [name, lose] of Object.entries(LOSERS)) {
  test(`a wait that has lost ${name} eats no later message`, async (store) => {
    await using env = await serving(store, async (event, context) => {
      await lose(event, context);
      await context.waitFor("between");
      return context.waitFor("m");
    });
    await begin(env);
    await suspendedAt(env, "between waiting");
    await env.notify("flow", "run", "m", "later");
    await env.drain();
    await env.notify("flow", "run", "between");
    assert.equal(await result(env), "later");
  });
}

test("a wait that has lost one race can win the next", async (store) => {
  let reminders = 0;
  await using env = await serving(store, async (_, { waitFor, sleep, step }) => {
    const approval = waitFor("m");
    while (!await Promise.race([approval, sleep("pause", 2)])) await step("remind", () => void reminders++);
    return approval;
  });
  await begin(env);
  await eventually(() => reminders > 2);
  await env.notify("flow", "run", "m", "yes");
  assert.equal(await result(env), "yes");
});

test("a message reaches a run whose step is running, which is aborted at the end", async (store) => {
  let signal: AbortSignal | undefined;
  await using env = await serving(
    store,
    (_, { step, waitFor }) =>
      Promise.race([step("long", (context) => (signal = context.signal, never())), waitFor("m")]),
  );
  await begin(env);
  await eventually(async () => (await stepsOf(env)).includes("long running"));
  await env.notify("flow", "run", "m", "stop");
  assert.deepEqual([await result(env), signal!.aborted], ["stop", true]);
});

test("a suspended run holds its key and no place, and its catch and finally do not run", async (store) => {
  const log: string[] = [];
  await using env = await serving(store, async ({ id }, { step, waitFor }) => {
    try {
      await step("first", () => log.push(`begin ${id}`));
      await waitFor("m");
    } catch {
      log.push("catch");
    } finally {
      log.push(`finally ${id}`);
    }
  }, { concurrency: 1, key: (event: Untyped) => event.id[0] });
  for (const id of ["a1", "a2", "b1"]) await begin(env, id);
  await suspendedAt(env, "m waiting", "b1");
  assert.deepEqual(log, ["begin a1", "begin b1"]);
  for (const id of ["a2", "a1"]) await env.notify("flow", id, "m");
  await result(env, "a2");
  assert.deepEqual(log.slice(2), ["finally a1", "begin a2", "finally a2"]);
});

test("a failed run is undone last first, and a redrive goes on from the first step that was undone", async (store) => {
  const [log, ids] = [[], new Set()] as [string[], Set<string>];
  let isBroken = true;
  await using env = await serving(store, async (_, { step, waitFor }) => {
    await step("kept", () => log.push("kept"));
    for (const name of ["a", "b"]) {
      await step(name, ({ id }) => (ids.add(id), log.push(name), name), { undo: (it) => log.push(`undo ${it}`) });
    }
    const message = await waitFor("m");
    return step("last", () => isBroken ? Promise.reject(new TypeError("no", { cause: new Error("why") })) : message);
  });
  await begin(env);
  await env.notify("flow", "run", "m", "hello");
  await assert.rejects(result(env), (error: Untyped) => {
    assert.deepEqual([error._tag, error.cause.name, error.cause.cause.message], ["StepFailed", "TypeError", "why"]);
    return true;
  });
  assert.deepEqual(await stepsOf(env), [
    "kept done",
    "a undone",
    "b undone",
    "m done",
    "last failed",
    "undo b done",
    "undo a done",
  ]);
  isBroken = false;
  assert.equal(await env.redrive("flow"), 1);
  assert.deepEqual([await result(env), log, ids.size], ["hello", ["kept", "a", "b", "undo b", "undo a", "a", "b"], 4]);
});

test("a cancel aborts the running step, runs the steps of a finally, and undoes", async (store) => {
  const log: string[] = [];
  await using env = await serving(store, async (_, { step }) => {
    await step("a", () => 1, { undo: () => log.push("undo a") });
    try {
      await Promise.all([
        step("hang", (context) => (log.push("hang"), untilAborted(context))),
        step("deaf", (context) => untilAborted(context).catch(() => "paid"), { undo: (it) => log.push(`undo ${it}`) }),
      ]);
    } catch (error) {
      await step("tidy", () => log.push(`tidy ${(error as Untyped)._tag}`));
    }
  });
  await begin(env);
  await eventually(() => log.length > 0);
  assert.equal(await env.cancel("flow", { ids: ["run"] }), 1);
  await assert.rejects(result(env), { _tag: "Cancelled" });
  assert.deepEqual(log, ["hang", "tidy Cancelled", "undo paid", "undo a"]);
});

test("force skips the undo, and an undo that fails for good makes a dead letter", async (store) => {
  let undos = 0;
  await using env = await serving(store, async (_, { step, waitFor }) => {
    await step("a", () => 1, { undo: () => ++undos <= 2 ? Promise.reject(new Error("no")) : undefined });
    await waitFor("m");
  }, { retry: { attempts: 2, delay: 1 } });
  for (const id of ["forced", "run"]) await begin(env, id).then(() => suspendedAt(env, "m waiting", id));
  await env.cancel("flow", { ids: ["forced"], force: true });
  await env.cancel("flow", { ids: ["run"] });
  await assert.rejects(result(env), /"undo a" failed/);
  assert.deepEqual([await env.fateOf("flow", "forced"), undos], ["cancelled", 2]);
  await env.redrive("flow");
  await assert.rejects(result(env), { _tag: "Cancelled" });
  assert.equal(undos, 3);
});

test("children are cancelled with their run, and a parent hears of one that fails or is cancelled", async (store) => {
  const log: string[] = [];
  await using env = await serving(store, async (_, { call, waitFor }) => {
    const cause = (error: StepFailed) => (error.cause as Error).name;
    const failed = await call("fails", "jobs", "fail").catch(cause);
    const cancelled = await call("stopped", "jobs", "hang").catch(cause);
    await Promise.race([call("job", "jobs", "hang"), call("run", "inner", "go"), waitFor("m")]);
    return [failed, cancelled];
  });
  await env.startCell("jobs", {
    process: (event, context) =>
      event.topic === "fail"
        ? Promise.reject(new RangeError("no"))
        : (log.push(event.id), untilAborted(context).finally(() => log.push("aborted"))),
  }, { store, concurrency: 4 });
  const inner = Behaviors.workflow((_, { step, waitFor }) =>
    step("a", () => log.push("a"), { undo: () => log.push("undo a") }).then(() => waitFor("never"))
  );
  await env.startCell("inner", inner, { store });
  await begin(env);
  await eventually(() => log.length === 1);
  await env.cancel("jobs", { ids: [log[0]] });
  await eventually(async () => log.length === 4 && (await env.listEvents("inner", { state: "suspended" })).length);
  await env.notify("flow", "run", "m");
  assert.deepEqual(await result(env), ["RangeError", "Cancelled"]);
  await eventually(() => log.length === 6);
  assert.deepEqual(log.slice(4).sort(), ["aborted", "undo a"]);
});

test("runNow ends a sleep and the pause before a retry", async (store) => {
  await using env = await serving(store, async (_, { step, sleep }) => {
    await sleep("long", "1 day");
    return step("flaky", ({ attempt }) => attempt === 1 ? Promise.reject(new Error("not yet")) : attempt);
  }, { retry: { attempts: 2, delay: "1 day" } });
  await begin(env);
  await suspendedAt(env, "long waiting");
  assert.equal(await env.runNow("flow", { ids: ["run"] }), 1);
  await eventually(async () => /not yet/.test(`${(await env.getEvent("flow", "run"))!.error}`));
  await env.runNow("flow", { ids: ["run"] });
  assert.equal(await result(env), 2);
});

test("each turn of a series is a run of its own", async (store) => {
  const turns = new Set<string>();
  await using env = await serving(
    store,
    ({ id }, { step, sleep }) => sleep("a", 1).then(() => step("b", () => void turns.add(id))),
  );
  await env.emit("flow", "go", undefined, { id: "series", repeat: 20 });
  await eventually(() => turns.size >= 3);
  await env.cancel("flow", { ids: ["series"] });
});

test("a pause holds a run before its next step, and watch shows each", async (store) => {
  const gate = Promise.withResolvers<void>();
  const log: string[] = [];
  await using env = await serving(store, async (_, { step }) => {
    await step("a", () => (log.push("a"), gate.promise));
    await step("b", () => log.push("b"));
  });
  await begin(env);
  await eventually(() => log.length > 0);
  await env.pause("flow");
  gate.resolve();
  const seen = [];
  for await (const { state, steps } of env.watch("flow", "run")) {
    if (steps![0]?.state !== "done" || state === "running") continue;
    seen.push(`${state} ${log}`);
    await env.resume("flow");
  }
  assert.deepEqual([seen[0], seen.at(-1)], ["waiting a", "done a,b"]);
});

const SLIPS: Array<[RegExp, Body]> = [
  [
    /uses "inner" inside the step "outer"/,
    (_, { step }) => step("outer", () => pause(1).then(() => step("inner", () => 1))),
  ],
  [/without awaiting its step "lost"/, (_, { step }) => void step("lost", () => 1)],
  [/result\.url: it is an instance of URL/, (_, { step }) => step("odd", () => ({ url: new URL("http://a") }))],
  [/result: it is a function/, () => () => {}],
  [/waits for something that is no step/, () => never()],
  [
    /no step, before "next"/,
    (_, { step, waitFor }) =>
      Promise.all([step("a", untilAborted), waitFor("m"), pause(50).then(() => step("next", () => 1))]),
  ],
  [/Option "name"/, (_, { step }) => step("", () => 1)],
  [/Option "retries"/, (_, { step }) => step("a", () => 1, { retries: 1 } as Untyped)],
  [/no cell "nowhere"/, (_, { call }) => call("a", "nowhere", "go")],
];
Deno.test("a slip fails its run, with a message that names it", async () => {
  for (const [message, body] of SLIPS) {
    await using env = await serving(undefined, body, { retry: { attempts: 2, delay: 1 } });
    await begin(env);
    await assert.rejects(result(env), message);
  }
});

Deno.test("without a store, a stop finishes the runs that can, and makes dead letters of the others", async () => {
  const [done, letters] = [[], []] as string[][];
  await using env = await Cells.environment({ onDeadLetter: ({ event }) => letters.push(event.id) });
  await env.startCell(
    "flow",
    Behaviors.workflow(async ({ id }, { step, waitFor }) => {
      for (const _ of range(3)) await step("a", () => pause(5));
      if (id === "waits") await waitFor("m");
      await step("b", () => done.push(id));
    }),
  );
  await Promise.all([begin(env, "ends"), begin(env, "waits")]);
  await env.stop();
  assert.deepEqual([done, letters], [["ends"], ["waits"]]);
});

Deno.test("a run takes 10,000 messages, and only a workflow takes any", async () => {
  await using env = await serving(undefined, (_, { waitFor }) => waitFor("other"));
  await begin(env);
  await Promise.all(range(10_000).map((n) => env.notify("flow", "run", "m", n)));
  await assert.rejects(env.notify("flow", "run", "m"), { _tag: "MailboxFull", bound: "messages" });
  await env.startCell("plain", { process() {} });
  await assert.rejects(env.notify("plain", "run", "m"), { option: "cell" });
});

Deno.test("races of other promises are as they were", async () => {
  await using env = await serving(undefined, () => 1);
  await env.request("flow", "go");
  assert(Promise.race([never(), 1]) instanceof Promise);
  assert.deepEqual(await Promise.all([Promise.race(new Set([2])), Promise.any([Promise.reject(1), 3].values())]), [
    2,
    3,
  ]);
  await assert.rejects(Promise.race(undefined as Untyped), TypeError);
});
