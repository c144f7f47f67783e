import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { nkeys } from "@nats-io/nats-core";
import * as Effect from "effect/Effect";
import { InvalidOption, Sentinel } from "@tidewell/core/loop";
import { Nats, type NatsOptions, NatsUnavailable } from "@tidewell/core/cells/nats";
import { connectSettings } from "../../../cells/nats/connect_options.ts";
import { failsWith } from "../../support/harness.ts";
import { natsTest, node, reconfigure, until } from "./fixtures.ts";
import type { Server } from "./server.ts";

/** Connects, and has an event stored. */
const works = (server: Server, options: Partial<NatsOptions>) =>
  Effect.gen(function* () {
    const { nats, env, close } = yield* node(server, {}, options);
    yield* env.emit(yield* env.startCell("out", nats.publisher("jobs")), "n");
    yield* env.drain;
    assert.equal((yield* env.snapshot).processed, 1);
    yield* close;
  });

const refused = (server: Server, options: Partial<NatsOptions>) =>
  Effect.map(failsWith(NatsUnavailable, node(server, {}, options)), ({ message }) => message);

const text = (bytes: Uint8Array) => new TextDecoder().decode(bytes);

natsTest("a password, a token and an NKey let in those who have them, and nobody else", function* (server) {
  const [user, stranger] = [nkeys.createUser(), nkeys.createUser()];
  const logins: Array<[string, Partial<NatsOptions>, Partial<NatsOptions>]> = [
    ["user: ada, password: right", { user: "ada", password: "right" }, { user: "ada", password: "wrong" }],
    ["token: right", { token: "right" }, { token: "wrong" }],
    [`users: [{ nkey: ${user.getPublicKey()} }]`, { nkey: text(user.getSeed()) }, { nkey: text(stranger.getSeed()) }],
  ];
  for (const [config, right, wrong] of logins) {
    yield* reconfigure(server, `authorization { ${config} }`);
    yield* works(server, right);
    assert.match(yield* refused(server, wrong), /Authorization/);
    assert.match(yield* refused(server, {}), /Authorization/);
  }
});

natsTest("a credentials file lets its user into a server that trusts an operator", function* (server) {
  type Pair = ReturnType<typeof nkeys.createUser>;
  const jwt = (issuer: Pair, subject: Pair, nats: object) => {
    const encode = (bytes: Uint8Array) => bytes.toBase64({ alphabet: "base64url", omitPadding: true });
    const claims = { iat: 1, iss: issuer.getPublicKey(), sub: subject.getPublicKey(), nats: { ...nats, version: 2 } };
    const parts = [{ typ: "JWT", alg: "ed25519-nkey" }, claims];
    const signed = parts.map((part) => encode(new TextEncoder().encode(JSON.stringify(part)))).join(".");
    return `${signed}.${encode(issuer.sign(new TextEncoder().encode(signed)))}`;
  };
  const [operator, system, account] = [nkeys.createOperator(), nkeys.createAccount(), nkeys.createAccount()];
  const open = { subs: -1, data: -1, payload: -1 };
  const limits = { ...open, conn: -1, disk_storage: -1, streams: -1, consumer: -1 };
  const credentialsFrom = (issuer: Pair, user = nkeys.createUser()) =>
    `-----BEGIN NATS USER JWT-----\n${
      jwt(issuer, user, { type: "user", ...open })
    }\n------END NATS USER JWT------\n\n` +
    `-----BEGIN USER NKEY SEED-----\n${text(user.getSeed())}\n------END USER NKEY SEED------\n`;
  yield* reconfigure(
    server,
    `operator: "${jwt(operator, operator, { type: "operator" })}"
     system_account: ${system.getPublicKey()}
     resolver: MEMORY
     resolver_preload {
       ${system.getPublicKey()}: "${jwt(operator, system, { type: "account" })}"
       ${account.getPublicKey()}: "${jwt(operator, account, { type: "account", limits })}"
     }`,
  );
  yield* works(server, { credentials: credentialsFrom(account) });
  assert.match(yield* refused(server, { credentials: credentialsFrom(nkeys.createAccount()) }), /Authorization/);
});

