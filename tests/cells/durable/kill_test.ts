import assert from "node:assert/strict";
import { chance } from "../../soak/chance.ts";
import { freshSqlite } from "../../store/sqlite_fixtures.ts";
import { Child } from "./child.ts";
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

  // The next process loads its modules while this one runs.
  let next = new Child("kill_service.ts", [fresh.path, fault]);
  for (let kill = 0; kill < kills; kill++) {
    const child = next;
    next = new Child("kill_service.ts", [fresh.path, fault]);
    await child.send(JSON.stringify({ confirmed, isLast: false }));
    const [lines, pause] = [Math.floor(random() ** 2 * 400), random() * 3];
    for (let left = lines; left > 0; left--) take(await child.next() ?? "");
    for (const until = performance.now() + pause; performance.now() < until;);
    const ended = await child.kill();
    assert.deepEqual([ended.signal, ended.errors], ["SIGKILL", ""]);
    ended.lines.forEach(take);
  }
  await next.send(JSON.stringify({ confirmed, isLast: true }));
  const last = await next.end();
  assert.deepEqual([last.code, last.errors], [0, ""]);
  last.lines.forEach(take);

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

Deno.test("200 kills change no count and no order", async () => {
  const events = await killAndCount(Number(Deno.env.get("KILLS") ?? 200), Number(Deno.env.get("SEED") ?? 1));
  assert(events > 1000, `only ${events} events were in play`);
  console.log(`${events} events`);
});

Deno.test("the counts differ when a state and its event's end are committed apart", async () => {
  await assert.rejects(killAndCount(25, 2, "split"), /counts differ/);
});
