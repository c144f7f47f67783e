// Random workflows on workers that stop, die and lose their store. `SEED=7` runs one seed again.
import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { Cells, type Environment, type Untyped } from "@tidewell/core";
import { Behaviors } from "@tidewell/core/promises";
import { memory } from "@tidewell/core/store/memory";
import { Ledger, perform, programOf } from "../cells/workflow/programs.ts";
import { sized } from "../support/size.ts";
import { FAULTS, lineTo } from "./line.ts";
import { Node } from "./node.ts";
import { World } from "./world.ts";

async function simulate(seed: number) {
  using world = new World(seed);
  const store = memory();
  const [ledgers, broken, workers] = [new Map<string, Ledger>(), [] as string[], [] as Node[]];
  const sleep = (millis: number) => new Promise<void>((resolve) => world.after(millis, resolve));
  let [faultRate, attempts, open] = [0.01, 0, 0];

  function startWorker() {
    const node = new Node(world, "worker");
    const line = lineTo(store, node, () => world.random() < faultRate ? world.pick(FAULTS) : undefined);
    const flow = Behaviors.workflow(({ id, payload }, context) => {
      const ledger = ledgers.get(id)!;
      function work(id: string, size: number) {
        const value = `v${++attempts}`;
        ledger.noteWork(id, value);
        return node.sleep(world.below(1 + 300 * size)).then(() => value);
      }
      return perform(programOf(payload), context, { work, undo: (it) => ledger.noteUndo(it), see: ledger.pass() });
    });
    const child = Behaviors.workflow(({ payload }, { sleep }) => sleep("rest", 100 * payload).then(() => payload));
    workers.push(node);
    node.run(Effect.gen(function* () {
      const env = yield* Cells.environment();
      // So many attempts that no kill makes a dead letter.
      const options = { store: line, concurrency: 4, retry: { attempts: 100, when: () => false } };
      yield* env.startCell("child", child as Untyped, options);
      yield* env.startCell("flow", flow as Untyped, options);
      node.env = env;
    })).catch(() => {
      node.isDead = true;
      world.after(1000, startWorker);
    });
  }

  const client = new Node(world, "client");
  const call = <A>(make: (env: Environment) => Effect.Effect<A, unknown>) => client.run(make(client.env!));
  async function follow(id: string, program: number) {
    ledgers.set(id, new Ledger());
    await call((env) => env.emit("flow", "go", program, { id }));
    for (let n = 0; n < 4; n++) {
      await sleep(world.below(500));
      await call((env) =>
        world.below(15) === 0 && n === 3
          ? env.cancel("flow", { ids: [id] })
          : Effect.ignore(env.notify("flow", id, "m", n))
      );
    }
    const state = await call((env) => env.resultOf("flow", id)).then(() => "done", (error) => error._tag);
    if (!["done", "StepFailed", "Cancelled"].includes(state)) broken.push(`${id} has ended with ${state}`);
    broken.push(...ledgers.get(id)!.finish(state).map((it) => `${id}: ${it}`));
  }

  startWorker();
  startWorker();
  client.run(Effect.gen(function* () {
    const env = yield* Cells.environment();
    const line = lineTo(store, client, () => undefined);
    for (const id of ["flow", "child"]) yield* env.connect(id, { store: line });
    client.env = env;
  }));
  await world.run(1000);
  for (let n = 1; n <= 50; n++) {
    open++;
    follow(`run ${n}`, 100 * seed + n).catch((error) => broken.push(`${error}`)).then(() => open--);
    await world.run(world.pick([0, 10, 700]));
    const worker = world.pick(workers.filter(({ env, isDead }) => env && !isDead));
    const trouble = worker ? world.below(15) : -1;
    if (trouble === 0) worker.pause(20_000);
    if (trouble === 1) worker.isDead = true;
    if (trouble === 2) worker.stop();
    if (trouble === 1 || trouble === 2) startWorker();
  }
  faultRate = 0;
  if (!await world.run(600_000, () => open === 0)) broken.push(`${open} runs have not ended`);
  await world.run(60_000);
  call((env) => env.listEvents("child", { limit: 10_000 })).then((children) => {
    broken.push(...children.filter(({ endedAt }) => !endedAt).map(({ state }) => `a child is still ${state}`));
  });
  await world.run(1000);
  for (const node of [client, ...workers]) if (!node.isDead) node.stop();
  await world.run(60_000);
  return broken;
}

Deno.test("workflows keep their rules through stops, kills, pauses and faults of the store", async () => {
  const only = Deno.env.get("SEED");
  for (const seed of only ? [Number(only)] : Array.from({ length: sized(3, 100) }, (_, n) => n + 1)) {
    assert.deepEqual((await simulate(seed)).slice(0, 5), [], `with SEED=${seed}`);
  }
});
