import { spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import type { NatsOptions } from "@tidewell/core/cells/nats";
import { end } from "./server.ts";

/** Starts one process of the chaos tests, and keeps the latest of what it reports. */
export function startChild(connection: NatsOptions) {
  const script = fileURLToPath(new URL("./chaos_process.ts", import.meta.url));
  const child = spawn(Deno.execPath(), ["run", "-A", script, JSON.stringify(connection)], {
    stdio: ["pipe", "pipe", "inherit"],
  });
  const seen = {
    owned: [] as Array<{ partition: number; status: string; lag: number }>,
    armed: false,
    trapped: false,
    logs: [] as string[],
  };
  createInterface(child.stdout).on("line", (line) => {
    const { log, ...fields } = JSON.parse(line);
    if (log) seen.logs.push(log);
    Object.assign(seen, fields);
  });
  const closed = once(child, "close");
  return {
    seen,
    /** How many partitions it is running. */
    running: () => seen.owned.filter(({ status }) => status === "running").length,
    command: (word: "trap" | "go") => void child.stdin.write(`${word}\n`),
    signal: (signal: NodeJS.Signals) => void process.kill(child.pid!, signal),
    /** Asks it to stop, and gives its exit code. */
    stop: async () => (child.stdin.end(), (await closed)[0]),
    async [Symbol.asyncDispose]() {
      await end(child);
      await closed;
    },
  };
}
