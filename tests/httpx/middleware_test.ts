import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Layer from "effect/Layer";
import * as References from "effect/References";
import * as Tracer from "effect/Tracer";
import { type AccessLogEntry, type HttpMiddleware, Httpx } from "@tidewell/core/httpx";
import { heapUsed } from "../support/harness.ts";
import { client, moment, problemOf, say, serving, show, turn } from "./clients.ts";

const mark = (name: string): HttpMiddleware => async (_request, _context, next) => {
  const response = await next();
  response.headers.append("marks", name);
  return response;
};

Deno.test("middleware runs from the outside in, once, and wraps the 404, 405 and 500 below it", async () => {
  const admin = Httpx.routes({
    "/fail": () => Effect.fail("no"),
    "/mixed": Httpx.verbs({ GET: Httpx.wrap(say(""), mark("get")) }),
    "/custom": Httpx.custom(() => Httpx.wrap(Httpx.routes({ "/x": say("") }), mark("chosen"))),
  });
  const router = Httpx.routes({
    "/admin": Httpx.wrap(admin, mark("a"), mark("b")),
    "/": Httpx.wrap(say(""), mark("home")),
  });
  await using app = client(router, { middleware: [mark("top")] });
  const expected = {
    "GET /": "200 home, top",
    "GET /missing": "404 top",
    "GET /admin/missing": "404 b, a, top",
    "GET /admin/fail": "500 b, a, top",
    "GET /admin/mixed": "200 get, b, a, top",
    "PUT /admin/mixed": "405 b, a, top",
    "GET /admin/custom/x": "200 chosen, b, a, top",
    "GET /admin/custom/y": "404 chosen, b, a, top",
  };
  for (const [line, answer] of Object.entries(expected)) {
    const [method, path] = line.split(" ");
    const { status, headers } = await app.send(path, { method });
    assert.equal(`${status} ${headers.get("marks")}`, answer, line);
  }
});

Deno.test("the option's middleware wraps every 404, whatever the router", async () => {
  const inner = Httpx.wrap(Httpx.routes({ "/a": say("") }), mark("inner"));
  const cases = [[Httpx.routes({ "/": say("") }), "top"], [inner, "inner, top"], [
    Httpx.subdomain({ localhost: inner }),
    "inner, top",
  ]] as const;
  for (const [router, marks] of cases) {
    await using app = client(router, { middleware: [mark("top")] });
    assert.equal((await app.send("/missing")).headers.get("marks"), marks);
  }
});

Deno.test("a router's middleware is never skipped because another's is in its position", async () => {
  const guard: HttpMiddleware = () => new Response(null, { status: 403 });
  await using app = client(
    Httpx.routes({
      "/a": Httpx.wrap(Httpx.custom(() => undefined), mark("x")),
      "/*rest": Httpx.wrap(say("secret"), guard),
    }),
  );
  assert.equal(await app.ask("/a"), 403);
});

Deno.test("middleware can replace the request, be an Effect, or fail", async () => {
  const replace: HttpMiddleware = (request, _context, next) =>
    Effect.promise(async () => await next(new Request(request.url, { headers: { a: "b" } })));
  await using app = client(Httpx.routes({
    "/": Httpx.wrap((request) => new Response(request.headers.get("a")), replace),
    "/fail": Httpx.wrap(say(""), mark("outer"), () => Promise.reject("no")),
  }));
  const { status, headers } = await app.send("/fail");
  assert.deepEqual([await app.ask("/"), status, headers.get("marks")], ["b", 500, "outer"]);
});

Deno.test("a header can be added to a redirect or a fetched response, and cookies and Vary are kept", async () => {
  const headers = [["set-cookie", "a=1"], ["set-cookie", "b=2"], ["vary", "Accept"]];
  await using origin = await serving(() => new Response("far", { headers }));
  const router = Httpx.routes({
    "/redirect": () => Response.redirect("http://localhost/b"),
    "/proxy": () => fetch(origin.url),
  });
  await using app = await serving(router, { middleware: [mark("seen"), Httpx.cors({ origin: "https://a.example" })] });
  const moved = await fetch(`${app.url}/redirect`, { redirect: "manual" });
  assert.deepEqual([moved.status, moved.headers.get("marks"), await moved.text()], [302, "seen", ""]);
  const proxied = await fetch(`${app.url}/proxy`);
  assert.deepEqual([await proxied.text(), proxied.headers.get("marks"), proxied.headers.getSetCookie()], [
    "far",
    "seen",
    ["a=1", "b=2"],
  ]);
  assert.match(proxied.headers.get("vary")!, /Accept, Origin/);
});

