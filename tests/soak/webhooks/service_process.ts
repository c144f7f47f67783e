import assert from "node:assert/strict";
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

type Server = "api" | "control";

/** The process of service.ts, through its kills and starts. */
export class ServiceProcess {
  /** The last lines that its processes have printed. */
  readonly printed: string[] = [];
  /** A port that has been given up may go to another program, so it is taken out of here first. */
  #urls: Partial<Record<Server, string>> = {};
  #child: ChildProcess | undefined;
  #closed: Promise<unknown[]> = Promise.resolve([]);

  constructor(readonly args: string[]) {}

  async start() {
    const script = fileURLToPath(new URL("./service.ts", import.meta.url));
    const child = this.#child = spawn(Deno.execPath(), ["run", "-A", script, ...this.args]);
    const serving = Promise.withResolvers<Record<Server, string>>();
    for (const stream of [child.stdout, child.stderr]) {
      createInterface(stream).on("line", (line) => {
        if (line.startsWith('{"api"')) serving.resolve(JSON.parse(line));
        else if (this.printed.push(line) > 60) this.printed.shift();
      });
    }
    this.#closed = once(child, "close");
    this.#closed.then(() => serving.reject(new Error("the service ended as it started")));
    this.#urls = await serving.promise;
  }

  /** Sends a signal, and returns the exit code. */
  async end(signal: Deno.Signal) {
    const { pid, exitCode, signalCode } = this.#child!;
    assert(exitCode === null && signalCode === null, "the service has ended by itself");
    this.#urls = {};
    Deno.kill(pid!, signal);
    return (await this.#closed)[0];
  }

  async restartPart(part: string) {
    if (part === "server") delete this.#urls.api;
    this.#urls.api = await this.call("control", `/restart/${part}`);
  }

  /** Repeats a call until it succeeds, as a client does that must get through, and returns the answer's JSON. */
  async call(server: Server, path: string, init: RequestInit = {}) {
    let problem: unknown = "it is down";
    for (const due = performance.now() + 60_000; performance.now() < due; await sleep(25)) {
      const url = this.#urls[server];
      if (url === undefined) continue;
      try {
        const response = await fetch(url + path, { ...init, signal: AbortSignal.timeout(60_000) });
        if (response.ok) return await response.json();
        problem = `${response.status} ${await response.text()}`;
      } catch (error) {
        problem = error;
      }
    }
    throw new Error(`${path} has failed for a minute: ${problem}`);
  }

  async [Symbol.asyncDispose]() {
    this.#child?.kill("SIGKILL");
    await this.#closed;
  }
}
