// PostgreSQL and PgBouncer for tests, on free loopback ports.
import { execFileSync } from "node:child_process";
import { chownSync, cpSync, readdirSync, rmSync } from "node:fs";
import { postgres, type PostgresOptions } from "@tidewell/core/store/postgres";
import { Child } from "./child.ts";
import { freePort } from "./ports.ts";
import { find, has } from "./programs.ts";

/** Whether the programs are there to be started. Pass `{ ignore: !hasPostgres }` to a test. */
export const hasPostgres = has("postgres", "psql", "pgbouncer");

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

/** Starts a server's process. SIGQUIT is the one signal at which both end at once, and take their children along. */
const daemon = (program: string, ...args: string[]) =>
  new Child(command(program, args).flat(), { cwd: "/", killWith: "SIGQUIT" });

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

let template = Deno.env.get("TIDEWELL_POSTGRES_FILES");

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

/** Runs SQL through `psql`, and returns a line for each row, with `|` between its values. */
async function psql(url: string, text: string, schema = "public"): Promise<string> {
  const args = ["-XAtq", "-v", "ON_ERROR_STOP=1", "-c", text, url];
  const env = { PGOPTIONS: `-c search_path=${schema}` };
  const { success, stdout, stderr } = await new Deno.Command(find("psql")!, { args, env }).output();
  if (!success) throw new Error(new TextDecoder().decode(stderr));
  return new TextDecoder().decode(stdout).trim();
}

/** Ends the connections of the clients that meet a condition, and returns how many there were. */
async function cut(url: string, condition: string): Promise<number> {
  const others = "pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()";
  return Number(await psql(url, `SELECT count(pg_terminate_backend(pid)) FROM ${others} AND ${condition}`));
}

/**
 * A server of one's own, for a test that crashes or reconfigures it. By default it syncs each commit. It keeps its port
 * when it is restarted.
 */
export class Postgres {
  readonly folder = newFolder();
  port = -1;
  #daemon: Child | undefined;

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

  /** The variables that make `freshPostgres` use this server in other processes. */
  get variables() {
    return { TIDEWELL_POSTGRES_PORT: String(this.port), TIDEWELL_POSTGRES_FILES: templateFolder() };
  }

  /** Runs SQL, and returns a line for each row, with `|` between its values. */
  sql(text: string): Promise<string> {
    return psql(this.url, text);
  }

  /** Ends every client's connection, and returns how many there were. */
  cutConnections(): Promise<number> {
    return cut(this.url, "true");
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
    this.#daemon = daemon("postgres", "-D", `${this.folder}/data`, ...args);
    await this.#daemon.says(/ready to accept connections/);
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
  #daemon: Child | undefined;

  static async start(server: { port: number }) {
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

  async #start(server: { port: number }, port: number) {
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
    this.#daemon = daemon("pgbouncer", `${this.#folder}/pgbouncer.ini`);
    await this.#daemon.says(/process up/);
  }

  async [Symbol.asyncDispose]() {
    await this.#daemon?.end("SIGKILL");
    rmSync(this.#folder, { recursive: true });
  }
}

type FreshOptions = PostgresOptions & { pooled?: boolean };

/**
 * A store in a new schema on the server of the run. A file that is run by itself has none, and gets one for each call.
 * `url` names the schema, and with `pooled` it goes through PgBouncer. `directUrl` never does.
 */
export async function freshPostgres({ pooled = false, ...options }: FreshOptions = {}) {
  await using stack = new AsyncDisposableStack();
  const port = Number(Deno.env.get("TIDEWELL_POSTGRES_PORT") ?? stack.use(await Postgres.start()).port);
  const schema = `test_${crypto.randomUUID().replaceAll("-", "")}`;
  const query = `?schema=${schema}&application_name=${schema}`;
  const url = urlAt(pooled ? stack.use(await PgBouncer.start({ port })).port : port) + query;
  /** Runs SQL with the schema as its search path. */
  const sql = (text: string) => psql(urlAt(port), text, schema);
  const isOurs = `application_name = '${schema}'`;
  const owned = stack.move();
  return {
    store: postgres(url, options),
    url,
    directUrl: urlAt(port) + query,
    schema,
    sql,
    /** How many connections its URLs have open, of those that meet a condition on `pg_stat_activity`. */
    connections: async (condition = "true") =>
      Number(await sql(`SELECT count(*) FROM pg_stat_activity WHERE ${isOurs} AND ${condition}`)),
    /** Ends those connections, and returns how many there were. */
    cutConnections: () => cut(urlAt(port), isOurs),
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}

/** A store in the default schema of a new server, for a test that crashes or reconfigures it. */
export async function ownPostgres({ pooled = false, ...options }: FreshOptions = {}) {
  await using stack = new AsyncDisposableStack();
  const server = stack.use(await Postgres.start());
  const { url } = pooled ? stack.use(await PgBouncer.start(server)) : server;
  const owned = stack.move();
  return { store: postgres(url, options), url, server, [Symbol.asyncDispose]: () => owned.disposeAsync() };
}
