import assert from "node:assert/strict";
import process from "node:process";
import * as Effect from "effect/Effect";
import { type Behavior, Cells, Httpx, open, Sentinel } from "@tidewell/core";
import { inspector } from "@tidewell/core/httpx/inspector";
import { compare, median, scaled, type Side, tiny } from "../compare.ts";
import { emitNumbers, sumOf } from "../network.ts";

/** The milliseconds of processor time that `work` takes. A few percent are lost in the noise of the wall clock. */
async function cpuTime(work: () => Promise<unknown>): Promise<number> {
  const before = process.cpuUsage();
  await work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
}

/** The four-hop pipeline and some idle cells, in a tree with a server. */
async function service(mounted: boolean, idleCells: number) {
  let sum = 0;
  const stage: Behavior = { process: (event, context) => context.emit("n", event.payload + 1) };
  const app = await open(Effect.gen(function* () {
    const root = yield* Sentinel.start();
    const env = yield* Cells.environment();
    for (const id of "abc") yield* env.startCell(id, stage);
    yield* env.startCell("d", { process: (event) => void (sum += event.payload) });
    for (const [from, to] of ["ab", "bc", "cd"]) yield* env.subscribe(from, to);
    for (let n = 0; n < idleCells; n++) yield* env.startCell(`idle-${n}`, stage);
    const server = yield* Httpx.serve(mounted ? inspector(root, { authorize: () => true }) : Httpx.routes({}), {
      hostname: "127.0.0.1",
      port: 0,
    });
    yield* root.observe(env, server);
    return { env, url: server.url };
  }));
  const { env, url } = app.value;
  return {
    [Symbol.asyncDispose]: app.close,
    async pump(size: number): Promise<number> {
      const count = Math.ceil(size / 4);
      sum = 0;
      const took = await cpuTime(() => app.run(Effect.andThen(emitNumbers(env, "a", count), env.drain)));
      assert.equal(sum, sumOf(count, 3));
      return took;
    },
    /** The request that an open page makes each second. */
    async look(): Promise<void> {
      assert.equal((await (await fetch(`${url}/snapshot.json?limit=15`)).json()).totals.cells, idleCells + 4);
    },
  };
}

/** The share of a core that the process uses while a service has nothing to do. */
async function idleShare(mounted: boolean, idleCells: number, watched: boolean): Promise<number> {
  await using app = await service(mounted, idleCells);
  const wait = async (seconds: number): Promise<void> => {
    for (let second = 0; second < seconds; second++) {
      await Promise.all([watched && app.look(), new Promise((resolve) => setTimeout(resolve, tiny ? 10 : 1000))]);
    }
  };
  await wait(tiny ? 1 : 10);
  const began = performance.now();
  return await cpuTime(() => wait(tiny ? 1 : 10)) / (performance.now() - began);
}

// The page's request is made at the start of a round and then each second, so a round has at least its share of them.
for (const idleCells of [0, scaled(10_000)]) {
  // The inspector's timer runs during the turns of both sides below, so its cost is measured apart.
  for (
    const [name, mounted, watched] of [["no inspector", false, false], ["nobody watching", true, false], [
      "the page open",
      true,
      true,
    ]] as const
  ) {
    const share = await idleShare(mounted, idleCells, watched);
    console.log(`  An idle service of ${idleCells + 4} cells with ${name}: ${(share * 100).toFixed(2)}% of a core`);
  }

  await using mounted = await service(true, idleCells);
  await using bare = await service(false, idleCells);
  const watched: Side = {
    name: "Inspector, with the page open",
    async run(size) {
      const looks = [mounted.look()];
      const timer = setInterval(() => looks.push(mounted.look()), 1000);
      const took = await mounted.pump(size).finally(() => clearInterval(timer));
      await Promise.all(looks);
      return took;
    },
  };
  const name = `Four-hop pipeline beside ${idleCells.toLocaleString("en")} idle cells, deliveries by processor time`;
  const without = (target: number): Side => ({ name: "No inspector", target, run: bare.pump });
  const unwatched = { name: "Inspector, with nobody watching", run: mounted.pump };
  await compare({ name, size: 400_000, rounds: 101, sides: [unwatched, without(0.98)] });
  await compare({ name, size: 20_000_000, rounds: 15, sides: [watched, without(0.97)] });

  const stalls: number[] = [];
  for (let round = 0; round < (tiny ? 1 : 5); round++) {
    if (!tiny) await new Promise((resolve) => setTimeout(resolve, 2000));
    let [longest, last] = [0, performance.now()];
    const timer = setInterval(() => {
      longest = Math.max(longest, performance.now() - last);
      last = performance.now();
    }, 1);
    await mounted.look().finally(() => clearInterval(timer));
    stalls.push(Math.max(longest, performance.now() - last));
  }
  console.log(`  The longest wait of a 1 ms timer while a report is made: ${median(stalls).toFixed(1)} ms`);
}
