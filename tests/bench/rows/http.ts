// HTTP over a loopback socket: wrk asks for each of 220 routes in turn, on 64 connections.
import assert from "node:assert/strict";
import { has } from "../../support/programs.ts";
import { compare, type Side, tiny } from "../compare.ts";
import { wrk } from "../../support/wrk.ts";
import { BARE_BODY, ROUTES, type ServerName } from "../http_servers.ts";

if (!has("wrk")) {
  console.log("\nHTTP over a socket: skipped, because wrk is not installed.");
  Deno.exit();
}

await using cleanup = new AsyncDisposableStack();
const script = cleanup.adopt(await Deno.makeTempFile({ suffix: ".lua" }), (path) => Deno.remove(path));
await Deno.writeTextFile(
  script,
  `local requests, at = {}, 0
  function init()
    for index, path in ipairs({ ${ROUTES.map(({ path }) => `"${path}"`).join(", ")} }) do
      requests[index] = wrk.format("GET", path)
    end
  end
  function request()
    at = at % #requests + 1
    return requests[at]
  end`,
);

/** Starts a server in a process of its own, and checks its answer to every route. */
async function side(name: string, server: ServerName, target?: number): Promise<Side> {
  const args = ["run", "-A", new URL("../http_servers.ts", import.meta.url).href, server];
  const child = new Deno.Command(Deno.execPath(), { args, stdin: "piped", stdout: "piped", env: { NO_COLOR: "1" } })
    .spawn();
  cleanup.defer(async () => void await Promise.all([child.stdin.close(), child.status]));
  const url = `http://127.0.0.1:${parseInt(new TextDecoder().decode((await child.stdout.getReader().read()).value))}`;
  for (const { path, body } of ROUTES) {
    assert.equal(await (await fetch(url + path)).text(), server === "bare" ? BARE_BODY : body);
  }
  const run = async (size: number): Promise<number> => {
    // wrk runs for a time and not for a count, so the size sets the time: a second for each 100,000.
    const { perSecond, badStatuses, socketErrors } = await wrk(url, { seconds: Math.ceil(size / 100_000), script });
    assert.deepEqual({ badStatuses, socketErrors }, { badStatuses: 0, socketErrors: 0 });
    return size / perSecond * 1000;
  };
  return { name, run, target };
}

const rounds = 9;
const rows = [
  async () =>
    compare({
      name: "HTTP, 220 routes, synchronous handlers",
      size: 100_000,
      rounds,
      sides: await Promise.all([
        side("Httpx.serve", "tidewell"),
        side("Hono", "hono", 1.1),
        side("bare Deno.serve, no routing", "bare", 0.9),
      ]),
    }),
  async () =>
    compare({
      name: "HTTP, 220 routes, Effect handlers",
      size: 100_000,
      rounds,
      sides: await Promise.all([side("Httpx.serve", "tidewellEffect"), side("Effect's HttpRouter", "httpRouter", 2)]),
    }),
  async () =>
    compare({
      name: "HTTP, 220 routes, async handlers",
      size: 100_000,
      rounds,
      sides: await Promise.all([
        side("Httpx.serve, each asks a cell", "tidewellAsync"),
        side("Hono, each calls a function", "honoAsync", 1),
      ]),
    }),
];
// A smoke run judges no figure, so its rows may share the machine.
if (tiny) await Promise.all(rows.map((row) => row()));
else for (const row of rows) await row();
