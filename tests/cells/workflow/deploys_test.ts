// Runs across restarts, processes and changes of their code.
import assert from "node:assert/strict";
import { setTimeout as pause } from "node:timers/promises";
import { Cells, type Store, type Untyped } from "@tidewell/core/promises";
import { storeOption } from "../../../store/store.ts";
import { eventually } from "../../support/harness.ts";
import { range } from "../durable/fixtures.ts";
import { begin, type Body, onEach as test, result, serving, stepsOf, suspendedAt } from "./fixtures.ts";

/** Leaves a run suspended at its wait for "m". */
async function leaveRun(store: Store, body: Body, options = {}) {
  await using env = await serving(store, body, options);
  await begin(env);
  await suspendedAt(env, "m waiting");
}

async function finishRun(store: Store, body: Body, options = {}) {
  await using env = await serving(store, body, options);
  await env.notify("flow", "run", "m", "go");
  return await result(env);
}

test("a race has the same winner after a restart, and the first run sees what the replay does", async (store) => {
  const seen: unknown[] = [];
  let calls = 0;
  class Own extends Error {
    override name = "Own";
  }
  const body: Body = async (_, { step, waitFor }) => {
    const slow = step("slow", () => (calls++, pause(50, "slow")));
    const winner = await Promise.race([slow, step("quick", () => (calls++, "quick"))]);
    await slow;
    const date = await step("date", () => (calls++, new Date(5)));
    const { cause } = await step("fails", () => (calls++, Promise.reject(new Own("no")))).catch((error) => error);
    seen.push([winner, date, cause instanceof Own, `${cause}`]);
    await waitFor("m");
  };
  await leaveRun(store, body);
  await finishRun(store, body);
  assert.deepEqual([seen, calls], [Array(2).fill(["quick", new Date(5), false, "Own: no"]), 4]);
});

test("a stop lets the running step end, and the next process goes on after it", async (store) => {
  const log: string[] = [];
  const body: Body = async (_, { step }) => {
    for (const name of ["a", "b"]) await step(name, () => (log.push(name), pause(50)));
  };
  {
    await using env = await serving(store, body);
    await begin(env);
    await eventually(() => log.length > 0);
  }
  await using env = await serving(store, body);
  await result(env);
  assert.deepEqual(log, ["a", "b"]);
});

test("a timeout is stored, and a message counts by when it came", async (store) => {
  const body: Body = (_, { waitFor }) => waitFor("m", { timeout: 1500 });
  {
    await using env = await serving(store, body);
    for (const id of ["in time", "late"]) await begin(env, id);
    for (const id of ["in time", "late"]) await suspendedAt(env, "m waiting", id);
    await env.pause("flow");
    await env.notify("flow", "in time", "m", "yes");
  }
  await using client = await Cells.environment();
  await client.connect("flow", { store });
  await pause(1600);
  await client.notify("flow", "late", "m", "yes");
  await client.resume("flow");
  await using env = await serving(store, body);
  assert.deepEqual([await result(env, "in time"), await result(client, "late")], ["yes", undefined]);
});

test("a new step runs when it is reached, and a removed one is passed over", async (store) => {
  const log: string[] = [];
  const bodyOf = (names: string[]): Body => async (_, { step, waitFor }) => {
    for (const name of names) await step(name, () => log.push(name));
    return waitFor("m");
  };
  await leaveRun(store, bodyOf(["a", "gone", "b"]));
  assert.deepEqual([await finishRun(store, bodyOf(["new", "a", "b"])), log], ["go", ["a", "gone", "b", "new"]]);
});

const MISFITS: Array<[RegExp, Body]> = [
  [/"a": it was a step, and is a sleep now/, (_, { sleep }) => sleep("a", 1)],
  [
    /"m": the body fails before it gets there, with TypeError/,
    async (_, { step }) => (await step<Untyped>("a", () => ({ b: {} }))).b.c,
  ],
];
for (const [message, changed] of MISFITS) {
  test(`a run that does not fit waits for code that does: ${message}`, async (store) => {
    let undos = 0;
    const body: Body = (_, { step, waitFor }) => step("a", () => 1, { undo: () => undos++ }).then(() => waitFor("m"));
    await leaveRun(store, body);
    {
      await using env = await serving(store, changed);
      await env.notify("flow", "run", "m", "go");
      const record = await eventually(() => env.getEvent("flow", "run"), (it) => it!.error);
      assert.match(`${record!.error}`, message);
      assert.equal(record!.state, "suspended");
    }
    await using env = await serving(store, body);
    assert.deepEqual([await result(env), undos], ["go", 0]);
  });
}

test("a run keeps its version, and an earlier release leaves it alone", async (store) => {
  const body: Body = (_, { waitFor, version }) => waitFor("m").then(() => version);
  await leaveRun(store, body, { version: 2 });
  {
    await using env = await serving(store, () => assert.fail("too old"));
    await env.notify("flow", "run", "m");
    await begin(env, "own");
    await assert.rejects(result(env, "own"), /too old/);
    await eventually(async () => await env.fateOf("flow", "run") === "waiting");
  }
  await using env = await serving(store, body, { version: 3 });
  assert.equal(await result(env), 2);
});

