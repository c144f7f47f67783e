import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

export interface ChildOptions {
  readonly cwd?: string;
  /** Added to this process's variables. `undefined` takes one away. */
  readonly env?: Record<string, string | undefined>;
  /** Called with each line of its standard output. */
  readonly onLine?: (line: string) => void;
  /** What ends it when it is disposed of, or outlives the test file. The default is SIGKILL. */
  readonly killWith?: Deno.Signal;
}

/** The command that runs a script on this Deno, with all permissions. */
export const denoRun = (script: string, ...args: string[]) => [
  Deno.execPath(),
  ...["run", "-A", fileURLToPath(script), ...args],
];

/** A process that a test talks to by lines. */
export class Child {
  /** The lines of its standard output so far. */
  readonly lines: string[] = [];
  /** The lines of its standard error so far. */
  readonly errors: string[] = [];
  /** The lines of both. */
  readonly printed: string[] = [];
  /** Its exit code or the signal that ended it, once all its lines have been read. */
  readonly ended: Promise<number | string>;
  isOver = false;
  readonly #process: ChildProcessWithoutNullStreams;
  readonly #changes = new EventEmitter();
  readonly #kill: () => void;

  constructor(readonly command: string[], { cwd, env, onLine, killWith = "SIGKILL" }: ChildOptions = {}) {
    const variables = Object.entries({ ...Deno.env.toObject(), NO_COLOR: "1", ...env });
    const options = { cwd, env: Object.fromEntries(variables.filter(([, value]) => value !== undefined)) };
    const process = this.#process = spawn(command[0], command.slice(1), options);
    // A line may be sent to a process that has just been killed.
    process.stdin.on("error", () => {});
    for (const [stream, lines] of [[process.stdout, this.lines], [process.stderr, this.errors]] as const) {
      createInterface(stream).on("line", (line) => {
        lines.push(line);
        this.printed.push(line);
        if (lines === this.lines) onLine?.(line);
        this.#changes.emit("change");
      });
    }
    this.#kill = () => this.signal(killWith);
    addEventListener("unload", this.#kill);
    // Deno 2.5 reports SIGKILL as a shell does.
    const ending = once(process, "close").then(([code, signal]) => signal ?? (code === 137 ? "SIGKILL" : code));
    this.ended = ending.finally(() => {
      removeEventListener("unload", this.#kill);
      process.stdin.destroy();
      this.isOver = true;
      this.#changes.emit("change");
    });
  }

  get pid(): number {
    return this.#process.pid!;
  }

  /** The end of what it has printed, for the message of a failure. */
  get log(): string {
    return this.printed.slice(-200).join("\n");
  }

  send(...lines: string[]): void {
    this.#process.stdin.write(lines.map((line) => `${line}\n`).join(""));
  }

  /** Looks after each line until it finds something, and returns that. It fails if the process ends first. */
  async until<A>(look: () => A | false | undefined | null): Promise<A> {
    for (;; await once(this.#changes, "change")) {
      const found = look();
      if (found) return found;
      if (this.isOver) throw new Error(`${this.command.join(" ")} has ended:\n${this.log}`);
    }
  }

  /** Waits for a line that matches, on either stream. An earlier line counts too. */
  says(pattern: RegExp): Promise<RegExpExecArray> {
    return this.until(() => this.printed.values().map((line) => pattern.exec(line)).find(Boolean));
  }

  /** Sends a signal, unless it has ended. */
  signal(signal: Deno.Signal): void {
    if (this.#process.exitCode !== null || this.#process.signalCode !== null) return;
    try {
      // After Node's `kill`, Deno reports the signal in place of the exit code.
      Deno.kill(this.pid, signal);
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
    }
  }

  /** Sends a signal, or else closes its input, and returns `ended`. */
  end(signal?: Deno.Signal): Promise<number | string> {
    if (signal) this.signal(signal);
    else this.#process.stdin.end();
    return this.ended;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#kill();
    await this.ended;
  }
}
