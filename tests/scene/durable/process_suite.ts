// What scenes and cron lines do across real processes, which are killed and paused.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { Child, denoRun } from "../../support/child.ts";
import { eventually } from "../../support/harness.ts";

/** A new store, as a path or a URL. */
type FreshPlace = () => Promise<({ path: string } | { url: string }) & AsyncDisposable>;

async function startProcess(place: string) {
  const child = new Child(denoRun(import.meta.resolve("./process.ts"), place));
  /** What follows `start` in each line that begins with it. */
  const all = (start: string) =>
    child.lines.filter((line) => line.startsWith(start)).map((line) => line.slice(start.length).trim());
  /** The last of those, once there are this many. */
  async function answer(start: string, times = 1) {
    await child.until(() => all(start).length >= times);
    return all(start).at(-1);
  }
  await answer("ready");
  return Object.assign(child, { all, answer });
}

type Start = () => ReturnType<typeof startProcess>;

function tester(kind: string, fresh: FreshPlace, ignore: boolean) {
  return (name: string, body: (start: Start) => Promise<void>) =>
    Deno.test(`${kind} processes: ${name}`, { ignore }, async () => {
      await using made = await fresh();
      await using processes = new AsyncDisposableStack();
      await body(async () => processes.use(await startProcess("url" in made ? made.url : made.path)));
    });
}

/** One process after another, which every store allows. */
export function restartSuite(kind: string, fresh: FreshPlace, ignore = false) {
  const test = tester(kind, fresh, ignore);

  test("an update that was confirmed survives a SIGKILL", async (start) => {
    const first = await start();
    first.send("add 1000000");
    await first.answer("added", 50);
    await first.end("SIGKILL");
    const confirmed = Number(first.all("added").at(-1));
    const second = await start();
    second.send("fetch n");
    assert([confirmed, confirmed + 1].includes(Number(await second.answer("fetched"))));
  });

  test("the next process calls onEnd for one that died in it", async (start) => {
    const first = await start();
    first.send("add 3", "flag fatal", "stop");
    await first.ended;
    assert.deepEqual(first.all("ended"), ["3"]);
    assert.equal(await (await start()).answer("ended"), "3");
  });
}

/** Processes side by side. */
export function sharingSuite(kind: string, fresh: FreshPlace, ignore = false) {
  const test = tester(kind, fresh, ignore);

  test("three that update one prop lose no update", async (start) => {
    const all = await Promise.all([start(), start(), start()]);
    for (const one of all) one.send("add 100");
    await Promise.all(all.map((one) => one.answer("added", 100)));
    const counts = all.flatMap((one) => one.all("added").map(Number)).sort((a, b) => a - b);
    assert.deepEqual(counts, Array.from({ length: 300 }, (_, at) => at + 1));
  });

  test("a flag wakes another process, and a lease keeps it out", async (start) => {
    const [one, other] = await Promise.all([start(), start()]);
    one.send("lease");
    await one.answer("leased");
    other.send("wait go", "add 1");
    await other.answer("waiting");
    one.send("flag go");
    assert.equal(await other.answer("woken by"), `${one.pid}`);
    one.send("release 41");
    assert.equal(await other.answer("added"), "42");
  });

  test("a process that starts during a change waits for it", async (start) => {
    const one = await start();
    one.send("slow");
    await one.answer("changing");
    const other = await start();
    other.send("add 1");
    await sleep(300);
    one.signal("SIGUSR2");
    assert.deepEqual([await other.answer("added"), one.all("changing").length], ["101", 1]);
  });

  test("a key is taken over from a process that dies in a change", async (start) => {
    const [one, other] = await Promise.all([start(), start()]);
    one.send("add 1", "hang");
    await one.answer("changing");
    await one.end("SIGKILL");
    other.send("add 1");
    assert.equal(await other.answer("added"), "2");
  });

  test("a process that is paused in a change does not overwrite what came after", async (start) => {
    const [one, other] = await Promise.all([start(), start()]);
    one.send("add 1", "stall");
    await one.answer("changing");
    other.send("add 1");
    assert.equal(await other.answer("added"), "2");
    one.signal("SIGCONT");
    assert.equal(await one.answer("changed"), "102");
  });

  test("no second of a cron line has two turns", async (start) => {
    const all = await Promise.all([start(), start(), start()]);
    for (const one of all) one.send("cron");
    const seconds = await eventually(() => all.flatMap((one) => one.all("turn").map(Number)), (it) => it.length >= 6);
    assert.equal(new Set(seconds).size, seconds.length);
  });
}
