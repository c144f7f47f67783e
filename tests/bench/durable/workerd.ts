// The counters as Durable Objects with SQLite storage, on workerd.
import assert from "node:assert/strict";
import { freePort, whenListening } from "../../support/ports.ts";

const VERSION = "1.20261211.1";

/** An object keeps its counts in memory, and the runtime holds each answer back until its write is synced. */
const WORKER = `
  import { DurableObject } from "cloudflare:workers";

  export class Counters extends DurableObject {
    counts = new Map();
    constructor(state, env) {
      super(state, env);
      state.storage.sql.exec("CREATE TABLE IF NOT EXISTS counts (key TEXT PRIMARY KEY, n INTEGER) WITHOUT ROWID");
      for (const { key, n } of state.storage.sql.exec("SELECT * FROM counts")) this.counts.set(key, n);
    }
    fetch(request) {
      const key = keyOf(request);
      const count = (this.counts.get(key) ?? 0) + 1;
      this.counts.set(key, count);
      this.ctx.storage.sql.exec("REPLACE INTO counts VALUES (?, ?)", key, count);
      return new Response(String(count));
    }
  }

  const keyOf = ({ url }) => url.slice(url.lastIndexOf("/") + 1);

  export default {
    fetch: (request, env) => env.COUNTERS.getByName(env.SHARED ? "all" : keyOf(request)).fetch(request),
  };`;

const config = (port: number, isShared: boolean) => `
  using Workerd = import "/workerd/workerd.capnp";
  const config :Workerd.Config = (
    services = [
      (name = "disk", disk = (path = "objects", writable = true)),
      (name = "main", worker = (
        modules = [(name = "worker.js", esModule = embed "worker.js")],
        compatibilityDate = "2026-12-01",
        durableObjectNamespaces = [
          (className = "Counters", uniqueKey = "counters", enableSql = true, preventEviction = true),
        ],
        durableObjectStorage = (localDisk = "disk"),
        bindings = [(name = "COUNTERS", durableObjectNamespace = "Counters"), (name = "SHARED", json = "${isShared}")],
      )),
    ],
    sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "main")],
  );`;

/** Installs workerd from npm into a folder, and returns the program's path. At 150 MB it is no dependency of ours. */
export async function installWorkerd(folder: string): Promise<string> {
  const args = ["install", "--prefix", folder, "--no-save", "--silent", `workerd@${VERSION}`];
  const { success } = await new Deno.Command("npm", { args }).spawn().status;
  assert(success, "npm could not install workerd");
  return `${folder}/node_modules/workerd/bin/workerd`;
}

/** Serves the counters from an empty folder: an object for each key, or one for all. It ends with the value. */
export async function startWorkerd(program: string, folder: string, { isShared }: { isShared: boolean }) {
  const port = freePort();
  Deno.mkdirSync(`${folder}/objects`);
  Deno.writeTextFileSync(`${folder}/worker.js`, WORKER);
  Deno.writeTextFileSync(`${folder}/config.capnp`, config(port, isShared));
  const child = new Deno.Command(program, { args: ["serve", "config.capnp"], cwd: folder, stdout: "null" }).spawn();
  await whenListening(port);
  return {
    url: `http://127.0.0.1:${port}`,
    async [Symbol.asyncDispose]() {
      child.kill("SIGKILL");
      await child.status;
    },
  };
}
