import assert from "node:assert/strict";
import { Cells, type Store } from "@tidewell/core/promises";
import { freshSqlite } from "../../store/sqlite_fixtures.ts";
import { dice } from "../../support/chance.ts";
import { Child, denoRun } from "../../support/child.ts";
import { freshPostgres, hasPostgres } from "../../support/postgres.ts";
import { sized } from "../../support/size.ts";
import { range } from "../durable/fixtures.ts";
import { Ledger } from "./programs.ts";

const KILLS = sized(4, 100);

async function killAndCheck(store: Store, place: string) {
  const { below } = dice(1);
  const ledgers = new Map<string, Ledger>();
  const passes = new Map<string, (line: string) => void>();
  function onLine(text: string) {
    if (!text.startsWith("{")) return;
    const { run, id, value, undone, pass, line } = JSON.parse(text);
    const ledger = ledgers.get(run)!;
    if (id) return ledger.noteWork(id, value);
    if (undone) return ledger.noteUndo(undone);
    passes.set(pass, passes.get(pass) ?? ledger.pass()).get(pass)!(line);
  }
  const start = () => new Child(denoRun(import.meta.resolve("./kill_worker.ts"), place), { onLine });

  await using env = await Cells.environment();
  await env.connect("flow", { store });
  for (const kill of range(KILLS)) {
    await Promise.all(
      range(10).map(async (n) => {
        const id = `run ${kill}.${n}`;
        ledgers.set(id, new Ledger());
        await env.emit("flow", "go", 10 * kill + n, { id });
        for (const message of range(2)) await env.notify("flow", id, "m", message);
      }),
    );
    await using worker = start();
    const lines = 1 + below(40);
    await worker.until(() => worker.lines.length >= lines);
    await worker.end(kill % 4 === 3 ? "SIGTERM" : "SIGKILL");
  }
  await using last = start();
  const states = await Promise.all(
    [...ledgers.keys()].map((id) => env.resultOf("flow", id).then(() => "done", (error) => error._tag)),
  );
  await last.end("SIGTERM");
  assert.deepEqual(new Set(states), new Set(["done", "StepFailed"]));
  assert.deepEqual([...ledgers.values()].flatMap((ledger, index) => ledger.finish(states[index])), []);
  assert(passes.size > ledgers.size, "no run was replayed");
}

Deno.test(`sqlite: through ${KILLS} kills and deploys, no run changes its way or repeats a finished step`, async () => {
  await using fresh = await freshSqlite();
  await killAndCheck(fresh.store, fresh.path);
});

Deno.test(`postgres: the same holds through ${KILLS} kills and deploys`, { ignore: !hasPostgres }, async () => {
  await using fresh = await freshPostgres();
  await killAndCheck(fresh.store, fresh.url);
});

Deno.test("a run whose step keeps killing its process is undone", async () => {
  await using fresh = await freshSqlite();
  const [printed, endings]: [string[], unknown[]] = [[], []];
  while (endings.at(-1) !== 0 && endings.length < 9) {
    await using child = new Child(denoRun(import.meta.resolve("./lethal_run.ts"), fresh.path));
    endings.push(await child.ended);
    printed.push(...child.lines);
  }
  assert.deepEqual(printed, ["charge", "refund", "Its process died or hung 4 times while this event was running"]);
});
