// A PostgreSQL server and a PgBouncer of the test's own, on free loopback ports.
import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, cpSync, existsSync, readdirSync, rmSync } from "node:fs";
import process from "node:process";
import { createInterface } from "node:readline";
import { postgres, type PostgresOptions } from "@tidewell/core/store/postgres";
import { freePort } from "./ports.ts";

/** Debian keeps the server's programs off the PATH, in a folder for each version. */
function find(program: string): string | undefined {
  const debian = "/usr/lib/postgresql";
  const versions = existsSync(debian) ? readdirSync(debian).sort((a, b) => Number(b) - Number(a)) : [];
  const folders = [...versions.map((it) => `${debian}/${it}/bin`), ...(process.env.PATH ?? "").split(":"), "/usr/sbin"];
  return folders.map((folder) => `${folder}/${program}`).find((path) => existsSync(path));
}

const missing = ["postgres", "initdb", "psql", "pgbouncer"].filter((program) => !find(program));

/** Whether the programs are there to be started. Pass `{ ignore: !hasPostgres }` to a test. */
export const hasPostgres = missing.length === 0;

export const NO_POSTGRES = `${missing.join(", ")} not found (Debian has them in postgresql and pgbouncer)`;

if (!hasPostgres) {
  if (process.env.CI) throw new Error(NO_POSTGRES);
  console.warn(`What needs PostgreSQL is skipped: ${NO_POSTGRES}.`);
}

/** Neither server runs as root. */
const account = hasPostgres && Deno.uid() === 0 ? { uid: idOf("-u"), gid: idOf("-g") } : undefined;

/** The command and arguments that run a program under that account. Deno 2.5 ignores the `uid` option of `spawn`. */
function command(program: string, args: string[]): [string, string[]] {
  if (account === undefined) return [find(program)!, args];
  const flags = [`--reuid=${account.uid}`, `--regid=${account.gid}`, "--clear-groups", "--pdeathsig=QUIT"];
  return ["setpriv", [...flags, find(program)!, ...args]];
}

function idOf(flag: string): number {
  return Number(execFileSync("id", [flag, "nobody"], { encoding: "utf8" }));
}

/** Makes a file or folder the servers' own. */
export function giveToServer(path: string): string {
  if (account) chownSync(path, account.uid, account.gid);
  return path;
}

const newFolder = () => giveToServer(Deno.makeTempDirSync({ prefix: "tidewell-postgres-" }));

/** A server's process. It is ended when this process exits, if the test has not done so. */
class Daemon {
  readonly #child: ChildProcess;
  readonly #closed: Promise<unknown>;
  readonly ready: Promise<void>;
  log = "";

  constructor(program: string, args: string[], readyWhen: RegExp) {
    const child = this.#child = spawn(...command(program, args), { cwd: "/", stdio: ["ignore", "ignore", "pipe"] });
    const quit = () => child.kill("SIGQUIT");
    addEventListener("unload", quit);
    this.#closed = once(child, "close").finally(() => removeEventListener("unload", quit));
    this.ready = new Promise((resolve, reject) => {
      createInterface(child.stderr!).on("line", (line) => {
        this.log = `${this.log}\n${line}`.slice(-20_000);
        if (readyWhen.test(line)) resolve();
      });
      this.#closed.then(() => reject(new Error(`${program} has ended:${this.log}`)), reject);
    });
  }

  get pid() {
    return this.#child.pid!;
  }

  async end(signal: NodeJS.Signals) {
    if (this.#child.exitCode === null && this.#child.signalCode === null) this.#child.kill(signal);
    await this.#closed;
  }
}

/** Starts a server on a free port. Another program may take that port first, so it tries a few. */
async function onFreePort(start: (port: number) => Promise<void>): Promise<void> {
  for (let attempt = 1;; attempt++) {
    try {
      return await start(freePort());
    } catch (error) {
      if (attempt === 5 || !/already in use/.test(String(error))) throw error;
    }
  }
}

let template: string | undefined;

/** The files of an empty server. They are made once, since that takes longer than copying them. */
function templateFolder(): string {
  if (template !== undefined) return template;
  const folder = newFolder();
  addEventListener("unload", () => rmSync(folder, { recursive: true, force: true }));
  Deno.writeTextFileSync(`${folder}/password`, "secret");
  const args = ["-U", "app", "-A", "scram-sha-256", `--pwfile=${folder}/password`, "-E", "UTF8", "--locale=C", "-N"];
  execFileSync(...command("initdb", [...args, `${folder}/data`]), { cwd: "/" });
  return template = `${folder}/data`;
}

const urlAt = (port: number) => `postgres://app:secret@127.0.0.1:${port}/postgres`;

/** A PostgreSQL server with its defaults, so it syncs each commit. It keeps its port when it is restarted. */
export class Postgres {
  readonly folder = newFolder();
  port = -1;
  #daemon: Daemon | undefined;

