import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { Hono } from "hono";
import { Httpx } from "@tidewell/core/httpx";
import { serving } from "./clients.ts";

const order = { method: "POST", headers: { "content-type": "application/json" }, body: '{"tea":2}' };

Deno.test("a Hono app works under mount", async () => {
  const hono = new Hono()
    .post("/orders/:id", async (c) => c.json([c.req.param("id"), c.req.query("q"), await c.req.json()]))
    .notFound((c) => c.text("not in Hono", 404));
  await using app = await serving(Httpx.routes({ "/app": Httpx.mount(hono), "/fetch/*rest": Httpx.mount(hono.fetch) }));
  for (const prefix of ["/app", "/fetch"]) {
    assert.deepEqual(await (await fetch(`${app.url}${prefix}/orders/a%2Fb?q=1`, order)).json(), ["a/b", "1", {
      tea: 2,
    }]);
    assert.equal(await (await fetch(app.url + prefix)).text(), "not in Hono");
  }
});

Deno.test("a handler works inside Hono", async () => {
  const handler = Httpx.handler(Httpx.routes({
    "/inner/orders/:id": async (_request, { params, json, run }) =>
      Response.json([params.id, await run(Effect.promise(() => json()))]),
  }));
  const hono = new Hono().all("/inner/*", (c) => handler(c.req.raw));
  await using server = Deno.serve({ port: 0, hostname: "127.0.0.1", onListen() {} }, hono.fetch);
  assert.deepEqual(await (await fetch(`http://127.0.0.1:${server.addr.port}/inner/orders/7`, order)).json(), ["7", {
    tea: 2,
  }]);
});
