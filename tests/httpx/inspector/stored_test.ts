import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { Cells, Sentinel } from "@tidewell/core";
import { liveTest, until } from "../../support/harness.ts";
import { freshStore, watch } from "./parts.ts";

const HOOKS = { environment: "shop", cell: "hooks" };

liveTest("the backlog and dead letters that an earlier run has stored are shown, and can be sent again", function* () {
  const { store } = yield* freshStore;
  const retry = {
    attempts: 2,
    delay: "1 hour",
    maxDelay: "1 hour",
    when: (error: unknown) => error === "later",
  } as const;
  yield* Effect.scoped(Effect.gen(function* () {
    const env = yield* Cells.environment();
    const failing = {
      process: ({ topic }: { topic: string }) => Promise.reject(topic === "later" ? topic : new Error("refused")),
    };
    yield* env.startCell("hooks", failing, { store, retry });
    for (const topic of ["never", "never", "later"]) yield* env.emit("hooks", topic, "secret");
    yield* env.emit("hooks", "reminder", "secret", { delay: "1 day" });
    yield* until(env.snapshot, ({ cells: [cell] }) => cell.stored!.deadLetters === 2 && cell.retrying === 1);
  }));

  const [root, env] = [yield* Sentinel.start(), yield* Cells.environment({ id: "shop" })];
  const sent: string[] = [];
  yield* env.startCell("hooks", { process: ({ topic }) => void sent.push(topic) }, { store, retry });
  yield* root.observe(env);
  const { peek, get, act } = watch(root, { interval: 1, actions: true });
  const report = yield* until(peek(), ({ deadLetters, queues }) => deadLetters.length > 0 && queues[0].retrying);
  const { backlog, retrying, scheduled, keptLetters, stored } = report.queues[0];
  assert.deepEqual([backlog, retrying, scheduled, keptLetters, stored!.oldestAge! > 0], [1, 1, 1, 2, true]);
  assert.deepEqual(report.deadLetters.map(({ topic, count, error }) => [topic, count, error]), [[
    "never",
    2,
    "Error: refused",
  ]]);
  assert.deepEqual(report.findings.map(({ kind }) => kind).filter((kind) => kind !== "lagging"), [
    "retrying",
    "deadLetters",
  ]);
  assert.doesNotMatch(JSON.stringify(report), /secret/);
  assert.match(
    (yield* get("/metrics")).text,
    /^tidewell_cell_stored_dead_letters\{environment="shop",cell="hooks"\} 2$/m,
  );

  assert.equal(yield* act("redrive", HOOKS), '200 Sent 2 dead letters of "hooks" again');
  yield* until(peek(), ({ deadLetters, queues }) => deadLetters.length === 0 && queues[0].processed === 2);
  assert.deepEqual(sent, ["never", "never"]);
});
