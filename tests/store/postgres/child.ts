import { spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import type { Command } from "./chaos_cells.ts";

/** Starts `chaos_process.ts`. */
export function startChild(url: string, lease: number) {
  const script = fileURLToPath(new URL("./chaos_process.ts", import.meta.url));
  const child = spawn(Deno.execPath(), ["run", "-A", script, url, `${lease}`], { stdio: "pipe" });
  const closed = once(child, "close");
  const waiting = new Map<number, (isAccepted: boolean) => void>();
  const seen = { ready: false, paused: false, stopped: false, ended: false, log: "" };
  const note = (line: string) => seen.log = `${seen.log}\n${line}`.slice(-4000);
  createInterface(child.stderr).on("line", note);
  createInterface(child.stdout).on("line", (line) => {
    if (!line.startsWith('{"')) return note(line);
    const { accepted, ...fields } = JSON.parse(line);
    waiting.get(accepted)?.(true);
    Object.assign(seen, fields);
  });
  child.stdin.on("error", () => {});
  child.on("close", () => {
    seen.ended = true;
    for (const settle of waiting.values()) settle(false);
  });
  const send = (command: Command) => void child.stdin.write(`${JSON.stringify(command)}\n`);

  return {
    seen,
    /** Has it emit a batch. It returns whether all was accepted before the process ended. */
    emit: (command: Exclude<Command, string>) =>
      new Promise<boolean>((resolve) => {
        waiting.set(command.batch, resolve);
        send(command);
      }),
    pauseAtNextCommit: () => send("pause"),
    resume() {
      seen.paused = false;
      process.kill(child.pid!, "SIGCONT");
    },
    /** Asks it to stop, and returns its exit code. */
    async stop(): Promise<number> {
      child.stdin.end();
      return (await closed)[0];
    },
    async [Symbol.asyncDispose]() {
      if (!seen.ended) child.kill("SIGKILL");
      await closed;
    },
  };
}
