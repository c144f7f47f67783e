import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { setTimeout as pause } from "node:timers/promises";
import { CellInit, Cells, MailboxFull, StoreFailed, StoreLocked, UnknownVersion } from "@tidewell/core/promises";
import { sqlite } from "@tidewell/core/store/sqlite";
import { rejection } from "../../promises/fixtures.ts";
import { freshSqlite } from "../../store/sqlite_fixtures.ts";
import { Child, denoRun } from "../../support/child.ts";
import { diskIn } from "../../support/disk.ts";
import { has } from "../../support/programs.ts";
import { sized } from "../../support/size.ts";

const ignore = { process() {} };

/** Starts the service. `wrapper` is a command that runs the rest. */
const startService = (path: string, situation: string, wrapper: string[] = []) =>
  new Child([...wrapper, ...denoRun(import.meta.resolve("./fault_service.ts"), path, situation)]);

/** Runs the service to a clean end, and returns its lines. */
async function runService(...parts: Parameters<typeof startService>) {
  const child = startService(...parts);
  assert.equal(await child.ended, 0, child.log);
  return child.lines;
}

/** Returns how many events are scheduled in a file. */
async function scheduledIn(path: string) {
  await using env = await Cells.environment();
  await env.startCell("work", ignore, { store: sqlite(path) });
  return (await env.snapshot()).cells[0].scheduled;
}

async function fill(path: string, count: number) {
  await using env = await Cells.environment();
  const cell = await env.startCell("work", ignore, { store: sqlite(path) });
  await Promise.all(Array.from({ length: count }, () => env.emit(cell, "n", "x".repeat(500), { delay: "1 hour" })));
}

/** Asserts that a start fails for this cause, and leaves the file as it was. */
async function assertRefused(path: string, type: new (...parts: never[]) => Error, words: RegExp) {
  const before = await Deno.readFile(path);
  const { cause, message } = await rejection(CellInit, scheduledIn(path));
  assert(cause instanceof type, message);
  assert.match(message, words);
  assert.deepEqual(await Deno.readFile(path), before);
}

Deno.test(
  "a power cut loses no event that was confirmed, whatever a checkpoint is doing",
  { ignore: !has("cc") },
  async () => {
    await using fresh = await freshSqlite();
    const env = diskIn(fresh.folder, { syncMillis: 2, file: fresh.path });
    // The log is copied into the file about every 300 events.
    for (const count of sized([1, 330, 700], Array.from({ length: 40 }, (_, n) => 1 + 23 * n))) {
      await using child = new Child(denoRun(import.meta.resolve("./fault_service.ts"), fresh.path, "emit"), { env });
      await child.until(() => child.lines.length >= count);
      await child.end("SIGKILL");
      for (const end of ["", "-wal"]) await Deno.rename(`${fresh.path}${end}.synced`, `${fresh.path}${end}`);
      await Deno.remove(`${fresh.path}-shm`);

      const database = new DatabaseSync(fresh.path);
      const stored = new Set(
        database.prepare("SELECT id FROM tidewell_events").all().map(({ id }) => `confirmed ${id}`),
      );
      assert.equal(database.prepare("PRAGMA integrity_check").get()!.integrity_check, "ok");
      database.close();
      assert.deepEqual(child.lines.filter((line) => !stored.has(line)), []);
      await Deno.remove(fresh.path);
    }
  },
);

Deno.test("a request counts once, though the sync of its state has failed", { ignore: !has("cc") }, async () => {
  await using fresh = await freshSqlite();
  const env = diskIn(fresh.folder, { failsEvery: 13 });
  await using child = new Child(denoRun(import.meta.resolve("./fault_service.ts"), fresh.path, "count"), { env });
  assert.equal(await child.ended, 0, child.log);
  assert.match(child.log, /wait for their store/);
  const counts = [...child.lines, ...await runService(fresh.path, "count")].filter((line) => line.startsWith("count"));
  assert.deepEqual(counts, Array.from({ length: 80 }, (_, n) => `count ${n + 1}`));
});