Deno.test("cors answers preflights, and admits only its origins", async () => {
  const granted = ({ headers }: Response) =>
    Object.fromEntries(
      [...headers].flatMap(([name, value]) => name.startsWith("access-control-") ? [[name.slice(15), value]] : []),
    );
  const origin = "https://a.example";
  for (const rule of [[origin], (given: string) => Promise.resolve(given === origin)]) {
    const cors = Httpx.cors({ origin: rule, credentials: true, maxAge: "1 minute", exposeHeaders: ["etag"] });
    await using app = client(Httpx.verbs({ PUT: say("") }), { middleware: [cors, Httpx.basicAuth({ users: {} })] });
    const asking = { "access-control-request-method": "PUT", "access-control-request-headers": "x-a" };
    const preflight = await app.send("/", { method: "OPTIONS", headers: { origin, ...asking } });
    const always = { "allow-origin": origin, "allow-credentials": "true" };
    assert.equal(preflight.status, 204);
    assert.deepEqual(granted(preflight), {
      ...always,
      "allow-methods": "OPTIONS, PUT",
      "allow-headers": "x-a",
      "max-age": "60",
    });
    assert.deepEqual(granted(await app.send("/", { headers: { origin } })), { ...always, "expose-headers": "etag" });
    for (const other of [`${origin}.evil.org`, "null"]) {
      const refused = await app.send("/", { method: "OPTIONS", headers: { origin: other, ...asking } });
      assert.deepEqual([granted(refused), /Origin/.test(refused.headers.get("vary")!)], [{}, true]);
    }
  }
  await using open = client(say(""), { middleware: [Httpx.cors()] });
  assert.deepEqual(granted(await open.send("/", { headers: { origin } })), { "allow-origin": "*" });
  assert.throws(() => Httpx.cors({ credentials: true }), { option: "origin" });
  assert.throws(() => Httpx.cors({ origin: `${origin}/` }), { option: "origin" });
});

Deno.test("etag answers 304 for an unchanged body, and leaves streams, large bodies and errors alone", async () => {
  await using app = client(
    Httpx.routes({
      "/:text": (_request, { params }) => new Response(params.text, { headers: { "cache-control": "no-cache" } }),
      "/own": () => new Response("x", { headers: { etag: 'W/"a,b"' } }),
      "/stream": () => new Response(new ReadableStream()),
    }),
    { middleware: [Httpx.etag({ limit: 3 })] },
  );
  const tagOf = async (path: string, method?: string) => (await app.send(path, { method })).headers.get("etag");
  const knowing = (tag: string) => ({ headers: { "if-none-match": tag } });
  const tag = (await tagOf("/a"))!;
  const unchanged = await app.send("/a", knowing(`"other", W/${tag}`));
  assert.deepEqual([unchanged.status, [...unchanged.headers]], [304, [["cache-control", "no-cache"], ["etag", tag]]]);
  assert.deepEqual([
    await app.ask("/b", knowing(tag)),
    await app.ask("/own", knowing('"a,b"')),
    await app.ask("/a/b", knowing("*")),
  ], ["b", 304, 404]);
  assert.deepEqual([
    await tagOf("/a", "HEAD"),
    await tagOf("/a", "POST"),
    await tagOf("/stream"),
    await tagOf("/large"),
  ], [tag, null, null, null]);
  assert.equal(await app.ask("/large"), "large");
});

Deno.test("the access log has a line for each request, without its query", async () => {
  const router = Httpx.routes({ "/users/:id": () => Effect.as(Effect.sleep(30), new Response()) });
  const entries: AccessLogEntry[] = [];
  const middleware = [
    Httpx.accessLog(),
    Httpx.accessLog({ write: (entry) => entries.push(entry) }),
    Httpx.accessLog({ write: () => Effect.fail("full") }),
  ];
  await using app = client(router, { middleware });
  const answer = app.ask("/users/a%0Ab?token=secret", {}, "192.0.2.1");
  await turn();
  await app.advance(30);
  assert.equal(await answer, "");
  assert.deepEqual(app.logs, ['Error: The access log failed: "full"', "Info: 192.0.2.1 GET /users/a%0Ab 200 30.0 ms"]);
  assert.deepEqual(entries.map(({ route, duration }) => [route, duration]), [["/users/:id", 30]]);
});

