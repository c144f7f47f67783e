import type { NatsOptions } from "@tidewell/core/cells/nats";
import { Child, denoRun } from "../../support/child.ts";

/** Starts one process of the chaos tests, and keeps the latest of what it reports. */
export function startChild(connection: NatsOptions) {
  const seen = {
    owned: [] as Array<{ partition: number; status: string; lag: number }>,
    armed: false,
    trapped: false,
    logs: [] as string[],
  };
  const child = new Child(denoRun(import.meta.resolve("./chaos_process.ts"), JSON.stringify(connection)), {
    onLine(line) {
      const { log, ...fields } = JSON.parse(line);
      if (log) seen.logs.push(log);
      Object.assign(seen, fields);
    },
  });
  child.ended.then(() => child.errors.forEach((line) => console.error(line)));
  return {
    seen,
    /** How many partitions it is running. */
    running: () => seen.owned.filter(({ status }) => status === "running").length,
    command: (word: "trap" | "go") => child.send(word),
    signal: (signal: Deno.Signal) => child.signal(signal),
    /** Asks it to stop, and gives its exit code. */
    stop: () => child.end(),
    [Symbol.asyncDispose]: () => child[Symbol.asyncDispose](),
  };
}
