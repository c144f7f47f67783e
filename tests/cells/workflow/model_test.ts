import assert from "node:assert/strict";
import { setImmediate } from "node:timers/promises";
import { testNetwork } from "@tidewell/core/cells/testing";
import { Behaviors, type Store } from "@tidewell/core/promises";
import { storeOf, storeOption } from "../../../store/store.ts";
import { dice } from "../../support/chance.ts";
import { sized } from "../../support/size.ts";
import { range } from "../durable/fixtures.ts";
import { Ledger, perform, programOf } from "./programs.ts";

/** Runs a program, and crashes when the commit `at` is stored and nobody has heard of that. Returns whether it came. */
async function crashAt(seed: number, at: number) {
  const { below } = dice(seed * 1000 + at);
  const [program, ledger] = [programOf(seed), new Ledger()];
  const crash = Promise.withResolvers<"crash">();
  const restart = Promise.withResolvers<never>();
  let [commits, attempts, children] = [-Infinity, 0, 0];
  const crashing = (store: Store) => {
    const driver = storeOption("store", store);
    return storeOf({
      ...driver,
      async connect(now) {
        const session = await driver.connect(now);
        const commit = session.commit.bind(session);
        session.commit = (changes) =>
          commit(changes).then((it) => ++commits === at ? (crash.resolve("crash"), restart.promise) : it);
        return session;
      },
    });
  };
  async function work(id: string, size: number) {
    const value = `v${++attempts}`;
    ledger.noteWork(id, value);
    for (const _ of range(below(1 + 4 * size))) await setImmediate();
    return value;
  }
  const flow = Behaviors.workflow((_, context) =>
    perform(program, context, { work, undo: (it) => ledger.noteUndo(it), see: ledger.pass() })
  );

  await using net = await testNetwork(async (env, given) => {
    const store = crashing(given);
    await env.startCell("child", { process: (event) => event.respond(++children) }, { store });
    await env.startCell("flow", flow, { store });
  }, { patience: 60_000 });
  await net.env.emit("flow", "go", undefined, { id: "run", delay: 1 });
  commits = 0;
  let hasCrashed = false;
  const surviving = async (call: () => Promise<unknown>) => {
    if (await Promise.race([call(), ...hasCrashed ? [] : [crash.promise]]) !== "crash") return;
    hasCrashed = true;
    await net.crash();
    restart.reject(new Error("Its process is gone"));
    await call();
  };
  for (const n of range(4)) {
    await surviving(() => net.advance(below(150) + 1));
    await surviving(() => net.env.notify("flow", "run", "m", n, { id: `${n}` }).catch(() => {}));
  }
  await surviving(() => net.advance("1 minute"));
  commits = -Infinity;
  const { state, error } = (await net.env.getEvent("flow", "run"))!;
  assert(state === "done" || (state === "dead" && /StepFailed/.test(`${error}`)), `${state} ${error}`);
  assert.deepEqual(ledger.finish(state), [], `with the program ${seed} and a crash at ${at}`);
  return hasCrashed;
}

Deno.test("random programs that crash at each commit go the way that they had stored", async () => {
  let crashes = 0;
  for (let seed = 1; seed <= sized(8, 400); seed++) {
    for (let at = 1; await crashAt(seed, at); at++) crashes++;
  }
  assert(crashes > 50, `only ${crashes} crashes`);
});
