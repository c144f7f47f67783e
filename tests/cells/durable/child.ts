import { createInterface } from "node:readline";
import { Readable } from "node:stream";

/** A program of this folder in a process of its own, which the test talks to by lines. */
export class Child {
  readonly process: Deno.ChildProcess;
  readonly #lines: AsyncIterator<string>;
  readonly #errors: Promise<string>;

  /** `wrapper` is a command that runs the rest, such as `strace`. */
  constructor(program: string, args: string[], wrapper: string[] = []) {
    const path = new URL(program, import.meta.url).pathname;
    const [command, ...rest] = [...wrapper, Deno.execPath(), "run", "-A", "--no-check", path, ...args];
    const pipes = { stdin: "piped", stdout: "piped", stderr: "piped" } as const;
    this.process = new Deno.Command(command, { args: rest, env: { NO_COLOR: "1" }, ...pipes }).spawn();
    // The two runtimes' types for one stream.
    const input = Readable.fromWeb(this.process.stdout as never);
    this.#lines = createInterface({ input })[Symbol.asyncIterator]();
    this.#errors = new Response(this.process.stderr).text();
  }

  async send(line: string) {
    const writer = this.process.stdin.getWriter();
    await writer.write(new TextEncoder().encode(`${line}\n`));
    writer.releaseLock();
  }

  /** The next line, or nothing once the process has ended. */
  async next(): Promise<string | undefined> {
    return (await this.#lines.next()).value;
  }

  /** Waits for the end, and returns the lines that have not been read. */
  async end() {
    const lines = [];
    for (let line = await this.next(); line !== undefined; line = await this.next()) lines.push(line);
    await this.process.stdin.close().catch(() => {});
    return { lines, errors: await this.#errors, ...await this.process.status };
  }

  kill() {
    this.process.kill("SIGKILL");
    return this.end();
  }
}
