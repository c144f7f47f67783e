import assert from "node:assert/strict";
import { copyFileSync, existsSync, readFileSync } from "node:fs";
import { dirname } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { format } from "node:util";
import { cli } from "@tidewell/core/cli";
import { sqlite } from "@tidewell/core/store/sqlite";
import { freshSqlite } from "../store/sqlite_fixtures.ts";
import { Child, denoRun } from "../support/child.ts";
import { eventually } from "../support/harness.ts";
import { freshPostgres, hasPostgres } from "../support/postgres.ts";
import { find } from "../support/programs.ts";
import { fillShop, NASTY, openShop, STORES } from "./shop.ts";

const MAIN = import.meta.resolve("@tidewell/core/cli");

/** Runs a command in this process, and returns its exit code and all that it printed. */
async function run(...args: string[]): Promise<string> {
  const { log, error } = console;
  const lines: string[] = [];
  console.log = console.error = (...parts) => void lines.push(format(...parts));
  const code = await cli(args).finally(() => Object.assign(console, { log, error }));
  return `${code} ${lines.join("\n")}`;
}

for (const [kind, ignore, fresh] of STORES) {
  Deno.test(`${kind}: the command line finds events, and prints no control character`, { ignore }, async () => {
    await using made = await fresh();
    await using shop = await openShop(made.store);
    await fillShop(shop.env);
    const at = (...args: string[]) => run(...args, "--store", made.place);
    const json = async (...args: string[]) => JSON.parse((await at(...args, "--json")).slice(2));

    await eventually(async () =>
      /^calls +1 +2 +0 .* 2 at the limit of 1 in 3600 s for "acme"$/m.test(await at("cells"))
    );
    assert.match(await at("cells"), /^mail +1 +0 +0 +1 +1 +0 +4 +2\norphan +0 +1 .* no worker$/m);
    const ids = async (...args: string[]) =>
      (await json("events", "mail", ...args)).events.map((it: { id: string }) => it.id);
    assert.deepEqual(await ids("--state", "dead", "--topic", "receipt"), ["receipt-1", "receipt-2", "receipt-3"]);
    assert.deepEqual(await ids("--key", "dee"), ["again"]);
    const { next } = await json("events", "mail", "--limit", "2");
    assert.deepEqual(await ids("--after", String(next), "--limit", "2"), ["receipt-2", "receipt-3"]);

    assert.match(
      await at("show", "mail", "again"),
      /retrying[^]*^Due +2[^]*^Caused by +Error: The certificate.*\n +at /m,
    );
    assert.match(
      await at("show", "checkout", "order-17"),
      /^Waits for +the message "approval"[^]*^charge +step +done/m,
    );
    const [unnamed] = await ids("--state", "scheduled");
    assert.equal((await json("show", "mail", unnamed)).payload.to, "ada");
    assert.equal((await json("show", "mail", "odd")).topic, NASTY);
    for (
      const args of [["events", "mail"], ["show", "mail", "odd"], ["show", "mail", "receipt-1", "--json"], [NASTY]]
    ) {
      assert.doesNotMatch((await at(...args)).replaceAll("\n", ""), /[\p{Cc}\u202e]/u);
    }
    assert.match(await at("show", "mail", "nobody"), /^1 tidewell: "mail" has no event "nobody"/);
    assert.match(await at("emit", "male", "x"), /^1 tidewell: The store has no cell "male"/);
  });

  Deno.test(`${kind}: the command line acts on a running service from another process`, { ignore }, async () => {
    await using made = await fresh();
    await using shop = await openShop(made.store);
    const { env, mail } = shop;
    await fillShop(env);
    mail.isDown = false;
    const at = (...args: string[]) => run(...args, "--store", made.place);
    const apart = async (...args: string[]) => {
      await using child = new Child(denoRun(MAIN, ...args), { env: { DATABASE_URL: made.place } });
      return `${await child.ended} ${child.log}`;
    };

    assert.equal(await at("pause", "mail"), '0 Paused "mail"');
    assert.equal(await apart("emit", "mail", "welcome", '{"to":"eve"}', "--id", "typed"), "0 typed");
    assert.match(await at("emit", "mail", "welcome", "{}", "--id", "typed"), /^0 .*nothing was added/);
    assert.equal((await env.getEvent("mail", "typed"))!.state, "waiting");
    await at("resume", "mail");
    assert.equal(await at("retry", "mail", "receipt-2", "again"), "0 Sent 1 dead letter again\nRan 1 event now");
    await eventually(() => ["typed", "receipt-2", "again"].every((id) => mail.sent.includes(id)));

    assert.match(await at("cancel", "mail", "hello"), /^1 Cancelled 0 events\ntidewell: "hello" is done/);
    assert.equal(await at("cancel", "checkout", "order-17"), "0 Cancelled 1 event");
    await eventually(async () => (await env.getEvent("checkout", "order-17"))!.steps![0].state === "undone");
    assert.equal(
      await apart("drop", "mail", "--all"),
      "1 tidewell: This would drop 3 dead letters. Add --yes to go ahead",
    );
    assert.equal(await at("drop", "mail", "odd"), "0 Dropped 1 dead letter");
    assert.equal(await at("drop", "mail", "--all", "--yes"), "0 Dropped 2 dead letters");
  });
}

