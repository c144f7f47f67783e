import assert from "node:assert/strict";
import { postgres } from "@tidewell/core/store/postgres";
import * as Redacted from "effect/Redacted";
import { Endpoint } from "../../../store/postgres/endpoint.ts";
import { callFailure } from "../../../store/postgres/faults.ts";
import { urlOption } from "../../../store/postgres/url.ts";

const endpointOf = (url: string | URL) => new Endpoint("url", urlOption("url", url), undefined, 15_000);

Deno.test("a wrong URL or option is refused by name, and no secret is shown", () => {
  const url = "postgres://app:secret@127.0.0.1/shop?password=secret";
  const cases: Array<[unknown, object, string, RegExp?]> = [
    [undefined, {}, "url"],
    ["mysql://app:secret@127.0.0.1/shop", {}, "url"],
    ["postgres://app:secret/1@127.0.0.1/shop", {}, "url", /%2F/],
    ["postgres://app:secret%@127.0.0.1/shop", {}, "url", /%25/],
    ["postgres://app:secret@one:1,two:2/shop", {}, "url", /one host/],
    ["postgres://app:secret@one:99999/shop", {}, "url", /port/],
    [`${url}&sslMode=require`, {}, "url", /sslMode/],
    [`${url}&sslmode=yes`, {}, "url", /sslmode/],
    [`${url}&ssl=`, {}, "url", /ssl is/],
    [`${url}&require_auth=scram-sha-256`, {}, "url", /require_auth/],
    [`${url}&gssencmode=require`, {}, "url", /gssencmode/],
    [`${url}&sslmode=no-verify&channel_binding=require`, {}, "url", /channel_binding/],
    [`${url}&schema=public`, {}, "schema", /schema=public/],
    [url, { listenUrl: "secret" }, "listenUrl"],
    [url, { schema: 'a"; DROP' }, "schema"],
    [url, { schema: "pg_a" }, "schema"],
    [url, { lease: 0 }, "lease"],
    [url, { connections: 0 }, "connections"],
    [url, { tls: "secret" }, "tls"],
    [url, { tls: { keys: "secret" } }, "keys"],
    [url, { tls: { key: ["secret"] } }, "tls.key"],
    [url, { ssl: { key: "secret" } }, "ssl"],
  ];
  for (const [url, options, option, message = /./] of cases) {
    assert.throws(() => postgres(url as string, options), {
      _tag: "InvalidOption",
      option,
      message: /^(?!.*(?<!may be )secret)/,
    });
    assert.throws(() => postgres(url as string, options), { message });
  }
  assert.equal(postgres(url).name, "postgres://127.0.0.1/shop?schema=tidewell");
});

Deno.test("a URL means what it does to libpq", () => {
  const cases: Array<[string | URL, string]> = [
    [" postgresql://ada:a#b?c@db:6432/shop\n", "ada a#b?c db 6432 shop prefer"],
    ["postgres://ada%40org:p@ss%2F@[::1]/my%20shop?ssl=1", "ada@org p@ss/ ::1 5432 my shop verify-full"],
    ["postgres://ada:x@/?host=/cloudsql/a:b:c&sslmode=require", "ada x /cloudsql/a:b:c 5432 ada disable"],
    [new URL("postgres://db/shop?user=ada&password=a+b&sslmode=allow"), "ada a+b db 5432 shop prefer"],
    ["postgres://ada:x@db/shop?sslmode=require&supa=base-pooler.x&pgbouncer=true", "ada x db 5432 shop verify-full"],
    ["postgres://ada:x@db/shop?sslmode=verify-ca", "ada x db 5432 shop verify-full"],
    ["postgres://ada:x@db/shop?sslmode=verify-ca&sslrootcert=ca.pem", "ada x db 5432 shop verify-ca"],
  ];
  for (const [url, expected] of cases) {
    const { user, password, host, port, database, mode } = endpointOf(url);
    assert.equal([user, Redacted.value(password!), host, port, database, mode].join(" "), expected);
  }
});

Deno.test("the environment fills in what a URL leaves out, if it may be read", async () => {
  const code = `import { Endpoint } from "./store/postgres/endpoint.ts";
    import { urlOption } from "./store/postgres/url.ts";
    const modeOf = (query) => new Endpoint("url", urlOption("url", "postgres://ada@db/shop" + query), undefined, 1).mode;
    console.log(modeOf(""), modeOf("?sslmode=disable"));`;
  const run = async (...flags: string[]) => {
    const child = new Deno.Command(Deno.execPath(), {
      args: ["run", ...flags, "-"],
      cwd: new URL("../../..", import.meta.url),
      env: { PGSSLMODE: "require" },
      stdin: "piped",
      stdout: "piped",
    }).spawn();
    await new Response(code).body!.pipeTo(child.stdin);
    return new TextDecoder().decode((await child.output()).stdout);
  };
  assert.deepEqual([await run("--allow-env"), await run()], ["verify-full disable\n", "prefer disable\n"]);
});

Deno.test("only a statement's own error shows that nothing has changed", () => {
  const tagOf = (severity: string, code: string) =>
    callFailure("db", Object.assign(new Error(), { severity, code }))._tag;
  assert.equal(tagOf("ERROR", "42501"), "StoreFailed");
  for (const [severity, code] of [["FATAL", "XX000"], ["FATAL", "P0001"], ["ERROR", "XX000"], ["PANIC", "42501"]]) {
    assert.equal(tagOf(severity, code), "StoreUnavailable");
  }
});

Deno.test("an empty sslmode is refused, and so is a variable that would make libpq stricter", async () => {
  assert.throws(() => postgres("postgres://ada@db/shop?sslmode="), /whose sslmode is/);
  const code = `import { postgres } from "./store/postgres/mod.ts"; postgres("postgres://ada@db/shop");`;
  for (const [name, value] of Object.entries({ PGSERVICE: "shop", PGPASSFILE: "secrets", PGGSSENCMODE: "require" })) {
    const options = { args: ["eval", code], cwd: new URL("../../..", import.meta.url), env: { [name]: value } };
    const { stderr } = await new Deno.Command(Deno.execPath(), options).output();
    assert.match(new TextDecoder().decode(stderr), new RegExp(`InvalidOption.*(${name} unset|gssencmode)`));
  }
});
