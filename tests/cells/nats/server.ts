import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";

/** Whether the program is there to be started. */
export const hasServer = spawnSync("nats-server", ["--version"]).status === 0;

export const NO_SERVER = "nats-server is not on PATH";

/** Ends a child process, if it still runs, and waits until its pipes have closed. */
export async function end(child: ChildProcess, signal: NodeJS.Signals = "SIGKILL") {
  if (child.exitCode !== null || child.signalCode !== null) return;
  const closed = once(child, "close");
  child.kill(signal);
  await closed;
}

/** A nats-server of our own, on a loopback port that the system picks. It keeps that port when it is restarted. */
export class Server {
  readonly folder = Deno.makeTempDirSync({ prefix: "tidewell-nats-" });
  port = -1;
  #child: ChildProcess | undefined;

  /** Starts one, with `config` as its configuration file. */
  static async start(config = "") {
    const server = new Server();
    try {
      await server.resume(config);
      return server;
    } catch (error) {
      await server[Symbol.asyncDispose]();
      throw error;
    }
  }

  get url() {
    return `nats://127.0.0.1:${this.port}`;
  }

  async resume(config = "") {
    const file = `${this.folder}/server.conf`;
    Deno.writeTextFileSync(file, `server_name: test\n${config}`);
    const args = ["-js", "-a", "127.0.0.1", "-p", String(this.port), "-sd", this.folder, "-c", file];
    const child = this.#child = spawn("nats-server", args, { stdio: ["ignore", "ignore", "pipe"] });
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    let log = "";
    createInterface(child.stderr).on("line", (line) => {
      log = `${log}\n${line}`.slice(-2000);
      this.port = Number(/client connections on 127\.0\.0\.1:(\d+)/.exec(line)?.[1] ?? this.port);
      if (line.includes("Server is ready")) resolve();
    });
    child.on("close", () => reject(new Error(`nats-server has ended:${log}`)));
    await promise;
  }

  /** Ends it as a crash would. */
  async kill() {
    if (this.#child) await end(this.#child);
  }

  async [Symbol.asyncDispose]() {
    await this.kill();
    Deno.removeSync(this.folder, { recursive: true });
  }
}