Deno.test("a file that cannot grow refuses events by name, and keeps all that were confirmed", async () => {
  await using fresh = await freshSqlite();
  const limited = ["bash", "-c", `trap "" XFSZ; ulimit -f 1000; exec "$@"`, "bash"];
  const lines = await runService(fresh.path, "fill", limited);
  const confirmed = lines.filter((line) => line.startsWith("confirmed")).length;
  assert(confirmed > 10);
  assert.match(lines.find((line) => line.startsWith("refused"))!, /StoreFailed.*store\.db.*disk (is|may be) full/);
  assert.match(lines.find((line) => line.startsWith("shown"))!, /full/);
  assert.equal(await scheduledIn(fresh.path), confirmed);
});

Deno.test(
  "once there is room again, a stop stores what cells emit as they end",
  { ignore: !has("prlimit") },
  async () => {
    await using fresh = await freshSqlite();
    const ignoring = ["bash", "-c", `trap "" XFSZ; exec "$@"`, "bash"];
    const lines = await runService(fresh.path, "recover", ignoring);
    assert(lines.includes("refused StoreFailed"), lines.join());
    await using env = await Cells.environment();
    const topics: string[] = [];
    await env.startCell("work", { process: ({ topic }) => void topics.push(topic) }, { store: fresh.store });
    await env.drain();
    assert.deepEqual(topics, ["farewell"]);
  },
);

