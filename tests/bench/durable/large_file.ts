// Starts a cell on a large file, works off its backlog, and prints what that took. The row durable_scale runs it.
import { readFileSync } from "node:fs";
import { Cells } from "@tidewell/core/promises";
import { sqlite } from "@tidewell/core/store/sqlite";
import { counters } from "./counter.ts";

await using env = await Cells.environment();
await env.startCell("counters", counters, { store: sqlite(Deno.args[0]) });
// Its clock starts with the process, so this includes the imports.
const started = performance.now();
const backlog = (await env.snapshot()).pending;

const late: number[] = [];
let isDrained = false;
env.drain().then(() => isDrained = true);
while (!isDrained) {
  const due = performance.now() + 1;
  await new Promise((resolve) => setTimeout(resolve, 1));
  late.push(performance.now() - due);
}
const took = performance.now() - started;
const { processed } = await env.snapshot();
const count = await env.request("counters", "add?", { key: 0 });
const peak = Number(/VmHWM:\s+(\d+)/.exec(readFileSync("/proc/self/status", "utf8"))![1]) * 1024;
const lateness = late.sort((a, b) => a - b)[Math.ceil(late.length * 0.99) - 1];
console.log(JSON.stringify({ started, backlog, processed, count, took, peak, lateness }));
