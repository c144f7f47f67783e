// Workflows against Restate, OpenWorkflow and DBOS, and what long runs and many sleeping ones cost.
import assert from "node:assert/strict";
import { Behaviors, Cells, type Store } from "@tidewell/core/promises";
import { postgres } from "@tidewell/core/store/postgres";
import { freshSqlite } from "../../store/sqlite_fixtures.ts";
import { Child } from "../../support/child.ts";
import { heapUsed } from "../../support/harness.ts";
import { freePort } from "../../support/ports.ts";
import { hasPostgres, Postgres } from "../../support/postgres.ts";
import { compare, scaled, type Side, timed, tiny } from "../compare.ts";

const STEPS = 5;
const PACKAGES = [
  "@restatedev/restate-server@1.8",
  "@restatedev/restate-sdk@1.17",
  "openworkflow@0.10",
  "@dbos-inc/dbos-sdk@5.3",
];

const counting = Behaviors.workflow(async ({ payload: [first, steps, hasSleeps] }, { step, sleep }) => {
  let n = first;
  for (let index = 0; index < steps; index++) {
    n = await step(`step ${index}`, () => Promise.resolve(n + 1));
    if (hasSleeps) await sleep("rest", 1);
  }
  return n;
});

async function timeRuns(store: Store, runs: number, payload: (n: number) => [number, number, boolean?], hasIds = true) {
  await using env = await Cells.environment();
  const cell = await env.startCell(crypto.randomUUID(), counting, { store });
  const through = (n: number) =>
    hasIds
      ? env.emit(cell, "go", payload(n), { id: `${n}` }).then(() => env.resultOf(cell, `${n}`))
      : env.request(cell, "go", payload(n));
  let next = 0;
  return await timed(() =>
    Promise.all(Array.from({ length: 64 }, async () => {
      for (let n; (n = next++) < runs;) assert.equal(await through(n), n + payload(n)[1]);
    }))
  );
}

const ours = (store: Store): Side[] =>
  [true, false].map((hasIds) => ({
    name: hasIds ? "emit with an id, and resultOf" : "request, which keeps nothing after the end",
    run: (size) => timeRuns(store, size / STEPS, (n) => [n, STEPS], hasIds),
  }));

await using stack = new AsyncDisposableStack();
const file = stack.use(await freshSqlite());
const folder = await Deno.makeTempDir();
stack.defer(() => Deno.remove(folder, { recursive: true }));
// The peers are large, so the smoke run does without them.
if (!tiny) {
  const install = new Child(["npm", "install", "--prefix", folder, "--ignore-scripts", "--silent", ...PACKAGES]);
  assert.equal(await install.ended, 0, install.log);
  await Deno.copyFile(new URL("../others/workflows.mjs", import.meta.url), `${folder}/workflows.mjs`);
}

/** A peer does a fifth of the work, and is scaled up. */
function peer(owner: AsyncDisposableStack, name: string, ...args: string[]): Side {
  const child = owner.use(new Child([Deno.env.get("TIDEWELL_NODE_22") ?? "node", `${folder}/workflows.mjs`, ...args]));
  const times = () => child.lines.flatMap((line) => /^took (.+)/.exec(line)?.[1] ?? []);
  return {
    name,
    target: 10,
    async run(size) {
      const known = times().length;
      child.send(`${size / STEPS / 5}`);
      return 5 * Number(await child.until(() => times()[known]));
    },
  };
}

function restate(owner: AsyncDisposableStack): Side {
  const [ingress, admin, node] = [0, 1, 2].map(() => `127.0.0.1:${freePort()}`);
  const env = {
    RESTATE_DISABLE_TELEMETRY: "true",
    RESTATE_BASE_DIR: `${folder}/restate`,
    RESTATE_DEFAULT_NUM_PARTITIONS: "4",
    RESTATE_LOG_FILTER: "error",
    RESTATE_LISTEN_MODE: "tcp",
    RESTATE_BIND_ADDRESS: node,
    RESTATE_ADVERTISED_ADDRESS: `http://${node}`,
    RESTATE_INGRESS__BIND_ADDRESS: ingress,
    RESTATE_ADMIN__BIND_ADDRESS: admin,
  };
  const platform = `${Deno.build.os}-${Deno.build.arch === "x86_64" ? "x64" : "arm64"}`;
  owner.use(new Child([`${folder}/node_modules/@restatedev/restate-server-${platform}/bin/restate-server`], { env }));
  return peer(owner, "Restate", "restate", `http://${ingress}`, `http://${admin}`);
}

{
  await using peers = new AsyncDisposableStack();
  const sides = tiny ? [] : [restate(peers), peer(peers, "OpenWorkflow", "openworkflow", `${folder}/open.db`)];
  await compare({
    name: "SQLite: steps, in runs of five with 64 callers",
    size: 50_000,
    rounds: 3,
    sides: [...ours(file.store), ...sides],
  });
}

if (hasPostgres) {
  await using server = await Postgres.start();
  await using peers = new AsyncDisposableStack();
  const sides = tiny ? [] : [peer(peers, "DBOS", "dbos", server.url)];
  await compare({
    name: "PostgreSQL: the same",
    size: 25_000,
    rounds: 3,
    sides: [...ours(postgres(server.url)), ...sides],
  });
}

for (const hasSleeps of [false, true]) {
  await compare({
    name: `SQLite: the steps of one long run${hasSleeps ? ", which is suspended after each" : ""}`,
    size: 10_000,
    rounds: 1,
    sides: [
      { name: "one run", run: (size) => timeRuns(file.store, 1, () => [0, size, hasSleeps]) },
      {
        name: "a run a tenth as long",
        run: async (size) => 10 * await timeRuns(file.store, 1, () => [0, size / 10, hasSleeps]),
      },
    ],
  });
}

console.log("\nThe heap, with sleeping runs on SQLite");
await using env = await Cells.environment();
const cell = await env.startCell("sleepers", Behaviors.workflow((_, { sleep }) => sleep("long", "30 days")), {
  store: file.store,
});
let count = 0;
for (const total of [tiny ? 10 : 1000, scaled(1_000_000)]) {
  await env.emitAll(
    cell,
    function* () {
      for (; count < total; count++) yield { topic: "go" };
    }(),
  );
  await env.drain();
  assert.equal((await env.snapshot()).cells[0].suspended, total);
  console.log(
    `  ${total.toLocaleString("en").padEnd(44)}${`${(await heapUsed() / 2 ** 20).toFixed(1)} MiB`.padStart(14)}`,
  );
}
