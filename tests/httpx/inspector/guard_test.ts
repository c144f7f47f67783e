import assert from "node:assert/strict";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Layer from "effect/Layer";
import { Httpx, InvalidOption, open, Sentinel } from "@tidewell/core";
import { inspector } from "@tidewell/core/httpx/inspector";
import { client, raw, serving } from "../clients.ts";

const PATHS = ["/", "/snapshot.json", "/metrics"];

// No socket is opened here: the addresses are only what the handler is told.
Deno.test("by default both the client's address and the host must be loopback", async () => {
  await using root = await open(Sentinel.start());
  await using app = client(inspector(root.value));
  const cases: Array<[host: string, address: string | undefined, allowed: boolean]> = [
    ["localhost:8000", "127.0.0.1", true],
    ["127.0.0.2", "127.0.0.2", true],
    ["[::1]:80", "::1", true],
    ["shop.localhost", "::ffff:127.0.0.1", true],
    ["localhost", "192.0.2.1", false],
    ["localhost", "2001:db8::1", false],
    ["localhost", undefined, false],
    ["shop.example", "127.0.0.1", false],
    ["localhost.example", "127.0.0.1", false],
    ["127.0.0.1.example", "127.0.0.1", false],
    ["notlocalhost", "127.0.0.1", false],
  ];
  for (const [host, address, allowed] of cases) {
    for (const path of PATHS) {
      const answer = await app.ask(`http://${host}${path}`, {}, address);
      assert.equal(typeof answer === "string" || answer, allowed || 403, `${host}${path} from ${address}`);
    }
  }
});

Deno.test("a request that came through a proxy, or from another site's page, is not loopback", async () => {
  await using root = await open(Sentinel.start());
  await using app = await serving(inspector(root.value), { trustProxy: true });
  assert.equal((await raw(app.port, "GET /metrics", "Origin: http://localhost"))[0], 200);
  const refused = {
    "X-Forwarded-For: 127.0.0.1": /proxy/,
    "X-Forwarded-Proto: https": /proxy/,
    "Forwarded: for=127.0.0.1": /proxy/,
    "X-Real-IP: 127.0.0.1": /proxy/,
    "CF-Connecting-IP: 127.0.0.1": /proxy/,
    "Via: 1.1 front": /proxy/,
    "Host: shop.example": /host/,
    "Origin: https://shop.example": /another site/,
  };
  for (const [header, why] of Object.entries(refused)) {
    const [status, body] = await raw(app.port, "GET /metrics", header);
    assert.equal(status, 403, header);
    assert.match(body, why);
  }
});

Deno.test("authorize takes the place of that rule, and only true lets in", async () => {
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
  await using app = client(inspector(root.value));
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
  await using app = client(Httpx.routes({ "/": () => new Response("home"), "/inspector": inspector(root.value) }));
  assert.deepEqual([await app.ask("/"), await app.ask("/other"), await app.ask("/inspector")], ["home", 404, 403]);
});

Deno.test("a bad option is refused by name", async () => {
  await using root = await open(Sentinel.start());
  const refused = (name: string) => (error: unknown) => error instanceof InvalidOption && error.message.includes(name);
  assert.throws(() => inspector({} as never), refused("root"));
  const bad = {
    parts: [{}],
    registries: { carts: {} },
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
