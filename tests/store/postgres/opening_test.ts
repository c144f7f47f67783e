import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { postgres } from "@tidewell/core/store/postgres";
import type { Store } from "../../../store/mod.ts";
import { eventually } from "../../support/harness.ts";
import { freshPostgres, giveToServer, hasPostgres, ownPostgres, Postgres } from "../../support/postgres.ts";
import { has } from "../../support/programs.ts";
import { connect, event, workerOf } from "../worker.ts";
import { test } from "./fixtures.ts";

async function refuses(store: Store, _tag: string, message: RegExp) {
  await assert.rejects(connect(store), (error: Error & { _tag: string }) => {
    assert.match(error.message, message);
    assert.doesNotMatch(error.message, /secret/);
    return error._tag === _tag;
  });
}

test("a start that cannot work names its cause, and writes nothing", async () => {
  await using made = await ownPostgres({ pooled: true });
  const { server } = made;
  const { url } = server;
  await server.sql("CREATE DATABASE latin TEMPLATE template0 ENCODING 'LATIN1'");
  await server.sql(`CREATE ROLE guest LOGIN PASSWORD 'secret'; CREATE ROLE strict LOGIN PASSWORD 'secret';
    ALTER ROLE strict SET default_transaction_isolation = serializable; CREATE TABLE orders ()`);
  for (const at of [url, made.url]) {
    await refuses(postgres(at.replace("secret", "secret2")), "StoreFailed", /refused the login/);
    await refuses(postgres(`${at}2`), "StoreFailed", /database that does not exist/);
  }
  await refuses(postgres(url.replace(/postgres$/, "latin")), "StoreFailed", /UTF8, not LATIN1/);
  await refuses(postgres(url.replace("app", "guest")), "StoreFailed", /role that may create its schema/);
  await refuses(postgres(url.replace("app", "strict")), "StoreFailed", /"read committed"/);
  await refuses(postgres(url, { schema: "public" }), "StoreFailed", /tables of another program/);
  await refuses(postgres(url, { tls: true }), "StoreFailed", /without TLS/);
  for (const query of ["ssl=true", "sslrootcert=system", "channel_binding=require", "sslmode=no-verify"]) {
    await refuses(postgres(`${url}?${query}`), "StoreFailed", /without TLS/);
  }
  assert.equal(await server.sql("SELECT count(*) FROM pg_namespace WHERE nspname = 'tidewell'"), "0");
  await server.crash();
  await refuses(postgres(url), "StoreUnavailable", /ECONNREFUSED/);
});

test("the schema in a URL is used, unless that would hide a store in the default one", async () => {
  await using server = await Postgres.start();
  await (await connect(postgres(`${server.url}?schema=one`))).close();
  assert.equal(await server.sql("SELECT count(*) FROM one.format"), "1");
  await server.sql("CREATE SCHEMA tidewell; CREATE TABLE tidewell.record_counts ()");
  await refuses(postgres(`${server.url}?schema=two`), "StoreFailed", /"tidewell" has a store/);
  await (await connect(postgres(`${server.url}?schema=two`, { schema: "two" }))).close();
});

// Deno 2.5 keeps a Unix socket's resource after it is closed.
const options = { ignore: !hasPostgres, sanitizeResources: !Deno.version.deno.startsWith("2.5.") };
Deno.test("postgres: a Unix socket is reached in both of libpq's spellings", options, async () => {
  await using server = await Postgres.start({ unix_socket_directories: "/tmp" });
  for (const place of [`/postgres?host=/tmp&port=${server.port}`, `%2Ftmp:${server.port}/postgres?sslmode=require`]) {
    await (await connect(postgres(`postgresql://app:secret@${place}`))).close();
  }
  assert.equal(await server.sql("SELECT count(*) FROM tidewell.format"), "1");
});

test("a missing function is made again, and a newer format is left alone", async () => {
  await using made = await freshPostgres();
  const commitFunction = () =>
    made.sql(
      `SELECT proname FROM pg_proc WHERE proname ~ '^commit_.{8}$' AND pronamespace = '${made.schema}'::regnamespace`,
    );
  await (await connect(made.store)).close();
  await made.sql(`DROP FUNCTION ${await commitFunction()}; UPDATE format SET version = 3`);
  await refuses(made.store, "UnknownVersion", /format version 3/);
  assert.equal(await commitFunction(), "");
  await made.sql("UPDATE format SET version = 2");
  await using worker = await workerOf(made.store);
  assert.deepEqual((await worker.add(event("1"))).admissions, ["stored"]);
});