Deno.test("a request id is the server's own, unless a plain one is trusted, and is on what the request logs", async () => {
  const idFor = async (trust: boolean, brought: string) => {
    const annotated = () =>
      Effect.map(Effect.service(References.CurrentLogAnnotations), (notes) => new Response(`${notes.requestId}`));
    await using app = client(annotated, { middleware: [Httpx.requestId({ trust })] });
    const response = await app.send("/", { headers: { "x-request-id": brought } });
    assert.equal(await response.text(), response.headers.get("x-request-id"));
    return response.headers.get("x-request-id")!.replace(/^[\da-f-]{36}$/, "own");
  };
  assert.deepEqual([
    await idFor(false, "a-1"),
    await idFor(true, "a-1"),
    await idFor(true, "<b>"),
    await idFor(true, "a".repeat(200)),
  ], ["own", "a-1", "own", "own"]);
});

Deno.test("a timeout answers 503, interrupts the handler, and drops its late response", async () => {
  const [interrupted, dropped] = [moment(), moment()];
  await using app = client(
    Httpx.routes({
      "/effect": () => Effect.onInterrupt(Effect.never, () => Effect.sync(interrupted.reach)),
      "/promise": (_request, { signal }) =>
        new Promise<Response>((resolve) =>
          signal.onabort = () => resolve(new Response(new ReadableStream({ cancel: () => dropped.reach() })))
        ),
      "/quick": () => Effect.as(Effect.sleep(999), new Response("in time")),
    }),
    { middleware: [mark("outer"), Httpx.timeout("1 second")] },
  );
  const [effect, promise, quick] = ["/effect", "/promise", "/quick"].map((path) => app.send(path));
  await turn();
  await app.advance(999);
  assert.equal(await (await quick).text(), "in time");
  await app.advance(1);
  await Promise.all([problemOf(effect, 503, /1000 ms/), problemOf(promise, 503), interrupted.reached, dropped.reached]);
  assert.deepEqual([(await effect).headers.get("marks"), app.logs], ["outer", []]);
});

Deno.test("a rate limit counts each client in a window of its own", async () => {
  await using app = client(say("ok"), { middleware: [Httpx.rateLimit({ limit: 2, window: "10 seconds" })] });
  const thrice = async (...addresses: string[]) =>
    await Promise.all([0, 1, 2].map((n) => app.ask("/", {}, addresses[n] ?? addresses[0])));
  assert.deepEqual(await thrice("192.0.2.1"), ["ok", "ok", 429]);
  await app.advance(6000);
  assert.deepEqual(await thrice("2001:db8::1", "2001:db8:0:0:5::2", "2001:0db8::3"), ["ok", "ok", 429]);
  assert.equal((await app.send("/", {}, "192.0.2.1")).headers.get("retry-after"), "4");
  await app.advance(4000);
  assert.deepEqual([await thrice("192.0.2.1"), await thrice("2001:db8::1")], [["ok", "ok", 429], [429, 429, 429]]);
});

Deno.test("a full rate limit forgets quiet clients, and not one that keeps asking", async () => {
  const limit = Httpx.rateLimit({ limit: 1, window: "1 hour", capacity: 10, key: (_request, { path }) => path });
  await using app = client(say("ok"), { middleware: [limit] });
  await app.ask("/busy");
  for (let other = 0; other < 30; other++) {
    assert.deepEqual([await app.ask(`/${other}`), await app.ask("/busy")], ["ok", 429]);
  }
  assert.deepEqual([await app.ask("/0"), await app.ask("/29")], ["ok", 429]);
});

Deno.test("a rate limit tells long keys apart, and does not keep them", async () => {
  const key = (_request: Request, { path }: { path: string }) => Array(50_000).fill("k").join("") + path;
  await using app = client(say("ok"), { middleware: [Httpx.rateLimit({ limit: 1, window: "1 hour", key })] });
  assert.deepEqual([await app.ask("/a"), await app.ask("/b"), await app.ask("/a")], ["ok", "ok", 429]);
  const before = await heapUsed();
  for (let other = 0; other < 300; other++) assert.equal(await app.ask(`/${other}`), "ok");
  const grown = await heapUsed() - before;
  assert(grown < 3e6, `${grown} bytes`);
});