Deno.test("a file that is no database is refused and left as it is", async () => {
  await using fresh = await freshSqlite();
  await Deno.writeTextFile(fresh.path, "name,total\n".repeat(1000));
  await assertRefused(fresh.path, StoreFailed, /store\.db" is not a SQLite database/);
});

Deno.test("a store shares a file with the program's own tables, and waits for their locks", async () => {
  await using fresh = await freshSqlite();
  const own = new DatabaseSync(fresh.path);
  own.exec("CREATE TABLE events (name); PRAGMA user_version = 7");
  await using env = await Cells.environment();
  await env.startCell("work", ignore, { store: fresh.store });
  own.exec("BEGIN IMMEDIATE; INSERT INTO events VALUES ('mine')");
  setTimeout(() => own.exec("COMMIT"), 200);
  await env.emit("work", "n", 0, { delay: "1 hour" });
  const sql =
    "SELECT name, (SELECT count(*) FROM tidewell_events) AS ours, user_version FROM events, pragma_user_version";
  assert.deepEqual({ ...own.prepare(sql).get() }, { name: "mine", ours: 1, user_version: 7 });
  own.close();
});

Deno.test("no emit is confirmed into a file that has been removed or replaced", async () => {
  for (const [isReplaced, quiet] of [[false, 0], [true, 0], [false, 100], [true, 100]] as const) {
    await using fresh = await freshSqlite();
    await using env = await Cells.environment();
    await env.emit(await env.startCell("work", ignore, { store: fresh.store }), "n");
    // A folder that has been quiet for a while is checked in another way.
    await pause(quiet);
    await env.emit("work", "n");
    await env.drain();
    await Deno.remove(fresh.path);
    if (isReplaced) await Deno.writeTextFile(fresh.path, "");
    await assert.rejects(env.emit("work", "n"), { name: "StoreFailed", message: /removed or replaced/ });
  }
});

Deno.test("what is confirmed outlives a kill, after a viewer has removed the log", async () => {
  await using fresh = await freshSqlite();
  await using child = startService(fresh.path, "copy");
  await child.says(/^ready$/);
  const viewer = new DatabaseSync(fresh.path);
  viewer.exec("SELECT 1 FROM sqlite_schema");
  viewer.close();
  child.send("go on");
  await child.says(/^confirmed$/);
  await child.end("SIGKILL");
  assert.equal(await scheduledIn(fresh.path), 2);
});

Deno.test("a file that is cut off is refused, wherever the cut is", async () => {
  await using fresh = await freshSqlite();
  await fill(fresh.path, 500);
  const whole = await Deno.readFile(fresh.path);
  for (const length of [whole.length - 1, whole.length - 4096, whole.length >> 1, 8192, 100, 10]) {
    await Deno.writeFile(fresh.path, whole.subarray(0, length));
    await assertRefused(fresh.path, StoreFailed, /cut off|not a SQLite database/);
  }
  await Deno.writeFile(fresh.path, whole);
  assert.equal(await scheduledIn(fresh.path), 500);
});

Deno.test("a newer format is refused, and left as it is", async () => {
  await using fresh = await freshSqlite();
  await fill(fresh.path, 1);
  const database = new DatabaseSync(fresh.path);
  database.exec("UPDATE tidewell_format SET version = 3");
  database.close();
  await assertRefused(fresh.path, UnknownVersion, /format version 3/);
});

Deno.test("a second process may run other cells, and the same one only after the first has died", async () => {
  await using fresh = await freshSqlite();
  await using first = startService(fresh.path, "hold");
  await first.says(/^ready$/);
  await assertRefused(fresh.path, StoreLocked, new RegExp(`in use by process ${first.pid}`));
  await using env = await Cells.environment();
  await env.emit(await env.startCell("another", ignore, { store: fresh.store }), "n");
  await first.end("SIGKILL");
  assert.equal(await scheduledIn(fresh.path), 1);
});

Deno.test("an event that kills the process uses up its attempts, and its neighbours keep theirs", async () => {
  await using fresh = await freshSqlite();
  const lines = [];
  let kills = 0;
  for (let situation = "poison";; situation = "go on") {
    const child = startService(fresh.path, situation);
    const ending = await child.ended;
    lines.push(...child.lines);
    if (ending === 0) break;
    kills++;
    assert(kills < 10, child.log);
  }
  assert.equal(kills, 5);
  assert.deepEqual(lines.filter((line) => line.startsWith("dead")), [
    "dead 20 5 Error: Its process died or hung 5 times while this event was running",
  ]);
  assert.equal(new Set(lines.filter((line) => line.startsWith("attempt")).map((line) => line.split(" ")[1])).size, 40);
});

Deno.test("at maxBytes a sender is refused or waits, and goes on when there is room", async () => {
  await using fresh = await freshSqlite();
  await using env = await Cells.environment();
  const gate = Promise.withResolvers<void>();
  const options = { store: fresh.store, maxBytes: 1000 };
  const refusing = await env.startCell("refusing", { process: () => gate.promise }, { ...options, overflow: "refuse" });
  const waiting = await env.startCell("waiting", { process: () => gate.promise }, options);
  for (const cell of [refusing, waiting]) await env.emit(cell, "n", "x".repeat(1000));
  assert.match((await rejection(MailboxFull, env.emit(refusing, "n"))).message, /maxBytes/);
  const late = env.emit(waiting, "n");
  assert.equal((await env.snapshot()).cells[1].pending, 1);
  gate.resolve();
  await late;
  await env.drain();
  assert.equal((await env.snapshot()).cells[1].processed, 2);
});

Deno.test("a file under steady load stops growing", async () => {
  await using fresh = await freshSqlite();
  const sizes = [];
  for (let round = 0; round < 4; round++) {
    {
      await using env = await Cells.environment();
      const cell = await env.startCell("work", ignore, { store: fresh.store, rememberIds: { count: 500 } });
      await Promise.all(Array.from({ length: 50 }, async () => {
        for (let n = 0; n < sized(30, 60); n++) await env.emit(cell, "n", "x".repeat(200), { id: crypto.randomUUID() });
      }));
      await env.drain();
    }
    sizes.push((await Deno.stat(fresh.path)).size);
  }
  assert(sizes[3] <= 1.2 * sizes[1], `the file grew: ${sizes}`);
});

for (const entry of ["main", "main that waits", "runMain"]) {
  Deno.test(`under ${entry}, a backlog waits for the program's start and no longer`, async () => {
    await using fresh = await freshSqlite();
    {
      await using env = await Cells.environment();
      await env.emit(await env.connect("work", { store: fresh.store }), "left");
    }
    await using child = new Child(denoRun(import.meta.resolve("./start_service.ts"), fresh.path, entry));
    await child.says(/^got left$/);
    assert.deepEqual(child.errors, []);
  });
}