test("a child's result reaches a parent that is away, also once the child is forgotten", async (store) => {
  const body: Body = (_, { call }) => Promise.all(range(5).map((n) => call("m", "jobs", "job", n)));
  const jobs = { store, rememberIds: { count: 1, within: 1 } };
  let calls = 0;
  {
    await using env = await serving(store, body);
    await env.connect("jobs", { store });
    await begin(env);
    await suspendedAt(env, "m waiting");
  }
  {
    await using env = await Cells.environment();
    await env.startCell("jobs", { process: (event) => (calls++, event.respond(-event.payload)) }, jobs);
    await env.drain();
  }
  await using env = await serving(store, body);
  assert.deepEqual([await result(env), calls], [[-0, -1, -2, -3, -4], 5]);
});

test("a history goes with its event, and a run that has begun is not replaced", async (store) => {
  const options = { rememberIds: { count: 1 }, key: (event: Untyped) => event.id };
  await using env = await serving(
    store,
    (event, { step, waitFor }) => step("a", () => 1).then(() => event.payload && waitFor("m")),
    options,
  );
  await begin(env, "run", true);
  await suspendedAt(env, "m waiting");
  await env.pause("flow");
  await env.notify("flow", "run", "other");
  assert.equal(await env.emit("flow", "go", false, { id: "run", replace: true }), false);
  assert.deepEqual(await stepsOf(env), ["a done", "m waiting"]);
  await env.purge("flow", { key: "run" });
  await env.resume("flow");
  await env.request("flow", "go");
  for (const id of ["forgotten", "kept"]) await begin(env, id).then(() => result(env, id));
  const session = await storeOption("store", store).connect();
  const histories = await session.readHistories('"flow"', range(30).map((run) => ({ run, entries: 0, mail: 0 })), 1e9);
  await session.close();
  assert.deepEqual(histories.map(({ entries, mail }) => entries.length + mail.length).filter(Boolean), [1]);
});

/** Charges and waits. With `check`, that is a new step before the charge. */
const charging = (log: string[], check?: () => unknown): Body => async (_, { step, waitFor }) => {
  if (check) await step("check", check);
  await step("charge", () => log.push("charge"), { undo: () => log.push("refund") });
  await waitFor("m");
};

test("a cancel undoes the steps that stand behind a new one", async (store) => {
  const log: string[] = [];
  await leaveRun(store, charging(log));
  await using env = await serving(store, charging(log, () => log.push("check")));
  await env.cancel("flow", { ids: ["run"] });
  await assert.rejects(result(env), { name: "Cancelled" });
  assert.deepEqual(log, ["charge", "check", "refund"]);
});

const issues = [{ message: "needs an address" }];
for (
  const [change, check, options, words] of [
    ["a new step that fails", () => assert.fail("no"), {}, /at the step "charge"/],
    [
      "a stricter schema",
      undefined,
      { schemas: { go: { "~standard": { version: 1, validate: () => ({ issues }) } } } },
      /needs an address/,
    ],
    ["a key that it lacks", undefined, { key: ({ payload }: Untyped) => payload.customer }, /options that do not fit/],
  ] as const
) {
  test(`a run that has begun does not die of ${change}`, async (store) => {
    const log: string[] = [];
    await leaveRun(store, charging(log));
    {
      await using env = await serving(store, charging(log, check), options);
      await env.notify("flow", "run", "m");
      const { state, error } = (await eventually(() => env.getEvent("flow", "run"), (run) => run!.error))!;
      assert.deepEqual([state, words.test(String(error))], ["suspended", true], String(error));
    }
    await using env = await serving(store, charging(log));
    await result(env);
    assert.deepEqual(log, ["charge"]);
  });
}

test("each turn of a series begins without the mail of the last", async (store) => {
  let turns = 0;
  await using env = await serving(store, async (_, { step, waitFor }) => {
    await step("ask", () => turns++);
    await waitFor("m");
  });
  await env.emit("flow", "go", null, { id: "run", repeat: 100 });
  for (const turn of [1, 2]) {
    await eventually(() => turns === turn);
    await env.notify("flow", "run", "m");
  }
  await eventually(() => turns === 3);
  await env.cancel("flow", { ids: ["run"], force: true });
});

test("a redrive repeats neither the siblings of a failure nor a failure that was handled", async (store) => {
  const log: string[] = [];
  let isBroken = true;
  const work = (name: string, millis: number, fails: boolean) => async () => {
    await pause(millis);
    log.push(name);
    assert(!fails);
  };
  await using env = await serving(store, async (_, { step }) => {
    await step("card", work("card", 5, true)).catch(() => step("invoice", work("invoice", 5, false)));
    const [label] = await Promise.allSettled([
      step("label", work("label", 5, isBroken)),
      step("pack", work("pack", 40, false)),
    ]);
    if (label.status === "rejected") throw label.reason;
  });
  await begin(env);
  await assert.rejects(result(env));
  isBroken = false;
  await env.redrive("flow");
  await result(env);
  assert.deepEqual(log, ["card", "invoice", "label", "pack", "label"]);
});

test("a run that calls itself under its own key fails, and does not hang", async (store) => {
  await using env = await serving(store, (_, { call }) => call("child", "flow", "go"), { key: () => "one" });
  await begin(env);
  await assert.rejects(result(env), /calls itself under its own key/);
});
