import { Child, denoRun } from "../../support/child.ts";
import type { Command } from "./chaos_cells.ts";

/** Starts `chaos_process.ts`. */
export function startChild(url: string, lease: number) {
  const waiting = new Map<number, (isAccepted: boolean) => void>();
  const seen = { ready: false, paused: false, stopped: false, ended: false };
  const jobs: number[] = [];
  const child = new Child(denoRun(import.meta.resolve("./chaos_process.ts"), url, `${lease}`), {
    onLine(line) {
      if (!line.startsWith('{"')) return;
      const { accepted, began, ...fields } = JSON.parse(line);
      waiting.get(accepted)?.(true);
      if (began) jobs.push(began);
      Object.assign(seen, fields);
    },
  });
  child.ended.then(() => {
    seen.ended = true;
    for (const settle of waiting.values()) settle(false);
  });
  const send = (command: Command) => child.send(JSON.stringify(command));

  return {
    seen,
    /** The turns of the long jobs that it has begun. */
    jobs,
    log: () => child.printed.filter((line) => !line.startsWith('{"')).slice(-40).join("\n"),
    /** Has it emit a batch. It returns whether all was accepted before the process ended. */
    emit: (command: Exclude<Command, string>) =>
      new Promise<boolean>((resolve) => {
        waiting.set(command.batch, resolve);
        send(command);
      }),
    pauseAtNextCommit: () => send("pause"),
    resume() {
      seen.paused = false;
      child.signal("SIGCONT");
    },
    /** Asks it to stop, and returns its exit code. */
    stop: () => child.end(),
    [Symbol.asyncDispose]: () => child[Symbol.asyncDispose](),
  };
}