Deno.test("a concurrency limit queues a few in order, refuses the rest, and loses no place", async () => {
  const began: string[] = [];
  const go = moment();
  await using app = client(async (_request, { path }) => {
    began.push(path);
    await go.reached;
    if (path === "/1") throw new Error("fails");
    return new Response("done");
  }, { middleware: [Httpx.concurrencyLimit({ limit: 1, queue: 2 })] });
  const leaving = new AbortController();
  const answers = [app.ask("/1"), app.ask("/2", { signal: leaving.signal }), app.ask("/3"), app.ask("/4")];
  assert.equal(await answers[3], 503);
  leaving.abort();
  answers.push(app.ask("/5"));
  go.reach();
  assert.deepEqual(await Promise.all(answers), [500, 499, "done", 503, "done"]);
  assert.deepEqual([await app.ask("/6"), began], ["done", ["/1", "/3", "/5", "/6"]]);
});

Deno.test("tracing makes a server span under traceparent, which is the parent of the handler's spans", async () => {
  const spans: Tracer.NativeSpan[] = [];
  const tracer = Tracer.make({ span: (options) => spans[spans.push(new Tracer.NativeSpan(options)) - 1] });
  const work = Effect.withSpan(Effect.succeed(new Response()), "work");
  const router = Httpx.routes({
    "/effect/:id": () => work,
    "/run": show(({ run }) => run(work)),
    "/fail": () => Effect.fail("no"),
  });
  await using app = client(router, { middleware: [Httpx.tracing()], layer: Layer.succeed(Tracer.Tracer, tracer) });
  const parentOf = ({ parent }: Tracer.Span) => parent._tag === "Some" ? parent.value.spanId : undefined;
  const outcomeOf = ({ status }: Tracer.Span) => status._tag === "Ended" && status.exit._tag;
  const [traceId, spanId] = ["ab".repeat(16), "cd".repeat(8)];
  for (const [path, route] of [["/effect/1", "/effect/:id"], ["/run", "/run"]]) {
    await app.ask(path, { headers: { traceparent: `00-${traceId}-${spanId}-01` } });
    const [server, inner] = spans.splice(0);
    assert.deepEqual([server.name, server.kind, server.traceId, parentOf(server), outcomeOf(server)], [
      `GET ${route}`,
      "server",
      traceId,
      spanId,
      "Success",
    ]);
    assert.deepEqual([server.attributes.get("http.response.status_code"), parentOf(inner)], [200, server.spanId]);
  }
  await app.ask("/run", { headers: { traceparent: `00-${traceId}-${spanId}-00` } });
  assert.deepEqual(spans.splice(0).map(({ sampled }) => sampled), [false, false]);
  await app.ask("/fail", { headers: { traceparent: `00-${"0".repeat(32)}-${spanId}-01` } });
  assert.deepEqual(spans.map((span) => [parentOf(span), outcomeOf(span)]), [[undefined, "Failure"]]);
});

Deno.test("a fetched response that was compressed is passed on readable, with or without middleware", async () => {
  const text = "compress me ".repeat(100);
  const packed = await new Response(new Response(text).body!.pipeThrough(new CompressionStream("gzip"))).bytes();
  await using origin = await serving(() => new Response(packed, { headers: { "content-encoding": "gzip" } }));
  for (const middleware of [[], [mark("seen")]]) {
    for (const headers of [[], [["accept-encoding", "identity"]]]) {
      await using app = await serving(() => fetch(origin.url, { headers }), { middleware });
      assert.equal(await (await fetch(app.url)).text(), text);
    }
  }
});

Deno.test("a response that cannot be sent is a 500, and costs a concurrency limit no place", async () => {
  const middleware = [Httpx.timeout("1 hour"), Httpx.concurrencyLimit({ limit: 1 })];
  await using app = client(() => Promise.resolve(Response.error()), { middleware });
  assert.deepEqual([await app.ask("/"), await app.ask("/"), app.logs.length], [500, 500, 2]);
});
