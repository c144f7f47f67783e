import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { Httpx } from "@tidewell/core/httpx";
import { browserTest } from "../support/browser.ts";
import { client, say, serving } from "./clients.ts";

const post = (headers: Record<string, string>) => ({ method: "POST", headers });

Deno.test("csrf refuses a write from another origin, by Sec-Fetch-Site or else by Origin", async () => {
  await using app = client(say("ok"), { middleware: [Httpx.csrf()] });
  const cases: [Record<string, string>, string | number][] = [
    [{}, "ok"],
    [{ "sec-fetch-site": "same-origin", origin: "https://public.example" }, "ok"],
    [{ "sec-fetch-site": "none" }, "ok"],
    [{ "sec-fetch-site": "same-site" }, 403],
    [{ "sec-fetch-site": "cross-site", origin: "http://localhost" }, 403],
    [{ origin: "http://localhost" }, "ok"],
    [{ origin: "https://localhost" }, "ok"],
    [{ origin: "http://localhost:81" }, 403],
    [{ origin: "http://localhost.example" }, 403],
    [{ origin: "null" }, 403],
  ];
  for (const [headers, expected] of cases) {
    assert.equal(await app.ask("/", post(headers)), expected, JSON.stringify(headers));
  }
  assert.equal(await app.ask("https://localhost/", post({ origin: "http://localhost" })), 403);
});

Deno.test("csrf lets reads through, but not a WebSocket", async () => {
  await using app = client(say("ok"), { middleware: [Httpx.csrf()] });
  const headers = { origin: "https://other.example" };
  const answers = ["GET", "OPTIONS", "PUT", "DELETE", "PURGE"].map((method) => app.ask("/", { method, headers }));
  assert.deepEqual(await Promise.all(answers), ["ok", "ok", 403, 403, 403]);
  assert.equal(await app.ask("/", { headers: { ...headers, upgrade: "WebSocket" } }), 403);
});

Deno.test("csrf trusts the origins that it is given, and a function only when that says true", async () => {
  const admin = "https://admin.example";
  const decide = (origin: string) => Effect.succeed(origin === admin || "no" as never);
  for (const origin of [admin, [admin], decide, (from: string) => Promise.resolve(from === admin)]) {
    await using app = client(say("ok"), { middleware: [Httpx.csrf({ origin })] });
    const from = (origin: string) => app.ask("/", post({ "sec-fetch-site": "cross-site", origin }));
    assert.deepEqual([await from(admin), await from("https://other.example")], ["ok", 403]);
  }
  for (const origin of ["*", `${admin}/`]) assert.throws(() => Httpx.csrf({ origin }), { option: "origin" });
});

Deno.test("secure headers are on every answer, and give way to options and to the handler", async () => {
  const own = () => new Response(null, { headers: { "x-frame-options": "DENY" } });
  const options = { contentSecurityPolicy: "\n  default-src 'self';\n  img-src *\n", referrerPolicy: false } as const;
  await using app = client(Httpx.routes({ "/own": own }), { middleware: [Httpx.secureHeaders(options)] });
  assert.deepEqual(Object.fromEntries((await app.send("/own")).headers), {
    "content-security-policy": "default-src 'self'; img-src *",
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "strict-transport-security": "max-age=31536000",
    "x-content-type-options": "nosniff",
    "x-frame-options": "DENY",
  });
  assert.equal((await app.send("/missing")).headers.get("x-frame-options"), "SAMEORIGIN");
  for (const value of ["", "é", true as never]) {
    assert.throws(() => Httpx.secureHeaders({ xFrameOptions: value }), { option: "xFrameOptions" });
  }
});

browserTest("in a browser a site's own form is taken, and the same form on another origin is not", async (page) => {
  const form = () =>
    new Response(
      `<link rel="icon" href="data:,"><form method="post" action="${shop.url}"><button>Pay</button></form>`,
      {
        headers: { "content-type": "text/html" },
      },
    );
  // A 403 would be an error on the page's console, so the outermost middleware reports the status as text.
  await using shop: Awaited<ReturnType<typeof serving>> = await serving(Httpx.verbs({ GET: form, POST: say("paid") }), {
    drainTimeout: 100,
    middleware: [
      async (request, _context, next) => {
        const response = await next();
        return request.method === "POST" ? new Response(`status ${response.status}`) : response;
      },
      Httpx.secureHeaders(),
      Httpx.csrf(),
    ],
  });
  await using other = await serving(form, { drainTimeout: 100 });
  for (const [site, expected] of [[shop.url, "status 200"], [other.url, "status 403"]]) {
    await page.goto(site);
    await page.click("button");
    assert.equal(await page.getByText("status").textContent(), expected);
  }
});
