// Prints how late a 1 ms timer is beside 64 callers. The arguments are the file, and the milliseconds to run for.
import { setTimeout as sleep } from "node:timers/promises";
import { Cells } from "@tidewell/core/promises";
import { sqlite } from "@tidewell/core/store/sqlite";
import { counters } from "./counter.ts";

await using env = await Cells.environment();
await env.startCell("counters", counters, { store: sqlite(Deno.args[0]) });
const millis = Number(Deno.args[1]);
const end = performance.now() + millis;
let calls = 0;
const callers = Array.from({ length: 64 }, async () => {
  while (performance.now() < end) await env.request("counters", "add?", { key: calls++ % 1000 });
});
const late: number[] = [];
do {
  const due = performance.now() + 1;
  await sleep(1);
  late.push(performance.now() - due);
} while (performance.now() < end);
await Promise.all(callers);
late.sort((a, b) => a - b);
console.log(
  JSON.stringify({ p99: late[Math.ceil(late.length * 0.99) - 1], worst: late.at(-1), rate: calls / millis * 1000 }),
);
