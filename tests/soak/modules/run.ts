// Puts service.ts under load on loopback, and checks what is left of it.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import type { EnvironmentSnapshot, TreeSnapshot } from "@tidewell/core";
import { chance } from "../../support/chance.ts";
import type { Tally } from "./service.ts";

const seconds = Number(Deno.args[0]);
const CLIENTS = 16;
const SAMPLES = 12;
/** The compiler's own data, and the lists that are still filling up to their caps, move the heap by less than this. */
const HEAP_ALLOWANCE = 2_000_000;

const args = ["run", "-A", import.meta.resolve("./service.ts")];
await using child = new Deno.Command(Deno.execPath(), { args, stdout: "piped" }).spawn();
const printed = child.stdout.pipeThrough(new TextDecoderStream()).values();
const url = (await printed.next()).value!.trim();
const read = async (path: string) => (await fetch(url + path)).json();

const random = chance(2);
const answers: Record<string, number> = {};
const endsAt = Date.now() + seconds * 1000;

async function client(): Promise<void> {
  let cookie = "";
  while (Date.now() < endsAt) {
    const n = Math.floor(random() * 1e6);
    const paths = [`/orders/${n}`, `/orders/${n % 9}`, `/quotes/${n}`, "/cart", `/squares/${n}`];
    const path = random() < 0.03 ? ["/live", "/slow"][n % 2] : paths[n % paths.length];
    const leaves = !paths.includes(path) || random() < 0.02;
    const signal = AbortSignal.timeout(leaves ? Math.floor(random() * 40) : 20_000);
    if (random() < 0.05) cookie = "";
    let outcome: string;
    try {
      const response = await fetch(url + path, { signal, headers: { cookie } });
      cookie = response.headers.get("set-cookie")?.split(";")[0] ?? cookie;
      const text = await response.text();
      if (path.startsWith("/squares") && response.ok) assert.equal(Number(text), n * n);
      outcome = `${response.status}`;
    } catch (error) {
      if (!leaves || !signal.aborted) throw error;
      outcome = "left";
    }
    answers[outcome] = (answers[outcome] ?? 0) + 1;
    await sleep(1);
  }
}

async function sampleHeap(): Promise<number[]> {
  const heaps: number[] = [];
  while (heaps.length < SAMPLES) {
    await sleep(seconds * 1000 / (SAMPLES + 1));
    heaps.push(await read("/heap"));
  }
  return heaps;
}

interface Counts {
  tally: Tally;
  cells: EnvironmentSnapshot;
  scenes: { live: number; made: number; ended: number };
  tree: TreeSnapshot;
}

/** Waits until the sessions have expired and the cells are done. */
async function quiet(): Promise<Counts> {
  for (let tries = 0;; tries++) {
    const counts: Counts = await read("/counts");
    const { scenes, cells, tally } = counts;
    if (tries === 100 || scenes.live + cells.pending + tally.streamsOpened - tally.streamsClosed === 0) return counts;
    await sleep(200);
  }
}

const [heaps] = await Promise.all([sampleHeap(), ...Array.from({ length: CLIENTS }, client)]);
const { tally, cells, scenes, tree } = await quiet();
const restarts = tree.children.map(({ name, restarts }) => `${name} ${restarts}`).join(", ");
console.log({ answers, tally, scenes, restarts, heapMB: heaps.map((bytes) => (bytes / 1e6).toFixed(1)).join(" ") });

assert.deepEqual(Object.keys(answers).sort(), ["200", "202", "503", "left"]);
assert(tally.ordersLost > 0 && tally.cartsOpened > 0 && tally.streamsOpened > 0 && tally.runsEnded > 0);
assert.equal(tally.ordersAccepted, tally.ordersStored + tally.ordersLost);
assert.deepEqual([cells.pending, cells.accepted], [0, cells.processed + cells.deadLetters]);
assert.deepEqual(cells.cells.map(({ id }) => id), ["check", "store", "batches", "fuse"]);
assert.deepEqual([scenes.live, scenes.ended, tally.cartsCleaned], [0, scenes.made, tally.cartsOpened]);
assert.equal(tally.streamsClosed, tally.streamsOpened);
// Each sample also holds the requests that are under way, so the lowest of each third is what is kept.
const grown = Math.min(...heaps.slice(-4)) - Math.min(...heaps.slice(4, 8));
assert(grown < HEAP_ALLOWANCE, `the heap grew by ${grown} bytes`);

const stream = await fetch(`${url}/live`);
child.kill("SIGTERM");
await stream.text();
assert.equal((await child.status).code, 0);
const lastWords = (await Array.fromAsync(printed)).join("");
assert(lastWords, "the service did not run out of work by itself");
const last: Tally = JSON.parse(lastWords);
assert.deepEqual([last.runsEnded, last.streamsClosed], [last.runsBegun, last.streamsOpened]);
console.log(`The soak of ${seconds} s passed. From its middle third to its last, the heap grew by ${grown} bytes.`);