  private constructor(readonly settings: Record<string, string>) {}

  static async start(settings: Record<string, string> = {}) {
    const server = new Postgres(settings);
    try {
      const data = `${server.folder}/data`;
      cpSync(templateFolder(), data, { recursive: true });
      Deno.chmodSync(giveToServer(data), 0o700);
      for (const name of readdirSync(data, { recursive: true })) giveToServer(`${data}/${name}`);
      await onFreePort((port) => {
        server.port = port;
        return server.resume();
      });
      return server;
    } catch (error) {
      await server[Symbol.asyncDispose]();
      throw error;
    }
  }

  get url() {
    return urlAt(this.port);
  }

  /** The end of what it has logged. */
  get log() {
    return this.#daemon!.log;
  }

  /** Runs SQL through `psql`, and returns a line for each row, with `|` between its values. */
  async sql(text: string): Promise<string> {
    const args = ["-XAtq", "-v", "ON_ERROR_STOP=1", "-c", text, this.url];
    const { success, stdout, stderr } = await new Deno.Command(find("psql")!, { args }).output();
    if (!success) throw new Error(new TextDecoder().decode(stderr));
    return new TextDecoder().decode(stdout).trim();
  }

  /** Ends every client's connection, and returns how many there were. */
  async cutConnections(): Promise<number> {
    const others = "pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()";
    return Number(await this.sql(`SELECT count(pg_terminate_backend(pid)) FROM ${others}`));
  }

  /** Stops it in immediate mode, so that the next start has to recover as after a crash. */
  async crash() {
    await this.#daemon?.end("SIGQUIT");
  }

  async resume() {
    const settings = {
      listen_addresses: "127.0.0.1",
      port: this.port,
      unix_socket_directories: "",
      ...this.settings,
    };
    const args = Object.entries(settings).flatMap(([name, value]) => ["-c", `${name}=${value}`]);
    this.#daemon = new Daemon("postgres", ["-D", `${this.folder}/data`, ...args], /ready to accept connections/);
    await this.#daemon.ready;
  }

  async [Symbol.asyncDispose]() {
    await this.crash();
    rmSync(this.folder, { recursive: true });
  }
}

/** A PgBouncer in transaction mode, in front of a server. */
export class PgBouncer {
  readonly #folder = newFolder();
  port = -1;
  #daemon: Daemon | undefined;

  static async start(server: Postgres) {
    const pooler = new PgBouncer();
    try {
      await onFreePort((port) => pooler.#start(server, port));
      return pooler;
    } catch (error) {
      await pooler[Symbol.asyncDispose]();
      throw error;
    }
  }

  get url() {
    return urlAt(this.port);
  }

  async #start(server: Postgres, port: number) {
    this.port = port;
    Deno.writeTextFileSync(`${this.#folder}/users`, '"app" "secret"\n');
    const lines = [
      "[databases]",
      `postgres = host=127.0.0.1 port=${server.port}`,
      "[pgbouncer]",
      "listen_addr = 127.0.0.1",
      `listen_port = ${port}`,
      "unix_socket_dir =",
      "auth_type = scram-sha-256",
      `auth_file = ${this.#folder}/users`,
      "pool_mode = transaction",
      // With few connections, taken in turn, a client's next transaction is on another one.
      "default_pool_size = 4",
      "server_round_robin = 1",
      "server_login_retry = 1",
    ];
    Deno.writeTextFileSync(`${this.#folder}/pgbouncer.ini`, `${lines.join("\n")}\n`);
    this.#daemon = new Daemon("pgbouncer", [`${this.#folder}/pgbouncer.ini`], /process up/);
    await this.#daemon.ready;
  }

  async [Symbol.asyncDispose]() {
    await this.#daemon?.end("SIGKILL");
    rmSync(this.#folder, { recursive: true });
  }
}

/** A store on a new server, which is removed with the value. With `pooled`, the store and `url` go through PgBouncer. */
export async function freshPostgres({ pooled = false, ...options }: PostgresOptions & { pooled?: boolean } = {}) {
  const server = await Postgres.start();
  try {
    const pooler = pooled ? await PgBouncer.start(server) : undefined;
    const { url } = pooler ?? server;
    const remove = async () => {
      await pooler?.[Symbol.asyncDispose]();
      await server[Symbol.asyncDispose]();
    };
    return { store: postgres(url, options), url, server, [Symbol.asyncDispose]: remove };
  } catch (error) {
    await server[Symbol.asyncDispose]();
    throw error;
  }
}