Deno.test("SQLite: what SQL has emitted is counted, found and cancelled without a worker", async () => {
  await using made = await freshSqlite();
  await (await openShop(made.store))[Symbol.asyncDispose]();
  const database = new DatabaseSync(made.path);
  database.exec(`WITH RECURSIVE n (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM n WHERE n < 1500)
    INSERT INTO tidewell_emit (cell, topic, id) SELECT 'mail', 'welcome', 'n' || n FROM n`);
  database.close();
  assert.equal(await run("cancel", "mail", "n1500", "--store", made.path), "0 Cancelled 1 event");
  assert.match(await run("cells", "--store", made.path), /^mail +0 +1499 /m);
});

Deno.test("a wrong command says what is wrong, and shows no password", async () => {
  const url = "postgres://app:hunter2@127.0.0.1:1/shop";
  const cases: Array<[string[], RegExp]> = [
    [["--help"], /^0 tidewell finds/],
    [[], /^2 tidewell: A command is missing/],
    [[url], /^2 .*is no command/],
    [["show", "mail"], /^2 .*tidewell show CELL ID/],
    [["drop", "mail", "a", "--all"], /^2 .*tidewell drop CELL --all/],
    [["cells", "--state", "dead"], /^2 .*cells has no option --state/],
    [["cells", `--stor=${url}`], /^2 .*--stor/],
    [["cells", "--store", url.replace("postgres", "mysql")], /^2 .*a SQLite file or a postgres/],
  ];
  for (const [args, expected] of cases) {
    const printed = await run(...args);
    assert.match(printed, expected);
    assert.doesNotMatch(printed, /hunter2/);
  }
});

Deno.test("SQLite: the command line neither makes nor migrates a store, and its backup opens", async () => {
  await using made = await freshSqlite();
  assert.match(await run("cells", "--store", made.path), /^1 .*does not exist/);
  assert.deepEqual([...Deno.readDirSync(made.folder)], []);
  const [old, sample] = [`${made.folder}/old.db`, new URL("../store/samples/v1.db", import.meta.url)];
  copyFileSync(sample, old);
  assert.match(await run("cells", "--store", old), /^1 .*is of an earlier release/);
  assert.deepEqual([readFileSync(old), existsSync(`${old}-lock`)], [readFileSync(sample), false]);

  await using shop = await openShop(made.store);
  await fillShop(shop.env);
  const copy = `${made.folder}/copy.db`;
  assert.match(await run("backup", copy, "--store", made.path), /^0 Copied/);
  assert.match(await run("backup", copy, "--store", made.path), /^1 .*exists/);
  await using restored = await openShop(sqlite(copy));
  assert.equal((await restored.env.listDeadLetters("mail")).length, 4);
});

Deno.test("PostgreSQL: the command line makes no store, and its backup opens", { ignore: !hasPostgres }, async () => {
  await using made = await freshPostgres();
  await using scratch = await freshSqlite();
  assert.match(await run("cells", "--store", made.url), /^1 .*does not exist/);
  assert.equal(await made.sql(`SELECT count(*) FROM pg_namespace WHERE nspname = '${made.schema}'`), "0");
  {
    await using shop = await openShop(made.store);
    await fillShop(shop.env);
  }
  const copy = `${scratch.folder}/copy.sql`;
  const env = { PATH: dirname(find("pg_dump")!), DATABASE_URL: made.url };
  await using child = new Child(denoRun(MAIN, "backup", copy), { env });
  assert.equal(await child.ended, 0, child.log);
  await made.sql(`DROP SCHEMA ${made.schema} CASCADE`);
  await made.sql(`\\i ${copy}`);
  await using restored = await openShop(made.store);
  assert.equal((await restored.env.listDeadLetters("mail")).length, 4);
});

Deno.test("SQLite: `inspect` serves a store, and does not keep a worker from taking a killed one's place", async () => {
  await using made = await freshSqlite();
  const service = `${made.folder}/service.ts`;
  const imports = `import { openShop } from "${import.meta.resolve("./shop.ts")}"; import { sqlite } from "${
    import.meta.resolve("@tidewell/core/store/sqlite")
  }";`;
  Deno.writeTextFileSync(
    service,
    `${imports} await openShop(sqlite(Deno.args[0])); console.log("up"); setInterval(() => {}, 99);`,
  );
  const config = new URL("../../deno.json", import.meta.url).pathname;
  await using killed = new Child([Deno.execPath(), "run", "-A", "--config", config, service, made.path]);
  await killed.says(/^up$/);
  await killed.end("SIGKILL");

  await using child = new Child(denoRun(MAIN, "inspect", "--store", made.path));
  const [url] = await child.says(/http\S+/);
  const workers = async () =>
    (await (await fetch(url.replace("?", "snapshot.json?"))).json()).stores[0].cells[0].workers;
  assert.deepEqual(await workers(), []);
  await using _next = await openShop(made.store);
  await eventually(async () => (await workers())[0]?.process === `process ${Deno.pid}`);
  assert.equal(await child.end("SIGTERM"), 0, child.log);
  assert(existsSync(made.path));
});