natsTest("TLS checks both sides, and is never given up for a server without it", function* (server) {
  const certify = (name: string, ...more: string[]) => {
    const words = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=${name}`;
    const args = [...words.split(" "), "-keyout", `${name}.key`, "-out", `${name}.pem`, ...more];
    const { status, stderr } = spawnSync("openssl", args, { cwd: server.folder });
    assert.equal(status, 0, `this test needs openssl: ${stderr}`);
    const read = (ending: string) => Deno.readTextFileSync(`${server.folder}/${name}.${ending}`);
    return { cert: read("pem"), key: read("key") };
  };
  const leaf = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE", "-addext"];
  const [ca, otherCa] = [certify("ca").cert, certify("other").cert];
  const client = certify("client", ...leaf, "extendedKeyUsage=clientAuth");
  const serve = (name: string, names: string) => {
    certify(name, ...leaf, `subjectAltName=${names}`);
    const [own, authority] = [`${server.folder}/${name}`, `${server.folder}/ca.pem`];
    const files = `cert_file: "${own}.pem", key_file: "${own}.key", ca_file: "${authority}"`;
    return reconfigure(server, `tls { ${files}, verify: true, timeout: 20 }`);
  };

  assert.match(yield* refused(server, { tls: true }), /tls/);
  assert.match(yield* refused(server, { servers: server.url.replace("nats:", "tls:") }), /tls/);
  yield* serve("right", "IP:127.0.0.1");
  yield* works(server, { tls: { ca, ...client } });
  yield* refused(server, { tls: { ca: otherCa, ...client } });
  yield* refused(server, { tls: { ca }, timeout: "2 seconds" });
  yield* serve("wrong", "DNS:localhost");
  yield* refused(server, { tls: { ca, ...client } });
});

natsTest("it reconnects past the client's ten tries, also through refused logins", function* (server, { logs }) {
  yield* reconfigure(server, "authorization { token: right }");
  const { nats } = yield* node(server, {}, { token: "right", name: "main" });
  yield* reconfigure(server, "authorization { token: other }");
  yield* until(() => logs.filter((line) => line.includes("Authorization")).length > 11);
  assert.deepEqual([nats.status, nats.connected], ["running", false]);
  yield* reconfigure(server, "authorization { token: right }");
  yield* until(() => nats.connected);
  assert.match(logs[0], /^Warn: "main" is reconnecting/);
  assert.match(logs.at(-1)!, /^Info: "main" has reconnected/);
});

natsTest("a sentinel can watch and restart it, and it stops during an outage", function* (server, { logs }) {
  const { nats, env } = yield* node(server);
  yield* env.startCell(
    "serve",
    nats.responder("echo", yield* env.startCell("echo", { process: (it) => it.respond(1) })),
  );
  yield* env.startCell("ask", nats.requester("echo"));
  const sentinel = yield* Sentinel.start({ intensity: { restarts: 5, within: "1 minute" }, recover: (it) => it });
  yield* sentinel.observe(nats);
  yield* nats.kill(new Error("on purpose"));
  yield* until(() => nats.status === "running" && nats.connected);
  assert.equal(yield* env.request("ask", "echo?", 0, { timeout: "1 minute" }), 1, logs.join());
  yield* Effect.promise(() => server.kill());
  yield* until(() => !nats.connected);
  yield* failsWith(NatsUnavailable, nats.deadLetters("jobs"));
  yield* sentinel.stop;
  assert.equal(nats.status, "stopped");
  yield* failsWith(NatsUnavailable, Nats.connect({ servers: server.url }));
});

natsTest("bad options are refused by name, and no secret is shown", function* (server) {
  const cases: Array<[string, object]> = [
    ["servers", { servers: server.url.replace("//", "//ada:s3cret@") }],
    ["pass", { pass: "s3cret" }],
    ["password", { password: "s3cret" }],
    ["nkey", { token: "s3cret", nkey: "s3cret" }],
    ["nkey", { nkey: "s3cret" }],
    ["credentials", { credentials: "s3cret" }],
    ["keyFile", { tls: { keyFile: "s3cret" } }],
    ["replicas", { replicas: 0 }],
  ];
  for (const [option, options] of cases) {
    const error = yield* failsWith(InvalidOption, Nats.connect({ servers: server.url, ...options }));
    assert.equal(error.option, option);
    assert.doesNotMatch(Deno.inspect(error), /s3cret/);
  }
});

// This reads the options alone, so that a fault in the check cannot make the test dial the client's default address.
Deno.test("there is no default server", () => {
  for (const servers of [undefined, "", [], [""], ":4222", "nats://"]) {
    assert.throws(() => connectSettings({ servers } as NatsOptions), { option: "servers" });
  }
});
