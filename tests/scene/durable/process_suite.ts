// What scenes and cron lines do across real processes, which are killed and paused.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { eventually } from "../../support/harness.ts";

/** A new store, as a path or a URL. */
type FreshPlace = () => Promise<({ path: string } | { url: string }) & AsyncDisposable>;

const PROGRAM = fileURLToPath(new URL("process.ts", import.meta.url));

async function startProcess(place: string) {
  const child = spawn(Deno.execPath(), ["run", "-A", PROGRAM, place], { stdio: ["pipe", "pipe", "inherit"] });
  const closed = once(child, "close");
  const lines: string[] = [];
  createInterface(child.stdout).on("line", (line) => lines.push(line));
  /** What follows `start` in each line that begins with it. */
  const all = (start: string) =>
    lines.filter((line) => line.startsWith(start)).map((line) => line.slice(start.length).trim());
  const says = async (start: string, times = 1) =>
    (await eventually(() => all(start), (it) => it.length >= times)).at(-1);
  const kill = async () => {
    if (child.exitCode === null && child.signalCode === null) child.kill("SIGKILL");
    await closed;
    child.stdin.destroy();
  };
  await says("ready");
  const tell = (...commands: string[]) => child.stdin.write(commands.map((it) => `${it}\n`).join(""));
  return { pid: child.pid!, all, says, tell, kill, closed, [Symbol.asyncDispose]: kill };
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
    first.tell("add 1000000");
    await first.says("added", 50);
    await first.kill();
    const confirmed = Number(first.all("added").at(-1));
    const second = await start();
    second.tell("fetch n");
    assert([confirmed, confirmed + 1].includes(Number(await second.says("fetched"))));
  });

  test("the next process calls onEnd for one that died in it", async (start) => {
    const first = await start();
    first.tell("add 3", "flag fatal", "stop");
    await first.closed;
    assert.deepEqual(first.all("ended"), ["3"]);
    assert.equal(await (await start()).says("ended"), "3");
  });
}

/** Processes side by side. */
export function sharingSuite(kind: string, fresh: FreshPlace, ignore = false) {
  const test = tester(kind, fresh, ignore);

  test("three that update one prop lose no update", async (start) => {
    const all = await Promise.all([start(), start(), start()]);
    for (const one of all) one.tell("add 100");
    await Promise.all(all.map((one) => one.says("added", 100)));
    const counts = all.flatMap((one) => one.all("added").map(Number)).sort((a, b) => a - b);
    assert.deepEqual(counts, Array.from({ length: 300 }, (_, at) => at + 1));
  });

  test("a flag wakes another process, and a lease keeps it out", async (start) => {
    const [one, other] = await Promise.all([start(), start()]);
    one.tell("lease");
    await one.says("leased");
    other.tell("wait go", "add 1");
    await other.says("waiting");
    one.tell("flag go");
    assert.equal(await other.says("woken by"), `${one.pid}`);
    one.tell("release 41");
    assert.equal(await other.says("added"), "42");
  });

  test("a key is taken over from a process that dies in a change", async (start) => {
    const [one, other] = await Promise.all([start(), start()]);
    one.tell("add 1", "hang");
    await one.says("changing");
    await one.kill();
    other.tell("add 1");
    assert.equal(await other.says("added"), "2");
  });

  test("a process that is paused in a change does not overwrite what came after", async (start) => {
    const [one, other] = await Promise.all([start(), start()]);
    one.tell("add 1", "stall");
    await one.says("changing");
    other.tell("add 1");
    assert.equal(await other.says("added"), "2");
    Deno.kill(one.pid, "SIGCONT");
    assert.equal(await one.says("changed"), "102");
  });

  test("no second of a cron line has two turns", async (start) => {
    const all = await Promise.all([start(), start(), start()]);
    for (const one of all) one.tell("cron");
    const seconds = await eventually(() => all.flatMap((one) => one.all("turn").map(Number)), (it) => it.length >= 6);
    assert.equal(new Set(seconds).size, seconds.length);
  });
}
