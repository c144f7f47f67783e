import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { createInterface } from "node:readline";

const version = spawnSync("nats-server", ["--version"], { encoding: "utf8" });

/** Whether the program is there to be started. */
export const hasServer = version.status === 0;

/** Whether it is of 2.9, whose clusters have been seen to come back from kills without a stream's messages. */
export const isOldServer = hasServer && version.stdout.includes("v2.9.");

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
  /** The end of what it has logged. */
  log = "";
  #child: ChildProcess | undefined;

  /** `flags` are added to its command line. */
  constructor(readonly name = "test", readonly flags: string[] = []) {}

  /** Starts one, with `config` in its configuration file and `jetstream` in that file's block of this name. */
  static async start(config = "", jetstream = "") {
    const server = new Server();
    try {
      await server.resume(config, jetstream);
      return server;
    } catch (error) {
      await server[Symbol.asyncDispose]();
      throw error;
    }
  }

  get url() {
    return `nats://127.0.0.1:${this.port}`;
  }

  async resume(config = "", jetstream = "") {
    const args = ["-a", "127.0.0.1", "-p", String(this.port), "-c", this.#configure(config, jetstream)];
    const child = spawn("nats-server", [...args, ...this.flags], { stdio: ["ignore", "ignore", "pipe"] });
    this.#child = child;
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    this.log = "";
    createInterface(child.stderr).on("line", (line) => {
      this.log = `${this.log}\n${line}`.slice(-8000);
      this.port = Number(/client connections on 127\.0\.0\.1:(\d+)/.exec(line)?.[1] ?? this.port);
      if (line.includes("Server is ready")) resolve();
    });
    child.on("close", () => reject(new Error(`nats-server has ended:${this.log}`)));
    await promise;
  }

  /** SIGSTOP freezes it with its sockets open, and SIGCONT thaws it. */
  signal(signal: NodeJS.Signals) {
    process.kill(this.#child!.pid!, signal);
  }

  /** Has it take another configuration while it runs. */
  reload(config: string) {
    this.#configure(config, "");
    this.signal("SIGHUP");
  }

  /** Ends it as a crash would. */
  async kill() {
    if (this.#child) await end(this.#child);
  }

  async [Symbol.asyncDispose]() {
    await this.kill();
    Deno.removeSync(this.folder, { recursive: true });
  }

  #configure(config: string, jetstream: string) {
    const file = `${this.folder}/server.conf`;
    const store = `jetstream {\nstore_dir: ${JSON.stringify(this.folder)}\n${jetstream}\n}`;
    Deno.writeTextFileSync(file, `server_name: ${this.name}\n${store}\n${config}`);
    return file;
  }
}
