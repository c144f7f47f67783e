import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from "jose";
import { Httpx } from "@tidewell/core/httpx";
import { open } from "@tidewell/core/loop";
import { Scene } from "@tidewell/core/scene";
import { client, moment, serving, show } from "./clients.ts";

const basic = (pair: string) => ({ headers: { authorization: `Basic ${btoa(pair)}` } });
const bearer = (token: string) => ({ headers: { authorization: `Bearer ${token}` } });
const user = show(({ locals }) => locals.user ?? locals.claims?.sub);

Deno.test("basic auth lets in the right password for the right name, and nothing else", async () => {
  await using app = client(user, {
    middleware: [Httpx.basicAuth({ users: { anne: "a:1", bob: "b" }, realm: 'A "b"\r\n' })],
  });
  assert.deepEqual([await app.json("/", basic("anne:a:1")), await app.json("/", basic("bob:b"))], ["anne", "bob"]);
  for (const pair of ["anne:b", "anne:a", "anne:a:1x", "anne:", ":", "constructor:undefined"]) {
    assert.equal(await app.ask("/", basic(pair)), 401);
  }
  assert.equal((await app.send("/")).headers.get("www-authenticate"), 'Basic realm="A \\"b\\"%0D%0A", charset="UTF-8"');
  assert.throws(() => Httpx.basicAuth({ users: { anne: undefined as never } }), { option: "users.anne" });
  assert.throws(() => Httpx.basicAuth({}), { option: "verify" });
});

Deno.test("a verifier's answer is waited for, and only true counts", async () => {
  const verify = ({ password }: { password: string }) => Effect.delay(Effect.succeed(JSON.parse(password)), 0);
  await using app = client(user, { middleware: [Httpx.basicAuth({ verify })] });
  assert.deepEqual(await Promise.all(["a:true", "a:false", "a:1"].map((pair) => app.ask("/", basic(pair)))), [
    '"a"',
    401,
    401,
  ]);
});

Deno.test("jwt checks the signature, the issuer, the audience and the time", async () => {
  const secret = "a secret of thirty-two characters";
  const claims = { sub: "anne", iss: "shop", aud: "api", exp: 60 };
  const sign = (changes = {}, key = secret) =>
    new SignJWT({ ...claims, ...changes }).setProtectedHeader({ alg: "HS256" }).sign(new TextEncoder().encode(key));
  await using app = client(user, { middleware: [Httpx.jwt({ secret, issuer: "shop", audience: "api" })] });
  assert.equal(await app.json("/", bearer(await sign())), "anne");
  const otherKind = `${btoa('{"alg":"RS256"}')}.e30.AAAA`;
  const bad = [
    sign({}, `${secret}!`),
    sign({ iss: "x" }),
    sign({ aud: "x" }),
    sign({ nbf: 30 }),
    new UnsecuredJWT(claims).encode(),
    otherKind,
    "a.b.c",
  ];
  for (const token of bad) {
    const { status, headers } = await app.send("/", bearer(await token));
    assert.deepEqual([status, headers.get("www-authenticate")], [
      401,
      'Bearer realm="Restricted", error="invalid_token"',
    ]);
  }
  await app.advance(60_000);
  assert.deepEqual([await app.ask("/", bearer(await sign())), await app.ask("/"), app.logs], [401, 401, []]);
  for (
    const options of [{}, { secret: undefined }, { secret: "" }, { secret, jwks: "http://localhost" }, {
      verify: () => ({}),
      issuer: "a",
    }]
  ) {
    assert.throws(() => Httpx.jwt(options), { name: "InvalidOption" });
  }
});

Deno.test("jwt takes a public key or a key set, and a key set that is down is the server's fault", async () => {
  const { publicKey, privateKey } = await generateKeyPair("ES256");
  const token = await new SignJWT({ sub: "anne" }).setProtectedHeader({ alg: "ES256" }).sign(privateKey);
  const jwk = await exportJWK(publicKey);
  const confused = await new SignJWT({ sub: "eve" }).setProtectedHeader({ alg: "HS256" }).sign(
    new TextEncoder().encode(JSON.stringify(jwk)),
  );
  await using keys = await serving(
    Httpx.routes({ "/keys": () => Response.json({ keys: [jwk] }), "/down": () => new Response("Under maintenance") }),
  );
  for (const source of [{ key: publicKey }, { key: jwk }, { jwks: `${keys.url}/keys` }]) {
    await using app = client(user, { middleware: [Httpx.jwt(source)] });
    assert.deepEqual([await app.ask("/", bearer(token)), await app.ask("/", bearer(confused))], ['"anne"', 401]);
  }
  await using app = client(user, { middleware: [Httpx.jwt({ jwks: `${keys.url}/down` })] });
  assert.deepEqual([await app.ask("/", bearer(token)), app.logs.length], [500, 1]);
});

Deno.test("a key that can verify no token is the server's fault, and the log names the option", async () => {
  const { publicKey, privateKey } = await generateKeyPair("ES256", { extractable: true });
  const token = await new SignJWT({ sub: "anne" }).setProtectedHeader({ alg: "ES256" }).sign(privateKey);
  const [jwk, privateJwk] = [await exportJWK(publicKey), await exportJWK(privateKey)];
  const useless = [
    { key: privateKey },
    { key: privateJwk },
    { key: (await generateKeyPair("ECDH-ES")).publicKey },
    { key: { ...jwk, use: "enc" } },
    { key: { kty: "EC", crv: "P-256" } },
    { key: publicKey, algorithms: ["RS256"] },
    { secret: "a secret of thirty-two characters", algorithms: ["ES256"] },
  ];
  for (const options of useless) {
    await using app = client(user, { middleware: [Httpx.jwt(options)] });
    assert.equal(await app.ask("/", bearer(token)), 500);
    assert.match(app.logs[0], "key" in options ? /Option "key"/ : /Option "algorithms"/);
    assert(!app.logs[0].includes(privateJwk.d!));
  }
});

