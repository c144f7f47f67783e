import assert from "node:assert/strict";
import { freshSqlite } from "../../store/sqlite_fixtures.ts";
import { chance } from "../../support/chance.ts";
import { Child, denoRun } from "../../support/child.ts";
import { isLong, sized } from "../../support/size.ts";
import { failsForGood, isEchoed, KEYS, mix, WINDOW } from "./kill_rules.ts";

const range = (count: number) => Array.from({ length: count }, (_, n) => n);
const sum = (numbers: number[]) => numbers.reduce((a, b) => a + b, 0);

/** Kills the service this often, lets it finish, and asserts every count and order. Returns how many events it took. */
async function killAndCount(kills: number, seed: number, fault = "none") {
  await using fresh = await freshSqlite();
  const random = chance(seed);
  const confirmed = range(KEYS).map(() => 0);
  const ids = new Map<string, string>();
  let result: unknown;
  const take = (line: string) => {
    const [kind, key, n, id] = line.split(" ");
    if (kind === "confirmed") confirmed[Number(key)] = Number(n) + 1;
    if (kind === "result") result = JSON.parse(key);
    if (kind === "seen") ids.set(`${key}/${n}`, (ids.get(`${key}/${n}`) ?? id) === id ? id : "changed");
  };

  await using stack = new AsyncDisposableStack();
  const command = denoRun(import.meta.resolve("./kill_service.ts"), fresh.path, fault);
  const start = () => stack.use(new Child(command, { onLine: take }));
  // The next process loads its modules while this one runs.
  let next = start();
  for (let kill = 0; kill < 1.25 * kills; kill++) {
    const child = next;
    next = start();
    child.send(JSON.stringify({ confirmed, isLast: false, concurrency: 1 + kill % 5 }));
    const [lines, pause] = [Math.floor(random() ** 2 * 400), random() * 3];
    await child.until(() => child.lines.length >= lines);
    for (const until = performance.now() + pause; performance.now() < until;);
    // Each fifth end is that of a deploy.
    if (kill % 5 === 4) await child.says(/^started$/);
    const [signal, ending] = kill % 5 === 4 ? ["SIGTERM", 0] as const : ["SIGKILL", "SIGKILL"] as const;
    assert.deepEqual([await child.end(signal), child.errors], [ending, []]);
  }
  next.send(JSON.stringify({ confirmed, isLast: true, concurrency: 8 }));
  assert.deepEqual([await next.ended, next.errors], [0, []]);

  const good = confirmed.map((count) => range(count).filter((n) => !failsForGood(n)));
  const down = good.map((all) => ({ count: all.length, digest: all.reduce(mix, 0) }));
  const up = good.map((all, key) => ({
    ...down[key],
    echoes: all.filter(isEchoed).length,
    echoed: sum(all.filter(isEchoed)),
  }));
  // The window of each key's last event is still open.
  const windows = good.map((all) => Object.values(Object.groupBy(all, (n) => Math.floor(n / WINDOW))).slice(0, -1));
  const closed = {
    windows: Object.fromEntries(windows.map((all, key) => [key, all.map((events) => events!.length)])),
    batched: good.flat().length,
  };
  const dead = confirmed.flatMap((count, key) => range(count).filter(failsForGood).map((n) => `${key}/${n}`));
  const found = result as { dead: string[] };
  assert.deepEqual(
    { ...found, dead: found.dead.toSorted() },
    { up, down, closed, dead: dead.toSorted() },
    "counts differ",
  );
  assert.deepEqual([...ids.keys()].sort(), good.flatMap((all, key) => all.map((n) => `${key}/${n}`)).sort());
  assert(![...ids.values()].includes("changed"));
  return sum(confirmed);
}

const KILLS = sized(8, 200);

Deno.test(`${KILLS} kills, and the deploys between them, change no count and no order`, async () => {
  const events = await killAndCount(KILLS, Number(Deno.env.get("SEED") ?? 1));
  assert(events > 5 * KILLS, `only ${events} events were in play`);
});

// Only some kills fall between the two commits, so it takes many to be sure of one.
Deno.test("the counts differ when a state and its event's end are committed apart", { ignore: !isLong }, async () => {
  await assert.rejects(killAndCount(50, 2, "split"), /counts differ/);
});
