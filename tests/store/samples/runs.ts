// The workflows whose runs the samples hold, from version 2 on. Their code is part of the sample: never change it.
import assert from "node:assert/strict";
import { setTimeout as pause } from "node:timers/promises";
import * as Effect from "effect/Effect";
import * as Core from "@tidewell/core";
import { Behaviors, Cells, type Store } from "@tidewell/core/promises";
import { postgres } from "@tidewell/core/store/postgres";
import { sqlite } from "@tidewell/core/store/sqlite";
import { FAR } from "./service.ts";

/** A step of the first run takes this long, so that the steps end in another order than they begin. */
async function start(store: Store, isWriting: boolean, undone: unknown[] = []) {
  const work = <A>(millis: number, value: A) => isWriting ? pause(millis, value) : assert.fail(`${value} ran again`);
  const env = await Cells.environment({ onDeadLetter() {} });
  const options = { store, rememberIds: { within: FAR } } as const;
  await env.startCell("child", { process: (event) => event.respond(new Date(event.payload)) }, options);
  await env.startCell(
    "async",
    Behaviors.workflow(async ({ topic }, { step, call, sleep, waitFor, version }) => {
      const order: unknown[] = [version];
      const branch = async (name: string, millis: number) => {
        for (const n of [1, 2]) {
          order.push(await step("same", () => work(millis, name + n), { undo: (it) => undone.push(it) }));
        }
      };
      await Promise.all([branch("slow", 200), branch("quick", 10)]);
      order.push(await Promise.race([waitFor("m"), sleep("limit", 1).then(() => "limit")]));
      order.push(
        await step("fails", () => work(0, 0).then(() => Promise.reject(new RangeError("no")))).catch((it) =>
          `${it.cause}`
        ),
      );
      order.push(await call("child", "child", "go", 5), await waitFor("early"));
      if (topic === "dies") await step("last", () => isWriting ? Promise.reject(new Error("for now")) : "mended");
      else order.push(await Promise.race([waitFor("m"), sleep("deadline", FAR)]));
      return order;
    }, { version: isWriting ? 2 : 3 }),
    options,
  );
  await env.startCell(
    "effects",
    Core.Behaviors.workflow((_, { step, waitFor }) =>
      Effect.gen(function* () {
        const order: unknown[] = [];
        const branch = (name: string, millis: number) =>
          Effect.forEach([1, 2], (n) => Effect.map(step("same", () => work(millis, name + n)), (it) => order.push(it)));
        yield* Effect.all([branch("slow", 200), branch("quick", 10)], { concurrency: 2 });
        order.push(yield* Effect.race(step("loses", () => Effect.never), step("wins", () => work(0, "wins"))));
        return [...order, yield* waitFor("m")];
      })
    ),
    options,
  );
  return env;
}

/** Asserts that the runs go on as they had begun. */
export async function checkRuns(store: Store) {
  const undone: unknown[] = [];
  await using env = await start(store, false, undone);
  const steps = ["quick1", "quick2", "slow1", "slow2"];
  for (const cell of ["async", "effects"]) await env.notify(cell, "waits", "m", "now");
  assert.deepEqual(await env.resultOf("async", "waits"), [
    2,
    ...steps,
    "limit",
    "RangeError: no",
    new Date(5),
    "early",
    "now",
  ]);
  assert.deepEqual(await env.resultOf("effects", "waits"), [...steps, "wins", "now"]);
  await env.cancel("async", { ids: ["cancelled"] });
  await assert.rejects(env.resultOf("async", "cancelled"), { _tag: "Cancelled" });
  assert.deepEqual(undone, steps.toReversed());
  const states = (await env.getEvent("async", "dies"))!.steps!.map(({ state }) => state);
  assert.deepEqual(["undone", "failed"].map((state) => states.filter((it) => it === state).length), [4, 2]);
}

if (import.meta.main) {
  const [place] = Deno.args;
  await using env = await start(place.startsWith("postgres:") ? postgres(place) : sqlite(place), true);
  for (const id of ["waits", "cancelled", "dies"]) {
    await env.emit("async", id, undefined, { id });
    await env.notify("async", id, "early", "early");
  }
  await env.emit("effects", "go", undefined, { id: "waits" });
  await pause(2000);
}
