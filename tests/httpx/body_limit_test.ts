import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { Hono } from "hono";
import { Httpx } from "@tidewell/core/httpx";
import { client, connect, head, problemOf, serving, show } from "./clients.ts";

const post = (body: BodyInit, type = "application/json") => ({
  method: "POST",
  headers: { "content-type": type },
  body,
});
const readers: Record<string, (request: Request) => Promise<unknown>> = {
  json: (request) => request.json(),
  text: (request) => request.text(),
  bytes: async (request) => (await request.bytes()).length,
  arrayBuffer: async (request) => (await request.arrayBuffer()).byteLength,
  blob: async (request) => (await request.blob()).type,
  formData: async (request) => [...await request.formData()],
  body: (request) => new Response(request.body).text(),
  clone: async (request) => [await request.clone().text(), await request.text()],
  copy: (request) => new Request(request.url, { method: "POST", body: request.body }).text(),
};
const reading = Httpx.routes({
  "/:way": async (request, { params }) => Response.json(await readers[params.way](request)),
});

Deno.test("the request's own readers give what they always give, and keep to the limit", async () => {
  await using direct = client(reading, { bodyLimit: 5 });
  await using served = await serving(reading, { bodyLimit: 5 });
  const form = (text: string) => post(text, "application/x-www-form-urlencoded");
  for (const send of [direct.send, (path: string, init: RequestInit) => fetch(served.url + path, init)]) {
    for (const [way, read] of Object.entries(readers)) {
      const expected = await read(new Request("http://localhost/", form("12345")));
      assert.deepEqual(await (await send(`/${way}`, form("12345"))).json(), expected, way);
      await problemOf(send(`/${way}`, form("123456")), 413, /5 bytes/);
    }
  }
  assert.deepEqual([direct.logs, served.logs], [[], []]);
});

Deno.test("they refuse a long body before it has been sent whole, however it is framed", async () => {
  await using app = await serving(reading, { bodyLimit: 10 });
  const chunks = "6\r\nabcdef\r\n6\r\nghijkl\r\n";
  for (const path of [...Object.keys(readers), "/text"]) {
    using declared = await connect(app.port, head(`POST /${path}`, "Content-Length: 1000000000"));
    await declared.read(/^HTTP\/1.1 413/);
    using chunked = await connect(app.port, head(`POST /${path}`, "Transfer-Encoding: chunked") + chunks);
    await chunked.read(/^HTTP\/1.1 413/);
    using both = await connect(
      app.port,
      `${head(`POST /${path}`, "Content-Length: 1", "Transfer-Encoding: chunked")}${chunks}0\r\n\r\n`,
    );
    await both.read(/^HTTP\/1.1 (400|413)/);
  }
});

Deno.test("bad input to them is a 400, while a handler that catches gets the usual error", async () => {
  await using app = client(Httpx.routes({
    "/read": reading,
    "/effect": (request) => Effect.map(Effect.tryPromise(() => request.json()), Response.json),
    "/caught": (request) => request.json().catch((error) => new Response(error.name)),
    "/own": async (request) => (await request.json(), JSON.parse("{")),
    "/twice": async (request) => (await request.json(), request.json()),
  }));
  await problemOf(app.send("/read/json", post("<secret>")), 400, /^The body is not valid JSON$/);
  await problemOf(app.send("/read/json", { method: "POST" }), 400, /empty/);
  await problemOf(app.send("/effect", post("[1,")), 400, /cut off/);
  await problemOf(app.send("/read/formData", post("1")), 400, /form/);
  assert.deepEqual([await app.ask("/caught", post("{")), app.logs], ["SyntaxError", []]);
  assert.deepEqual([await app.ask("/own", post("1")), await app.ask("/twice", post("1"))], [500, 500]);
});

Deno.test("a route can raise or lower the limit, and the innermost counts", async () => {
  const inner = Httpx.routes({ "/own": reading, "/context": show(({ text }) => text()) });
  await using app = await serving(
    Httpx.routes({
      "/more": Httpx.wrap(inner, Httpx.bodyLimit(1), Httpx.bodyLimit(6)),
      "/less": Httpx.wrap(inner, Httpx.bodyLimit(2)),
      "/copied": Httpx.wrap(inner, (request, _context, next) => next(new Request(request, { signal: null }))),
    }),
    { bodyLimit: 4 },
  );
  for (const [route, most] of Object.entries({ more: 6, less: 2, copied: 4 })) {
    for (const way of ["own/text", "own/body", "context"]) {
      const send = (size: number) => fetch(`${app.url}/${route}/${way}`, post("x".repeat(size)));
      assert.equal(await (await send(most)).json(), "x".repeat(most));
      await problemOf(send(most + 1), 413);
    }
  }
});

Deno.test("the limit holds for a mounted app, and for a request of another class", async () => {
  const hono = new Hono().post("*", async (c) => c.text(await c.req.text())).onError((_error, c) => c.text("", 500));
  const router = Httpx.routes({
    "/app": Httpx.mount(hono),
    "/large": Httpx.wrap(Httpx.mount(hono), Httpx.bodyLimit(9)),
    "/read": reading,
  });
  await using app = client(router, { bodyLimit: 3 });
  const tries = [["/app", "123"], ["/app", "1234"], ["/large", "1234"]];
  assert.deepEqual(await Promise.all(tries.map(([path, text]) => app.ask(path, post(text)))), ["123", 413, "1234"]);
  await problemOf(app.fetch(new (class extends Request {})("http://localhost/read/text", post("1234"))), 413);
  const used = new (class extends Request {})("http://localhost/read/json", post("1"));
  await used.text();
  await problemOf(app.fetch(used), 400, /empty/);
});
