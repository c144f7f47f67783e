// How long a dead process's partitions go without an owner, and how long a stopped one's do.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import * as Effect from "effect/Effect";
import { Cells, open } from "@tidewell/core";
import { Nats } from "@tidewell/core/cells/nats";
import { counter, OPTIONS } from "../../cells/nats/chaos_counter.ts";
import { startChild } from "../../cells/nats/child.ts";
import { hasServer, NO_SERVER, Server } from "../../cells/nats/server.ts";
import { median, timed, tiny } from "../compare.ts";

if (!hasServer) {
  console.log(`\nThe NATS takeover is skipped: ${NO_SERVER}.`);
  Deno.exit();
}

await using server = await Server.start();
await using app = await open(Effect.all([Nats.connect({ servers: server.url }), Cells.environment()]));
const [nats, env] = app.value;
const counts = await app.run(env.startCell("counts", nats.partitioned("counts", counter(), OPTIONS)));
const keys = Array.from({ length: 64 }, (_, n) => `key ${n}`);
let turn = 0;

/** Gives every key an event, and waits until each has counted it. */
async function touchAll(): Promise<void> {
  turn++;
  await app.run(env.emitAll(counts, keys.map((key) => ({ topic: "count", payload: { key, turn } }))));
  const ask = (key: string) => env.request(counts, "count?", { key }, { timeout: "1 minute" });
  const states = await app.run(Effect.forEach(keys, ask, { concurrency: "unbounded" }));
  assert(states.every(({ count }) => count === turn));
}

console.log(`\nUntil every key answers again, after the owner of half the partitions ends (lease: ${OPTIONS.lease})`);
for (const ending of ["is killed", "stops"]) {
  const times: number[] = [];
  for (let round = 0; round < (tiny ? 1 : 5); round++) {
    await using child = startChild({ servers: server.url });
    for (const due = Date.now() + 60_000; child.running() < OPTIONS.partitions / 2; await sleep(20)) {
      assert(Date.now() < due, "the second process never got its share");
    }
    await touchAll();
    times.push(
      await timed(async () => {
        await (ending === "stops" ? child.stop() : child[Symbol.asyncDispose]());
        await touchAll();
      }),
    );
  }
  const [middle, least, most] = [median(times), Math.min(...times), Math.max(...times)].map(Math.round);
  console.log(`  ${`the process ${ending}`.padEnd(44)}${`${middle} ms`.padStart(14)}   (${least} to ${most})`);
}
