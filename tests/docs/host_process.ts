import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

export const CONFIG = fileURLToPath(new URL("../../deno.json", import.meta.url));

/** Examples stay on loopback, and away from the servers that a developer's machine may run. */
const PERMISSIONS = [
  ...["--allow-read", "--allow-write", "--allow-env", "--allow-sys", "--allow-net=127.0.0.1,localhost"],
  `--deny-net=${[4222, 4318, 5432, 8000].map((port) => `127.0.0.1:${port},localhost:${port}`)}`,
];

/** A process of `host.ts`, with what its present program has done so far. */
export class HostProcess {
  printed: string[] = [];
  isListening = false;
  /** The program's exit code, once it is over. The signals that the runner sends count as a clean end. */
  code: number | undefined;
  /** Whether it can run another program. */
  isReusable = true;
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #closed: Promise<unknown>;
  readonly #changes = new EventEmitter();

  /** Starts the first program. */
  constructor(programs: string[], cwd: string, port: number, env: Record<string, string>) {
    const flags = ["--quiet", "--no-prompt", "--no-lock", "--unstable-no-legacy-abort", "--config", CONFIG];
    const command = [Deno.execPath(), "run", ...flags, ...PERMISSIONS, import.meta.resolve("./host.ts")];
    // One pipe keeps the two streams in the order that a terminal shows.
    this.#child = spawn("sh", ["-c", 'exec "$@" 2>&1', "sh", ...command, String(port), ...programs], {
      cwd,
      env: { ...Deno.env.toObject(), ...env, NO_COLOR: "1", RUST_BACKTRACE: "0", TZ: "UTC" },
    });
    this.#child.stdin.on("error", () => {});
    createInterface(this.#child.stdout).on("line", (line) => {
      const [text, message] = line.split("\0");
      if (message === "over") this.code = 0;
      if (message === "listening") this.isListening = true;
      if (message === undefined || text !== "") this.printed.push(text.replaceAll(String(port), "8000"));
      this.#changes.emit("change");
    });
    this.#closed = once(this.#child, "close").then(([code, signal]) => {
      this.code ??= code ?? (signal === "SIGINT" ? 0 : -1);
      this.isReusable = false;
      this.#changes.emit("change");
    });
  }

  /** Starts the next program. */
  next() {
    this.printed = [];
    this.isListening = false;
    this.code = undefined;
    this.#child.stdin.write("\n");
  }

  /** Waits until a condition holds, the program is over or the signal aborts, and returns whether it holds. */
  async until(holds: () => boolean, signal: AbortSignal): Promise<boolean> {
    while (!holds() && this.code === undefined && !signal.aborted) {
      await once(this.#changes, "change", { signal }).catch(() => {});
    }
    return holds();
  }

  /** Does what Ctrl-C does. */
  interrupt() {
    this.isReusable = false;
    // After `child.kill`, Deno reports the signal in place of the exit code.
    if (this.#child.exitCode === null && this.#child.signalCode === null) Deno.kill(this.#child.pid!, "SIGINT");
  }

  async [Symbol.asyncDispose]() {
    this.#child.stdin.destroy();
    this.#child.kill("SIGKILL");
    await this.#closed;
  }
}
