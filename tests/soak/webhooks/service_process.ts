import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { Child, denoRun } from "../../support/child.ts";

type Server = "api" | "control";

/** The process of service.ts, through its kills and starts. */
export class ServiceProcess {
  /** A port that has been given up may go to another program, so it is taken out of here first. */
  #urls: Partial<Record<Server, string>> = {};
  #child: Child | undefined;
  #release = 1;

  constructor(readonly args: string[]) {}

  /** The last lines that its latest process has printed. */
  get log() {
    return this.#child?.log;
  }

  async start(child = this.#spawn()) {
    this.#child = child;
    this.#urls = JSON.parse((await child.says(/^\{"api".*/))[0]);
  }

  /** Starts the next release while this one runs, and then stops this one. */
  async deploy() {
    this.#release++;
    const next = this.#spawn();
    await next.says(/^Starting$/);
    assert.equal(await this.end("SIGTERM"), 0);
    await this.start(next);
  }

  #spawn() {
    return new Child(denoRun(import.meta.resolve("./service.ts"), ...this.args, String(this.#release)));
  }

  /** Sends a signal, and returns the exit code. */
  end(signal: Deno.Signal) {
    assert(!this.#child!.isOver, "the service has ended by itself");
    this.#urls = {};
    return this.#child!.end(signal);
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
    await this.#child?.end("SIGKILL");
  }
}
