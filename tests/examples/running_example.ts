import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

/** An example in a process of its own, which prints its address once it serves. */
export class RunningExample {
  url = "";
  /** All else that it has printed, on both streams. */
  readonly printed: string[] = [];
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #closed: Promise<unknown[]>;

  private constructor(name: string, args: string[], cwd: string | undefined) {
    const main = fileURLToPath(new URL(`../../examples/${name}/main.ts`, import.meta.url));
    const permissions = ["--allow-net=127.0.0.1", "--allow-read", "--allow-write"];
    const env = { ...Deno.env.toObject(), NO_COLOR: "1" };
    this.#child = spawn(Deno.execPath(), ["run", "--quiet", ...permissions, main, ...args], { cwd, env });
    this.#closed = once(this.#child, "close");
  }

  static async start(name: string, args: string[], cwd?: string) {
    const example = new RunningExample(name, args, cwd);
    const serving = Promise.withResolvers<void>();
    for (const stream of [example.#child.stdout, example.#child.stderr]) {
      createInterface(stream).on("line", (line) => {
        if (example.url !== "" || !line.includes("http://")) return example.printed.push(line);
        example.url = /http:\S+/.exec(line)![0];
        serving.resolve();
      });
    }
    example.#closed.then(() => serving.reject(new Error(`${name} has ended: ${example.printed.join("\n")}`)));
    await serving.promise;
    return example;
  }

  /** Sends a signal, and returns the exit code. */
  async end(signal: Deno.Signal) {
    // After `child.kill`, Deno reports the signal in place of the exit code.
    if (this.#child.exitCode === null && this.#child.signalCode === null) Deno.kill(this.#child.pid!, signal);
    return (await this.#closed)[0];
  }

  async [Symbol.asyncDispose]() {
    await this.end("SIGKILL");
  }
}
