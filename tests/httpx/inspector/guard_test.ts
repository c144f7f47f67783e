import assert from "node:assert/strict";
import { format } from "node:util";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Layer from "effect/Layer";
import { Httpx, InvalidOption, open, Sentinel } from "@tidewell/core";
import { inspector } from "@tidewell/core/httpx/inspector";
import { client, raw, serving } from "../clients.ts";
import { token } from "./parts.ts";

const PATHS = ["/", "/snapshot.json", "/metrics"];

const bearer = (text: string) => ({ headers: { authorization: `Bearer ${text}` } });

/** Collects what is printed to standard error. */
function printing() {
  const [lines, { error }] = [[] as string[], console];
  console.error = (...parts) => lines.push(format(...parts));
  return { lines, [Symbol.dispose]: () => void (console.error = error) };
}

Deno.test("by default only the printed address lets in, also from this machine, and it is printed once", async () => {
  using printed = printing();
  await using root = await open(Sentinel.start());
  await using app = await serving(Httpx.routes({ "/ops/inspector": inspector(root.value, { actions: true }) }));
  const [, address, secret] = /^The inspector is at (\S+)\?token=(\S{36})$/.exec(printed.lines[0])!;
  assert.equal(address, `${app.url}/ops/inspector`);
  for (const path of PATHS) {
    const statusOf = async (query: string, ...headers: string[]) =>
      (await raw(app.port, `GET /ops/inspector${path}${query}`, ...headers))[0];
    assert.deepEqual([await statusOf(""), await statusOf("?token="), await statusOf(`?token=${token}`)], [
      401,
      401,
      401,
    ]);
    assert.deepEqual([await statusOf(`?token=${secret}`), await statusOf("", `Authorization: Bearer ${secret}`)], [
      200,
      200,
    ]);
  }
  assert.equal((await raw(app.port, "POST /ops/inspector/actions/restart"))[0], 401);
  assert.equal(printed.lines.length, 1);
});

Deno.test("a fetch handler prints the page's path when it first refuses a request", async () => {
  using printed = printing();
  await using root = await open(Sentinel.start());
  await using app = client(Httpx.routes({ "/inspector": inspector(root.value) }));
  assert.deepEqual([await app.ask("/inspector/metrics"), await app.ask("/inspector")], [401, 401]);
  assert.equal(printed.lines.length, 1);
  assert.match(await app.ask(/\/inspector\?token=\S+$/.exec(printed.lines[0])![0]) as string, /^<!doctype/);
});

Deno.test("a token that is given is not printed, and lets in beside authorize", async () => {
  using printed = printing();
  await using root = await open(Sentinel.start());
  const token = "c2VjcmV0+of/the+scraper==";
  await using app = client(inspector(root.value, { token, authorize: (_request, { bearer }) => bearer === "ops" }));
  const asks = [
    app.send("/", bearer(token)),
    app.send(`/?token=${token}`),
    app.send("/", bearer("ops")),
    app.send("/"),
  ];
  assert.deepEqual((await Promise.all(asks)).map(({ status }) => status), [200, 200, 200, 403]);
  assert.deepEqual(printed.lines, []);
});

Deno.test("authorize takes the place of the token, and only true lets in", async () => {
  class Token extends Context.Service<Token, string>()("Token") {}
  await using root = await open(Sentinel.start());
  const router = inspector(root.value, { authorize: (_request, { bearer }) => Token.useSync((it) => it === bearer) });
  // @ts-expect-error The service that `authorize` needs is missing.
  Httpx.handler(router);
  await using app = client(router, { layer: Layer.succeed(Token, "sesame") });
  for (const path of PATHS) {
    assert.equal(await app.ask(path, {}, "127.0.0.1"), 403);
    const headers = { authorization: "Bearer sesame" };
    assert.equal(typeof await app.ask(`http://shop.example${path}`, { headers }, "192.0.2.1"), "string");
  }
  const answers = [[() => Promise.resolve(true), 200], [() => "yes", 403], [() => Effect.fail("down"), 500]] as const;
  for (const [authorize, status] of answers) {
    await using other = client(inspector(root.value, { authorize: authorize as never }));
    assert.equal((await other.send("/metrics")).status, status);
  }
});

Deno.test("it only reads, is not cached, and its page may load nothing", async () => {
  await using root = await open(Sentinel.start());
  await using app = client(inspector(root.value, { authorize: () => true }));
  for (const path of PATHS) {
    for (const method of ["POST", "PUT", "DELETE"]) assert.equal(await app.ask(path, { method }, "::1"), 405);
    assert.equal((await app.send(path, {}, "::1")).headers.get("cache-control"), "no-store");
  }
  const policy = (await app.send("/", {}, "::1")).headers.get("content-security-policy")!;
  assert.match(policy, /^default-src 'none'; script-src 'sha256-[^' ]+'; style-src 'sha256-[^' ]+';/);
  assert.doesNotMatch(policy, /unsafe|\*/);
});

Deno.test("the routes beside it are not guarded", async () => {
  await using root = await open(Sentinel.start());
  await using app = client(
    Httpx.routes({ "/": () => new Response("home"), "/inspector": inspector(root.value, { token }) }),
  );
  assert.deepEqual([await app.ask("/"), await app.ask("/other"), await app.ask("/inspector")], ["home", 404, 401]);
});

Deno.test("a bad option is refused by name", async () => {
  await using root = await open(Sentinel.start());
  const refused = (name: string) => (error: unknown) => error instanceof InvalidOption && error.message.includes(name);
  assert.throws(() => inspector({} as never), refused("root"));
  const bad = {
    parts: [{}],
    registries: { carts: {} },
    token: "short",
    authorize: true,
    actions: "yes",
    stuckAfter: -1,
    payloads: 1,
    interval: 0,
    colour: "red",
  };
  for (const [name, value] of Object.entries(bad)) {
    assert.throws(() => inspector(root.value, { [name]: value }), refused(name));
  }
});
