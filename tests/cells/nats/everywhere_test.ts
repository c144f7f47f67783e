import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import type { BehaviorSource } from "@tidewell/core/cells";
import { Workers } from "@tidewell/core/cells/workers";
import { range, recorder } from "../fixtures.ts";
import { natsTest, node, until } from "./fixtures.ts";
import tally, { type TallyIn, type TallyOut } from "./tally.ts";

natsTest("one behavior module gives the same results in process, in workers and over NATS", function* (server) {
  const { nats, env } = yield* node(server);
  const keys = ["a", "A", "a.b", "*", "ü >", "__proto__", ""];
  const adds = range(700).map((n) => ({ key: keys[n % 7], amount: n }));
  const key = ({ payload }: { payload: { key: string } }) => payload.key;

  const run = (id: string, behavior: BehaviorSource<TallyIn, TallyOut>) =>
    Effect.gen(function* () {
      const output = recorder();
      const cell = yield* env.startCell(id, behavior);
      yield* env.subscribe(cell, yield* env.startCell(`${id} output`, output));
      yield* env.emitAll(cell, adds.map((payload) => ({ topic: "add" as const, payload })));
      const totals = yield* Effect.forEach(
        keys,
        (key) => env.request(cell, "total?", { key }, { timeout: "1 minute" }),
      );
      yield* until(() => output.seen.length >= adds.length);
      return { totals, emitted: keys.map((key) => output.seen.filter((it) => it.key === key).map((it) => it.total)) };
    });

  const local = yield* run("local", tally);
  assert.deepEqual(local.totals, range(7).map((n) => 34_650 + 100 * n));
  // Under `deno test` a worker checks its types as it starts, which takes long on a busy machine.
  const options = { workers: 2, key, startTimeout: "2 minutes" } as const;
  const inWorkers = Workers.behavior<TallyIn, TallyOut>(new URL("./tally.ts", import.meta.url), options);
  assert.deepEqual(yield* run("workers", inWorkers), local);
  assert.deepEqual(yield* run("nats", nats.partitioned("tally", tally, { key })), local);
});

Deno.test("the root entry loads no NATS code", async () => {
  const modulesOf = async (entry: string) => {
    const args = ["info", "--json", new URL(`../../../${entry}`, import.meta.url).href];
    const { stdout } = await new Deno.Command(Deno.execPath(), { args }).output();
    const { modules } = JSON.parse(new TextDecoder().decode(stdout));
    return modules.filter(({ specifier }: { specifier: string }) => /\/cells\/nats\/|@nats-io/.test(specifier));
  };
  assert.deepEqual(await modulesOf("mod.ts"), []);
  assert.notDeepEqual(await modulesOf("cells/nats/mod.ts"), []);
});
