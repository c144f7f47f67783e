// Senders that run nothing: `connect`, the user's own transaction, and plain SQL.
import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { setTimeout as sleep } from "node:timers/promises";
import { sql } from "drizzle-orm";
import { drizzle } from "drizzle-orm/node-postgres";
import pg from "pg";
import postgresJs from "postgres";
import { Behaviors, Cells, type Store, type Untyped } from "@tidewell/core/promises";
import { freshSqlite } from "../../store/sqlite_fixtures.ts";
import { Child, denoRun } from "../../support/child.ts";
import { eventually } from "../../support/harness.ts";
import { freshPostgres, hasPostgres } from "../../support/postgres.ts";
import { adder, byKey, numbers, quietly, range } from "../durable/fixtures.ts";

type Transaction = (sql: string, params: Array<string | null>) => unknown;

/** A user's own connection. `inTransaction` commits if its work says so. */
interface Connection extends AsyncDisposable {
  inTransaction(work: (transaction: Transaction) => Promise<boolean>): Promise<unknown>;
}

const withoutSchema = (url: string) => url.replace(/\?.*/, "");

const DRIVERS: Record<string, (place: string) => Promise<Connection>> = {
  async pg(url) {
    const client = new pg.Client(withoutSchema(url));
    await client.connect();
    return {
      async inTransaction(work) {
        await client.query("BEGIN");
        await client.query(await work((text, params) => client.query(text, params)) ? "COMMIT" : "ROLLBACK");
      },
      [Symbol.asyncDispose]: () => client.end(),
    };
  },
  postgres(url) {
    const client = postgresJs(withoutSchema(url));
    return Promise.resolve({
      inTransaction: (work) =>
        client.begin(async (tx) => {
          if (!await work((text, params) => tx.unsafe(text, params))) await tx`ROLLBACK AND CHAIN`;
        }),
      [Symbol.asyncDispose]: () => client.end(),
    });
  },
  drizzle(url) {
    const db = drizzle(withoutSchema(url));
    return Promise.resolve({
      inTransaction: (work) =>
        db.transaction(async (tx) => {
          const transaction: Transaction = (text, params) =>
            tx.execute(
              sql.join(text.split(/\$(\d+)/).map((part, at) => at % 2 ? sql`${params[+part - 1]}` : sql.raw(part))),
            );
          if (!await work(transaction)) await tx.execute(sql`ROLLBACK AND CHAIN`);
        }),
      [Symbol.asyncDispose]: () => db.$client.end(),
    });
  },
  "node:sqlite"(path) {
    const db = new DatabaseSync(path);
    db.exec("PRAGMA busy_timeout = 5000");
    return Promise.resolve({
      async inTransaction(work) {
        db.exec("BEGIN IMMEDIATE");
        db.exec(await work((text, params) => db.prepare(text).run(...params)) ? "COMMIT" : "ROLLBACK");
      },
      [Symbol.asyncDispose]: () => Promise.resolve(db.close()),
    });
  },
};

/** `emit` runs the documented SQL, with values as SQL. */
async function fresh(isFile: boolean) {
  if (!isFile) {
    // No test here may get by through the poll that renews a lease.
    const made = await freshPostgres({ lease: "1 hour" });
    const emit = (values: Record<string, string>) =>
      made.sql(
        `SET search_path = public; SELECT ${made.schema}.emit(${Object.entries(values).map((it) => it.join(" => "))})`,
      );
    return { ...made, place: made.url, emit };
  }
  const made = await freshSqlite();
  async function emit(values: Record<string, string>) {
    await using connection = await DRIVERS["node:sqlite"](made.path);
    await connection.inTransaction((run) => {
      run(`INSERT INTO tidewell_emit (${Object.keys(values)}) VALUES (${Object.values(values)})`, []);
      return Promise.resolve(true);
    });
  }
  return { ...made, place: made.path, emit };
}

async function startWorker(store: Store, seen: unknown[], options = {}) {
  const env = await quietly();
  await env.startCell("mail", { process: (event) => void seen.push(event.payload) }, { store, ...options });
  return env;
}

for (const [name, connect] of Object.entries(DRIVERS)) {
  const isFile = name === "node:sqlite";
  Deno.test(
    `${name}: an event exists exactly if its transaction commits`,
    { ignore: !isFile && !hasPostgres },
    async () => {
      await using made = await fresh(isFile);
      const seen: unknown[] = [];
      await using _worker = await startWorker(made.store, seen);
      await using web = await Cells.environment();
      const mail = await web.connect("mail", { store: made.store });
      await using connection = await connect(made.place);
      const odd = { text: `' " $1 ? \\ \0 🦀`, at: new Date(0) };
      for (const [payload, commits] of [["undone", false], [odd, true], ["repeat", true]] as const) {
        await connection.inTransaction(async (transaction) => {
          await web.emit(mail, "send", payload, { id: "one", priority: 2, transaction });
          if (!isFile && !commits) await web.request(mail, "send", "beside", { timeout: 100 }).catch(() => {});
          return commits;
        });
        if (payload === odd) await eventually(() => seen.at(-1) !== "beside" && seen.length > 0);
      }
      await web.emit(mail, "send", "last", { id: "last" });
      await web.resultOf(mail, "last");
      assert.deepEqual(seen, [...isFile ? [] : ["beside"], odd, "last"]);
    },
  );
}

