import { EventEmitter, once } from "node:events";
import { fileURLToPath } from "node:url";
import { Child } from "../support/child.ts";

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
  readonly #child: Child;
  readonly #closed: Promise<unknown>;
  readonly #changes = new EventEmitter();

  /** Starts the first program. */
  constructor(programs: string[], cwd: string, port: number, env: Record<string, string>) {
    const flags = ["--quiet", "--no-prompt", "--no-lock", "--unstable-no-legacy-abort", "--config", CONFIG];
    const command = [Deno.execPath(), "run", ...flags, ...PERMISSIONS, import.meta.resolve("./host.ts")];
    // One pipe keeps the two streams in the order that a terminal shows.
    this.#child = new Child(["sh", "-c", 'exec "$@" 2>&1', "sh", ...command, String(port), ...programs], {
      cwd,
      env: { ...env, RUST_BACKTRACE: "0", TZ: "UTC" },
      onLine: (line) => {
        const [text, message] = line.split("\0");
        if (message === "over") this.code = 0;
        if (message === "listening") this.isListening = true;
        if (message === undefined || text !== "") this.printed.push(text.replaceAll(String(port), "8000"));
        this.#changes.emit("change");
      },
    });
    this.#closed = this.#child.ended.then((ending) => {
      this.code ??= typeof ending === "number" ? ending : ending === "SIGINT" ? 0 : -1;
      this.isReusable = false;
      this.#changes.emit("change");
    });
  }

  /** Starts the next program. */
  next() {
    this.printed = [];
    this.isListening = false;
    this.code = undefined;
    this.#child.send("");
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
    this.#child.signal("SIGINT");
  }

  async [Symbol.asyncDispose]() {
    this.#child.signal("SIGKILL");
    await this.#closed;
  }
}
