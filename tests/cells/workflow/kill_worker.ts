// Runs random workflows from the store at a path or URL, and says all that they do.
import { setTimeout as sleep } from "node:timers/promises";
import { Behaviors, Cells, main } from "@tidewell/core/promises";
import { postgres } from "@tidewell/core/store/postgres";
import { sqlite } from "@tidewell/core/store/sqlite";
import { say } from "../durable/lines.ts";
import { perform, programOf } from "./programs.ts";

const [place] = Deno.args;
const store = place.startsWith("postgres:") ? postgres(place, { lease: 1000 }) : sqlite(place);
let count = 0;

const flow = Behaviors.workflow(({ id: run, payload }, context) => {
  const pass = `${Deno.pid}.${++count}`;
  function work(id: string, size: number) {
    const value = `v${Deno.pid}.${++count}`;
    say(JSON.stringify({ run, id, value }));
    return sleep(Math.random() * 20 * size, value);
  }
  const undo = (undone: string) => say(JSON.stringify({ run, undone }));
  return perform(programOf(payload), context, { work, undo, see: (line) => say(JSON.stringify({ run, pass, line })) });
});

await main(async () => {
  const env = await Cells.environment({ onDeadLetter() {} });
  // So many attempts that no kill makes a dead letter.
  const options = { store, concurrency: 16, retry: { attempts: 1000, when: () => false } };
  await env.startCell("child", { process: (event) => event.respond(event.payload) }, options);
  await env.startCell("flow", flow, options);
  setInterval(() => {}, 1000);
  return env;
});