/** Runs a program that uses a store and never closes it, and returns what it has printed by its end. */
async function runIdle(url: string) {
  const code = `import { postgres } from "@tidewell/core/store/postgres";
    import { storeOption } from "./store/internal.ts";
    const session = await storeOption("store", postgres(Deno.args[0])).connect();
    while (!session.hearsSignals) await new Promise((resolve) => setTimeout(resolve, 10));
    console.log((await session.join("idle")).status.workers.toString());`;
  const cwd = new URL("../../..", import.meta.url);
  const { stdout } = await new Deno.Command(Deno.execPath(), { args: ["eval", code, url], cwd, stderr: "inherit" })
    .output();
  return new TextDecoder().decode(stdout);
}

test("idle connections do not keep the process alive", async () => {
  await using made = await freshPostgres();
  assert.equal(await runIdle(made.url), "1\n");
});

/** Makes an authority, and certificates from it for the server and for the role `app`. */
function makeCertificates(folder: string) {
  const make = (name: string, subject: string, ...more: string[]) => {
    const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", `${name}.key`];
    const args = ["req", "-x509", ...key, "-out", `${name}.pem`, "-subj", `/CN=${subject}`, ...more];
    execFileSync("openssl", args, { cwd: folder, stdio: "ignore" });
  };
  const leaf = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"];
  make("ca", "test authority");
  make("server", "db.test", ...leaf, "-addext", "subjectAltName=DNS:db.test,IP:127.0.0.1");
  make("client", "app", ...leaf);
  giveToServer(`${folder}/server.key`);
}

const withTls = { ignore: !hasPostgres || !has("openssl") };
Deno.test("postgres: TLS checks the server, and can show a client's certificate", withTls, async () => {
  await using server = await Postgres.start();
  const { folder, url } = server;
  makeCertificates(folder);
  for (const name of ["strict", "plain"]) await server.sql(`CREATE DATABASE ${name}`);
  const rules = [
    "hostssl strict all 127.0.0.1/32 cert",
    "hostssl postgres all 127.0.0.1/32 scram-sha-256",
    "hostnossl plain all 127.0.0.1/32 scram-sha-256",
  ];
  Deno.writeTextFileSync(`${folder}/data/pg_hba.conf`, `${rules.join("\n")}\n`);
  const files = { ssl_cert_file: "../server.pem", ssl_key_file: "../server.key", ssl_ca_file: "../ca.pem" };
  Object.assign(server.settings, { ssl: "on", ...files });
  await server.crash();
  await server.resume();
  const [ca, cert, key] = ["ca.pem", "client.pem", "client.key"].map((it) => Deno.readTextFileSync(`${folder}/${it}`));
  const strict = url.replace(/postgres$/, "strict");
  const misnamed = url.replace("127.0.0.1", "localhost");
  const working = [
    postgres(url),
    postgres(url.replace(/postgres$/, "plain")),
    postgres(`${url}?sslmode=no-verify`),
    postgres(`${url}?sslmode=require&channel_binding=require`, { tls: { ca } }),
    postgres(`${misnamed}?sslmode=verify-ca&sslrootcert=${folder}/ca.pem`),
    postgres(url, { tls: { ca } }),
    postgres(url, { tls: { ca, servername: "db.test" } }),
    postgres(url, { tls: { rejectUnauthorized: false } }),
    postgres(`${url}?sslmode=verify-full&sslrootcert=${folder}/ca.pem`),
    postgres(strict, { tls: { ca, cert, key } }),
  ];
  for (const [index, store] of working.entries()) {
    await using worker = await workerOf(store, `cell ${index}`);
    const data = "é".repeat(500_000);
    await worker.add({ key: null, data, size: 10 });
    assert.equal(await worker.claim(), data);
    await eventually(() => worker.session.hearsSignals);
  }
  assert.equal(await runIdle(`${url}?sslrootcert=${folder}/ca.pem`), "1\n");
  await refuses(postgres(`${url}?sslmode=disable`), "StoreFailed", /demands TLS/);
  await refuses(postgres(`${url}?sslmode=require`), "StoreFailed", /not trusted.*sslrootcert/);
  await refuses(postgres(`${url}?sslmode=verify-ca&sslrootcert=${folder}/client.pem`), "StoreFailed", /not trusted/);
  await refuses(postgres(`${misnamed}?sslmode=verify-full`, { tls: { ca } }), "StoreFailed", /not trusted/);
  await assert.rejects(connect(postgres(strict, { tls: { ca, cert, key: "no key" } })), { name: /^Store/ });
  await refuses(postgres(`${url}?sslrootcert=${folder}/none`), "StoreFailed", /cannot read a file/);
  await refuses(postgres(url, { tls: { ca, servername: "other.test" } }), "StoreFailed", /not trusted/);
  await refuses(postgres(strict, { tls: { ca } }), "StoreFailed", /client certificate/);
});
