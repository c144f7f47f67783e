// Begins a run, or waits for its end. installs.ts runs it on Deno and on Node.
import process from "node:process";
import { Behaviors, Cells, main } from "@tidewell/core/promises";

const [place, phase] = process.argv.slice(2);
const store = place.startsWith("postgres:")
  ? (await import("@tidewell/core/store/postgres")).postgres(place)
  : (await import("@tidewell/core/store/sqlite")).sqlite(place);

const checkout = Behaviors.workflow(async (_event, { step, sleep }) => {
  const payment = await step("charge", () => `charged in ${phase}`);
  await sleep("cool off", "3 days");
  return payment;
});

main(async (root) => {
  const env = await root.own(Cells.environment());
  const cell = await env.startCell("checkout", checkout, { store });
  if (phase === "begin") await env.emit(cell, "order", null, { id: "17" }).then(() => env.drain());
  else console.log(await env.resultOf(cell, "17"));
  await root.stop();
});
