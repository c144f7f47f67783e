import assert from "node:assert/strict";
import { SignJWT } from "jose";
import { type CookieOptions, Httpx } from "@tidewell/core/httpx";
import { client, show } from "./clients.ts";

function warningsOf(write: () => unknown) {
  const { warn } = console;
  const warnings: string[] = [];
  console.warn = (_format, message) => warnings.push(message);
  try {
    write();
  } finally {
    console.warn = warn;
  }
  return warnings;
}

Deno.test("a cookie header is read as browsers write it", async () => {
  await using app = client(show(({ cookies }) => cookies));
  const cases: [string, object][] = [
    ["a=1;b=2; \tc = 3 ", { a: "1", b: "2", c: "3" }],
    ["a=; a=2; =3; ;b==x=", { a: "", b: "=x=" }],
    ['a="; b="x', { a: '"', b: '"x' }],
    ["a=1+2,3", { a: "1+2,3" }],
    // A no-break space is part of a name, or any subdomain could set a cookie that passes for a `__Host-` one.
    ["x=1; \xc2\xa0__Host-id=forged; __Host-id=real", { x: "1", "\xa0__Host-id": "forged", "__Host-id": "real" }],
    ["a=voil\xc3\xa0; b=caf\xe9", { a: "voilà" }],
  ];
  for (const [cookie, expected] of cases) assert.deepEqual(await app.json("/", { headers: { cookie } }), expected);
});

Deno.test("a cookie can expire at a date, and be partitioned", () => {
  assert.equal(
    Httpx.cookie("a", "1", { expires: new Date("2030-01-02T03:04:05Z"), partitioned: true }),
    "a=1; Path=/; Expires=Wed, 02 Jan 2030 03:04:05 GMT; SameSite=Lax; HttpOnly; Secure; Partitioned",
  );
  for (const expires of [new Date(NaN), new Date(8e15), "tomorrow" as never]) {
    assert.throws(() => Httpx.cookie("a", "1", { expires }), { option: "expires" });
  }
});

Deno.test("a cookie that browsers will drop is warned of once", () => {
  const cases: [string, string, CookieOptions, RegExp][] = [
    ["big", "é".repeat(700), {}, /over 4096 bytes/],
    ["embedded", "", { sameSite: "None", secure: false }, /need secure: true/],
    ["__secure-a", "", { secure: false }, /need secure: true/],
    ["__Host-a", "", { domain: "example.com" }, /no domain/],
    ["__Host-b", "", { path: "/admin" }, /the path "\/"/],
    ["__Http-a", "", { httpOnly: false }, /needs httpOnly/],
    ["wide", "", { domain: "localhost:8000" }, /bare host/],
  ];
  for (const [name, value, options, reason] of cases) {
    const warnings = warningsOf(() => [1, 2].map(() => Httpx.cookie(name, value, options)));
    assert.equal(warnings.length, 1, name);
    assert.match(warnings[0], reason);
  }
  assert.deepEqual(warningsOf(() => Httpx.cookie("__Host-c", "x".repeat(4088), { sameSite: "None" })), []);
});

Deno.test("a maxAge that was meant in seconds is warned of, and usual milliseconds are not", () => {
  const warned = (maxAge: CookieOptions["maxAge"]) =>
    warningsOf(() => Httpx.cookie(crypto.randomUUID(), "", { maxAge })).length > 0;
  const seconds = [60, 900, 1800, 3600, 7200, 86_400, 604_800, 2_592_000, 31_536_000];
  assert.deepEqual(seconds.filter((maxAge) => !warned(maxAge)), []);
  const millis = [0, 1000, 5000, 60_000, 900_000, 3_600_000, 86_400_000, 2_592_000_000, "500 millis"] as const;
  assert.deepEqual(millis.filter(warned), []);
});

Deno.test("jwt takes its token from the named cookie, unless there is a bearer token", async () => {
  const secret = "a secret of thirty-two characters";
  const sign = (sub: string) =>
    new SignJWT({ sub }).setProtectedHeader({ alg: "HS256" }).sign(new TextEncoder().encode(secret));
  const [anne, bob] = [await sign("anne"), await sign("bob")];
  const user = show(({ locals }) => locals.claims?.sub);
  await using app = client(user, { middleware: [Httpx.jwt({ secret, cookie: "token" })] });
  const cases: [Record<string, string>, string | number][] = [
    [{ cookie: `token=${anne}` }, '"anne"'],
    [{ cookie: `token=${anne}`, authorization: `Bearer ${bob}` }, '"bob"'],
    [{ cookie: `token=${anne}`, authorization: "Bearer wrong" }, 401],
    [{ cookie: `token=${anne}x` }, 401],
    [{ cookie: `token=; other=${anne}` }, 401],
  ];
  for (const [headers, expected] of cases) assert.equal(await app.ask("/", { headers }), expected);

  await using without = client(user, { middleware: [Httpx.jwt({ secret })] });
  assert.equal(await without.ask("/", { headers: { cookie: `token=${anne}` } }), 401);
  assert.throws(() => Httpx.jwt({ secret, cookie: "a b" }), { option: "cookie" });
});
