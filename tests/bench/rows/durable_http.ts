// A durable counter for each key over a loopback socket: wrk adds to 1,000 keys in turn, on 64 connections.
import assert from "node:assert/strict";
import { has } from "../../support/programs.ts";
import { wrk } from "../../support/wrk.ts";
import { compare, type Side, tiny } from "../compare.ts";
import { installWorkerd, startWorkerd } from "../durable/workerd.ts";
import { startServer } from "../processes.ts";

if (!has("wrk")) {
  console.log("\nDurable counters over HTTP: skipped, because wrk is not installed.");
  Deno.exit();
}

const KEYS = 1000;
await using cleanup = new AsyncDisposableStack();
const newFolder = () => cleanup.adopt(Deno.makeTempDirSync(), (path) => Deno.removeSync(path, { recursive: true }));
const script = `${newFolder()}/load.lua`;
Deno.writeTextFileSync(
  script,
  `local requests, at = {}, 0
  function init()
    for key = 1, ${KEYS} do requests[key] = wrk.format("POST", "/" .. key, {}, "") end
  end
  function request()
    at = at % #requests + 1
    return requests[at]
  end`,
);

/** Adds one to each counter, and returns the sum of their answers. */
async function addToAll(url: string): Promise<number> {
  let [key, sum] = [0, 0];
  await Promise.all(Array.from({ length: 64 }, async () => {
    while (key < KEYS) {
      const response = await fetch(`${url}/${++key}`, { method: "POST" });
      const count = Number(await response.text());
      sum += count;
    }
  }));
  return sum;
}

async function side(name: string, server: { url: string } & AsyncDisposable, target?: number): Promise<Side> {
  const { url } = cleanup.use(server);
  let sum = await addToAll(url);
  assert.equal(sum, KEYS);
  const run = async (size: number): Promise<number> => {
    // wrk runs for a time and not for a count, so the size sets the time: a second for each 10,000.
    const report = await wrk(url, { seconds: Math.ceil(size / 10_000), script });
    assert.deepEqual([report.badStatuses, report.socketErrors], [0, 0]);
    const before = sum;
    sum = await addToAll(url);
    // wrk does not count the requests that were under way when it stopped.
    const uncounted = sum - before - KEYS - report.requests;
    assert(uncounted >= 0 && uncounted <= 64, `the counters of ${name} are off by ${uncounted}`);
    return size / report.perSecond * 1000;
  };
  return { name, run, target };
}

const ours = await startServer(new URL("../durable/server.ts", import.meta.url), [`${newFolder()}/counters.db`]);
const sides = [await side("Tidewell on SQLite", ours)];
if (tiny) {
  console.log("\nDurable Objects: skipped in a smoke run, because workerd is a large download.");
} else {
  const program = await installWorkerd(newFolder());
  const start = (isShared: boolean) => startWorkerd(program, newFolder(), { isShared });
  sides.push(await side("Durable Objects, one for each key", await start(false), 5));
  sides.push(await side("One Durable Object for all keys", await start(true), 5));
}

await compare({ name: "A durable counter for each of 1,000 keys, over HTTP", size: 30_000, rounds: 5, sides });