Deno.test("a token for another curve or kind of key is the client's fault", async () => {
  const key = await exportJWK((await generateKeyPair("ES256")).publicKey);
  await using app = client(user, { middleware: [Httpx.jwt({ key })] });
  for (const alg of ["ES384", "ES512", "RS256", "EdDSA", "HS256"]) {
    assert.equal(await app.ask("/", bearer(`${btoa(JSON.stringify({ alg }))}.e30.AAAA`)), 401, alg);
  }
});

Deno.test("jwt takes the user's own verifier", async () => {
  await using app = client(user, {
    middleware: [Httpx.jwt({ verify: (token) => Promise.resolve(JSON.parse(token)) })],
  });
  assert.deepEqual(
    await Promise.all(['{"sub":"a"}', "null", "false", "{"].map((token) => app.ask("/", bearer(token)))),
    ['"a"', 401, 401, 401],
  );
});

Deno.test("a session is a scene under an id that the server made", async () => {
  await using scenes = await open(Scene.registry({ capacity: 3 }));
  const registry = scenes.value;
  await scenes.run(registry.get("job"));
  await using app = client(
    Httpx.routes({
      "/count": show(async ({ session, run }) => {
        const [scene, same] = await Promise.all([session.get(), session.get()]);
        assert.equal(scene, same);
        return run(scene.update(Scene.key<number>("n"), (n) => n + 1, { initial: 0 }));
      }),
      "/find": show(async ({ session }) => await session.find() !== undefined),
      "/renew": show(async ({ session }) => void await session.renew()),
      "/end": show(({ session }) => session.end()),
    }),
    { middleware: [Httpx.sessions(registry)] },
  );
  const visit = async (path: string, cookie = "") => {
    const response = await app.send(path, { headers: { cookie } });
    const set = response.headers.get("set-cookie");
    return { body: await response.json(), set, cookie: set?.split(";")[0] };
  };

  assert.deepEqual([await visit("/find", "session=job"), registry.size], [
    { body: false, set: null, cookie: undefined },
    1,
  ]);
  const first = await visit("/count", "session=chosen-by-the-client");
  assert.match(first.set!, /^session=[\da-f-]{36}; Path=\/; SameSite=Lax; HttpOnly$/);
  assert.deepEqual(await visit("/count", first.cookie), { body: 2, set: null, cookie: undefined });
  const second = await visit("/renew", first.cookie);
  assert.deepEqual([(await visit("/find", first.cookie)).body, (await visit("/count", second.cookie)).body], [
    false,
    1,
  ]);
  assert.match((await visit("https://localhost/count")).set!, /; Secure$/);
  assert.equal((await visit("/count")).body.status, 503);
  assert.match((await visit("/end", second.cookie)).set!, /^session=; .*Max-Age=0/);
  assert.equal(registry.size, 2);
});

Deno.test("each use of a session renews a cookie that has a maxAge, unless the session has ended meanwhile", async () => {
  await using scenes = await open(Scene.registry());
  const [found, loggedIn] = [moment(), moment()];
  await using app = client(
    Httpx.routes({
      "/": show(() => "no use"),
      "/get": show(async ({ session }) => void await session.get()),
      "/find": show(async ({ session }) => void await session.find()),
      "/login": show(async ({ session }) => void await session.renew()),
      "/slow": show(async ({ session }) => {
        await session.find();
        found.reach();
        await loggedIn.reached;
      }),
    }),
    { middleware: [Httpx.sessions(scenes.value, { maxAge: "1 hour" })] },
  );
  const setBy = async (path: string, held = "") => {
    return (await app.send(path, { headers: { cookie: held.split(";")[0] } })).headers.getSetCookie();
  };
  const [first] = await setBy("/get");
  assert.match(first, /Max-Age=3600/);
  assert.deepEqual([await setBy("/get", first), await setBy("/find", first)], [[first], [first]]);
  assert.deepEqual([await setBy("/", first), await setBy("/find", "session=unknown")], [[], []]);

  const slow = setBy("/slow", first);
  await found.reached;
  const [second, ...others] = await setBy("/login", first);
  loggedIn.reach();
  assert.notEqual(second, first);
  assert.deepEqual([others, await slow], [[], []]);
});

Deno.test("a session's cookie is Secure where a proxy has ended TLS", async () => {
  await using scenes = await open(Scene.registry());
  const middleware = [Httpx.sessions(scenes.value)];
  await using app = client(show(async ({ session }) => void await session.get()), { middleware });
  for (const scheme of ["http", "https"]) {
    const { headers } = await app.send("/", { headers: { "x-forwarded-proto": scheme } });
    assert.equal(headers.get("set-cookie")!.includes("Secure"), scheme === "https");
  }
});

Deno.test("a session without its middleware is an error that says so", async () => {
  await using app = client(show(({ session }) => session.get()));
  assert.equal(await app.ask("/"), 500);
  assert.match(app.logs[0], /Httpx.sessions/);
});