for (const isFile of [true, false]) {
  const test = (name: string, body: (made: Awaited<ReturnType<typeof fresh>>) => Promise<void>) =>
    Deno.test(`${isFile ? "sqlite" : "postgres"}: ${name}`, { ignore: !isFile && !hasPostgres }, async () => {
      await using made = await fresh(isFile);
      await body(made);
    });

  test("a client runs nothing, and its events keep their order until a worker in another process comes", async (made) => {
    await using web = await Cells.environment();
    const sums = await web.connect("sums", { store: made.store });
    const relay = await web.startCell("relay", Behaviors.broadcaster(), { subscribers: [sums] });
    await web.emitAll(sums, range(700).map((n) => ({ topic: "add", payload: { key: n % 3, n } })));
    await web.emit(relay, "add", { key: 0, n: 700 });
    await web.drain();
    assert.equal((await web.snapshot()).cells[0].stored!.events, 701);
    await using _worker = new Child(denoRun(import.meta.resolve("./worker.ts"), made.place));
    const list = await web.request(sums, "list?", { key: 0 }, { timeout: "1 minute" });
    assert.deepEqual(list, [...range(700).filter((n) => n % 3 === 0), 700]);
    assert.deepEqual([await web.stateOf(sums, 0), await web.request(sums, "list?", { key: 0 }, { id: "a" })], [
      list,
      list,
    ]);
  });

  test("a client pauses a cell, sees its job run and cancels that, and the pause outlasts a restart", async ({ store }) => {
    const signals: AbortSignal[] = [];
    async function start() {
      const env = await quietly();
      await env.startCell("jobs", { process: (_, { signal }) => new Promise(() => signals.push(signal)) }, { store });
      return env;
    }
    await using web = await Cells.environment();
    await web.connect("jobs", { store });
    {
      await using _ = await start();
      await web.pause("jobs");
      await web.emit("jobs", "n", 0, { id: "a" });
    }
    await using _ = await start();
    await sleep(400);
    assert.deepEqual([signals.length, await web.fateOf("jobs", "a")], [0, "waiting"]);
    await web.resume("jobs");
    await eventually(() => signals.length === 1);
    assert.deepEqual([await web.fateOf("jobs", "a"), await web.cancel("jobs", { ids: ["a"] })], ["running", 1]);
    await eventually(() => signals[0].aborted);
  });

  test("plain SQL emits, and a row that cannot run is a dead letter that holds up no other", async ({ store, emit }) => {
    await using env = await quietly();
    await env.startCell("sums", Behaviors.keyed(byKey, adder), { store });
    const add = (payload: string, more = {}) =>
      emit({ cell: "'sums'", topic: "'add'", payload: `'${payload}'`, ...more });
    await add('{"n": 100}', { id: "'no key'" });
    await (isFile ? add("{oops") : assert.rejects(add("{oops"), /json/));
    await add('{"key": "é", "n": 1, "$": "date"}', { id: "'é\"'", priority: "3" });
    await add('{"key": "é", "n": 1}', { id: "'é\"'" });
    await add('{"key": "é", "n": 2}');
    await add('{"key": "é", "n": 4}', { id: "'later'", at: "'2999-01-01 00:00:00Z'" });
    await assert.rejects(emit({ cell: "'sums'", topic: "''" }), /needs a cell and a topic/);
    await assert.rejects(add("1", { id: "''" }), /1 to 256 characters/);
    await eventually(async () => await env.stateOf("sums", "é") === 3);
    const { payload, priority } = (await env.getEvent("sums", 'é"'))!;
    assert.deepEqual([payload.$, priority, (await env.getEvent("sums", "later"))!.dueAt], [
      "date",
      3,
      Date.UTC(2999, 0),
    ]);
    const reasons = (await env.listDeadLetters("sums")).map(({ reason }: Untyped) => reason.name);
    assert.deepEqual(reasons, ["InvalidOption", ...isFile ? ["CannotDecode"] : []]);
  });

  test("a client's purge finds what waits and what is scheduled, once a worker knows their keys", async ({ store }) => {
    await using web = await Cells.environment();
    await web.connect("mail", { store });
    await web.pause("mail");
    for (const delay of [0, 60_000]) for (const key of ["a", "b"]) await web.emit("mail", "send", { key }, { delay });
    await assert.rejects(web.purge("mail", { key: "a" }), /before a worker has given them their keys/);
    await using _ = await startWorker(store, [], { key: byKey });
    await eventually(async () => (await web.listEvents("mail")).some(({ key }) => key));
    assert.equal(await web.purge("mail", { key: "a" }), 2);
    assert.deepEqual((await web.listEvents("mail")).map(({ key, state }) => `${key} ${state}`), [
      "b waiting",
      "b scheduled",
    ]);
  });

  test("a limit keeps its count when others change, and its backlog goes on when it is lifted", async ({ store }) => {
    const seen: unknown[] = [];
    const hourly = { rate: 3, per: "1 hour" };
    for (const limits of [[hourly], [{ concurrency: 50 }, hourly]]) {
      await using env = await startWorker(store, seen, { limits });
      await env.emitAll("mail", numbers(400));
      await eventually(() => seen.length >= 3);
      await sleep(300);
    }
    assert.equal(seen.length, 3);
    await using env = await startWorker(store, seen);
    await env.drain();
    assert.equal(seen.length, 800);
  });

  test("a client waits at its bound, and goes on as a worker makes room", async ({ store }) => {
    await using web = await Cells.environment();
    await web.connect("mail", { store, capacity: 5 });
    const sending = web.emitAll("mail", numbers(40));
    await sleep(50);
    const seen: unknown[] = [];
    await using _ = await startWorker(store, seen);
    await sending;
    await eventually(() => seen.length === 40);
    assert.deepEqual(seen, range(40));
  });
}
