// One process of the chaos test. It reads commands from stdin and reports on stdout, as lines of JSON.
import process from "node:process";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { Cells } from "@tidewell/core/promises";
import { postgres } from "@tidewell/core/store/postgres";
import { PostgresSession } from "../../../store/postgres/session.ts";
import { type Command, startCounting } from "./chaos_cells.ts";

const [url, lease] = Deno.args;
const report = (message: object) => console.log(JSON.stringify(message));

// The worst moment for a pause is after the engine has decided to commit, and before the server has heard of it.
let isArmed = false;
const { commit } = PostgresSession.prototype;
PostgresSession.prototype.commit = function (changes) {
  if (isArmed && changes.cells.some(({ work }) => work?.states.length)) {
    isArmed = false;
    report({ paused: true });
    process.kill(process.pid, "SIGSTOP");
  }
  return commit.call(this, changes);
};

const env = await Cells.environment({ stopTimeout: "1 minute" });
const { counts } = await startCounting(env, postgres(url, { lease: Number(lease) }), (turn) => {
  report({ began: turn });
  return sleep(1.5 * Number(lease));
});
report({ ready: true });

let sent = 0;
for await (const line of createInterface(process.stdin)) {
  const command: Command = JSON.parse(line);
  if (command === "pause") {
    isArmed = true;
    continue;
  }
  const emits = command.events.map(([key, turn]) => {
    const payload = { key, turn, sender: process.pid, order: ++sent };
    return env.emit(counts, "count", payload, { id: `${key} ${turn}` });
  });
  Promise.all(emits).then(() => report({ accepted: command.batch }));
}
await env.stop();
report({ stopped: true });
