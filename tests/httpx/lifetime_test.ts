// What a request keeps and what it hands on: its context after the answer, its async context, and its deadline.
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import * as Effect from "effect/Effect";
import * as Layer from "effect/Layer";
import { type HandlerContext, type HttpMiddleware, Httpx } from "@tidewell/core/httpx";
import { Loop, Sentinel } from "@tidewell/core/loop";
import { until } from "../support/harness.ts";
import { client, connect, head, moment, raw, say, serving, turn } from "./clients.ts";

const tenant = new AsyncLocalStorage<string>();
const asTenant: HttpMiddleware = (_request, { path }, next) => tenant.run(path, next);

Deno.test("the context can be read after the response and after an upgrade", async () => {
  const kept: HandlerContext[] = [];
  await using app = await serving(
    Httpx.routes({
      "/:how": (_request, context) => {
        kept.push(context);
        if (context.params.how === "socket") return context.upgrade().response;
        return context.params.how === "sync" ? new Response() : Promise.resolve(new Response());
      },
    }),
    { drainTimeout: 100 },
  );
  const headers = ["Cookie: tea=green", "Authorization: Bearer t", "Accept: text/html"];
  for (const how of ["sync", "async"]) await raw(app.port, `GET /${how}?a=1`, ...headers);
  const handshake = ["Connection: Upgrade", "Upgrade: websocket", "Sec-WebSocket-Key: a2V5", ...headers];
  using socket = await connect(app.port, head("GET /socket?a=1", ...handshake));
  await socket.read(/ 101 /);
  const seen = kept.map(({ remoteAddress, cookies, bearer, query, accepts }) => {
    return [remoteAddress, cookies.tea, bearer, query.get("a"), accepts("text/plain", "text/html")];
  });
  assert.deepEqual(seen, Array(3).fill(["127.0.0.1", "green", "t", "1", "text/html"]));
});

Deno.test("a store that one request enters is not seen by the next", async () => {
  await using app = await serving((_request, { path }) => {
    const before = tenant.getStore();
    tenant.enterWith(path);
    return new Response(before ?? "none");
  });
  for (const path of ["/a", "/b", "/c"]) assert.equal(await (await fetch(app.url + path)).text(), "none");
});

Deno.test("neither a layer nor a restarted server keeps the store of whoever set it off", async () => {
  let inLayer: string | undefined = "not built";
  const layer = Layer.effectDiscard(Effect.sync(() => void (inLayer = tenant.getStore())));
  await using handler = client(say("ok"), { layer });
  await tenant.run("first", () => handler.ask("/"));
  assert.equal(inLayer, undefined);

  await using app = await serving(() => new Response(tenant.getStore() ?? "none"));
  await tenant.run("operator", () => app.run(app.server.restart));
  assert.deepEqual(await raw(app.port, "GET /"), [200, "none"]);
});

Deno.test("a request that waited for a place runs with its own store", async () => {
  const go = moment();
  await using app = client(async () => (await go.reached, new Response(tenant.getStore())), {
    middleware: [asTenant, Httpx.concurrencyLimit({ limit: 1, queue: 2 })],
  });
  const answers = Promise.all(["/a", "/b", "/c"].map((path) => app.ask(path)));
  await turn();
  go.reach();
  assert.deepEqual(await answers, ["/a", "/b", "/c"]);
});

Deno.test("a request's cleanup never sees the store of whoever stops the server", async () => {
  const began = moment();
  const seen: unknown[] = [];
  const note = () => void seen.push(tenant.getStore());
  await using app = await serving(async (_request, { signal, run }) => {
    signal.onabort = note;
    await run(Effect.addFinalizer(() => Effect.sync(note)));
    began.reach();
    return await run(Effect.onInterrupt(Effect.never, () => Effect.sync(note)));
  }, { drainTimeout: 1, middleware: [asTenant] });
  const answer = raw(app.port, "GET /own");
  await began.reached;
  await tenant.run("operator", app.stop);
  await answer;
  assert.deepEqual(seen.map((store) => store ?? "/own"), ["/own", "/own", "/own"]);
});

Deno.test("a timeout holds although a busy event loop has not run its timer", async () => {
  const stall: HttpMiddleware = async (_request, _context, next) => {
    await null;
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30);
    return await next();
  };
  let ran = false;
  const charge = () => (ran = true, new Response());
  const late: HttpMiddleware = (request, context) => stall(request, context, () => new Response());
  for (const inner of [stall, late]) {
    await using app = Httpx.handler(charge, { middleware: [Httpx.timeout(10), Httpx.timeout("1 hour"), inner] });
    assert.deepEqual([(await app(new Request("http://localhost/"))).status, ran], [503, false]);
  }
});

Deno.test("a part that a request started does not leave its sentinel without a word", async () => {
  await using app = await serving(async (_request, { run }) => {
    await run(Effect.flatMap(Loop.start(Effect.never, { name: "export" }), (loop) => root.observe(loop)));
    return new Response();
  });
  const root: Sentinel = await app.run(Sentinel.start());
  await raw(app.port, "GET /");
  await app.run(until(() => app.logs.length));
  assert.match(app.logs[0], /^Warn: .*"export"/);
});

Deno.test("an Effect that an async access log returns is reported", async () => {
  await using app = client(say("ok"), {
    middleware: [Httpx.accessLog({ write: () => Promise.resolve(Effect.log("x")) })],
  });
  await app.ask("/");
  await Effect.runPromise(until(() => app.logs.length));
  assert.match(app.logs[0], /^Warn: .*accessLog/);
});
