import { execFileSync } from "node:child_process";
import { Child } from "../../support/child.ts";
import { find, has } from "../../support/programs.ts";

/** Whether the program is there to be started. */
export const hasServer = has("nats-server");

/** Whether it is of 2.9, whose clusters have been seen to come back from kills without a stream's messages. */
export const isOldServer = hasServer && execFileSync(find("nats-server")!, ["--version"]).includes("v2.9.");

export const NO_SERVER = "nats-server is not on PATH";

/** A nats-server of our own, on a loopback port that the system picks. It keeps that port when it is restarted. */
export class Server {
  readonly folder = Deno.makeTempDirSync({ prefix: "tidewell-nats-" });
  port = -1;
  #child: Child | undefined;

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

  /** The end of what it has logged. */
  get log() {
    return this.#child!.log;
  }

  async resume(config = "", jetstream = "") {
    const args = ["-a", "127.0.0.1", "-p", String(this.port), "-c", this.#configure(config, jetstream)];
    const child = this.#child = new Child([find("nats-server")!, ...args, ...this.flags]);
    this.port = Number((await child.says(/client connections on 127\.0\.0\.1:(\d+)/))[1]);
    await child.says(/Server is ready/);
  }

  /** SIGSTOP freezes it with its sockets open, and SIGCONT thaws it. */
  signal(signal: Deno.Signal) {
    this.#child!.signal(signal);
  }

  /** Has it take another configuration while it runs. */
  reload(config: string) {
    this.#configure(config, "");
    this.signal("SIGHUP");
  }

  /** Ends it as a crash would. */
  async kill() {
    await this.#child?.end("SIGKILL");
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
