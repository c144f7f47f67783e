import assert from "node:assert/strict";
import { Behaviors, Cells } from "@tidewell/core/promises";
import { freshSqlite } from "../../store/sqlite_fixtures.ts";
import { scaled, verdict } from "../compare.ts";
import { counters } from "../durable/counter.ts";

const size = scaled(1_000_000);
await using fresh = await freshSqlite();
const { store, path } = fresh;

/** One event for each key, in an order that jumps about. */
function* events() {
  for (let n = 0; n < size; n++) yield { topic: "add", payload: { key: n * 7919 % size } };
}

{
  await using env = await Cells.environment();
  await env.emitAll(await env.startCell("counters", counters, { store }), events());
  await env.drain();
}
{
  // Nothing ends here, so all of the second round stays in the file.
  await using env = await Cells.environment({ stopTimeout: 100 });
  const stuck = Behaviors.keyed((event) => event.payload.key, () => ({ process: () => new Promise(() => {}) }));
  await env.emitAll(await env.startCell("counters", stuck, { store }), events());
}

const program = new URL("../durable/large_file.ts", import.meta.url).href;
const { stdout } = await new Deno.Command(Deno.execPath(), { args: ["run", "-A", program, path], stderr: "inherit" })
  .output();
const { started, backlog, processed, count, took, peak, lateness } = JSON.parse(new TextDecoder().decode(stdout));
assert.deepEqual([backlog, processed, count], [size, size, 3]);

const line = (name: string, value: number, unit: string, target: number) =>
  console.log(
    `  ${name.padEnd(44)}${value.toFixed(1).padStart(11)} ${unit}  target ${target}: ${verdict(value < target)}`,
  );
console.log(`\nA new process on a file with ${size.toLocaleString("en")} keys, and a backlog of as many events`);
line("From the process's start to the cell's", started, "ms", 1000);
line("Peak resident memory", peak / 1e6, "MB", 250);
line("Lateness of a 1 ms timer, 99th percentile", lateness, "ms", 10);
console.log(`  The backlog went at ${Math.round(size / took * 1000).toLocaleString("en")} a second.`);
