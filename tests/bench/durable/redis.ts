import { freePort, whenListening } from "../../support/ports.ts";

/** A Redis that syncs its log before each answer, and takes no snapshots beside. It ends with the value. */
export async function syncedRedis() {
  const folder = await Deno.makeTempDir({ prefix: "tidewell-" });
  const port = freePort();
  const settings = { port, bind: "127.0.0.1", dir: folder, appendonly: "yes", appendfsync: "always", save: "" };
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]);
  const process = new Deno.Command("redis-server", { args, stdout: "null" }).spawn();
  await whenListening(port);
  return {
    connection: { host: "127.0.0.1", port },
    pid: process.pid,
    async [Symbol.asyncDispose]() {
      process.kill("SIGKILL");
      await process.status;
      await Deno.remove(folder, { recursive: true });
    },
  };
}
