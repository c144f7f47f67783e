import assert from "node:assert/strict";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Layer from "effect/Layer";
import { HttpError, type HttpHandler, Httpx } from "@tidewell/core/httpx";
import { client, moment, problemOf, say, show } from "./clients.ts";

const request = () => new Request("http://localhost/a/1");

Deno.test("a handler or an Effect that does not wait is answered without a promise", () => {
  const handlers = [
    say("x"),
    () => Effect.succeed(new Response()),
    () => Effect.map(Effect.sync(() => ""), (text) => new Response(text)),
  ];
  for (const handler of handlers) {
    const app = Httpx.handler(Httpx.routes({ "/a/:id": handler }), {
      middleware: [Httpx.cors(), Httpx.requestId(), Httpx.timeout(1)],
    });
    const untouched = Object.defineProperty(request(), "signal", { get: () => assert.fail("the signal was touched") });
    assert.equal((app(untouched) as Response).status, 200);
  }
});

Deno.test("the context gives the query, cookies and credentials", async () => {
  await using app = client(
    show(({ query, cookies, basic, bearer }) => ({ query: [...query], cookies, basic, bearer })),
  );
  const cookie = `a=1; b="x y"; a=2; c=%E0; bare; ${Httpx.cookie("d", "é;\r\n=").split(";")[0]}; constructor=e`;
  const authorization = `basic ${btoa("ann\xc3\xa9:a:b")}`;
  assert.deepEqual(await app.json("/?a=1&a=b+c&%=#x", { headers: { cookie, authorization } }), {
    query: [["a", "1"], ["a", "b c"], ["%", ""]],
    cookies: { a: "1", b: "x y", c: "%E0", d: "é;\r\n=", constructor: "e" },
    basic: { username: "anné", password: "a:b" },
  });
  assert.equal((await app.json("/", { headers: { authorization: "BEARER a.b" } })).bearer, "a.b");
  for (const authorization of ["Basic", "Basic !", `Basic ${btoa("no colon")}`, "Basic /zo=", "Bearer a b"]) {
    assert.deepEqual(await app.json("/", { headers: { authorization } }), { query: [], cookies: {} });
  }
});

Deno.test("a cookie's name and attributes cannot smuggle in others", () => {
  assert.throws(() => Httpx.cookie("a=b", ""), { option: "name" });
  assert.throws(() => Httpx.cookie("a", "", { path: "/; Domain=evil.org" }), { option: "path" });
  assert.equal(
    Httpx.cookie("__Host-a", "", { maxAge: 0, httpOnly: false }),
    "__Host-a=; Path=/; Max-Age=0; SameSite=Lax; Secure",
  );
});

Deno.test("X-Forwarded-For counts only as far as the proxies are trusted", async () => {
  const seen = async (trustProxy: number | boolean | undefined, forwarded: string) => {
    await using app = client(show(({ remoteAddress }) => remoteAddress), { trustProxy });
    return await app.json("/", { headers: { "x-forwarded-for": forwarded } }, "10.0.0.1");
  };
  const chain = "192.0.2.1, [2001:db8::1]:80, 192.0.2.3:443";
  assert.deepEqual(
    await Promise.all([seen(undefined, chain), seen(true, chain), seen(2, chain), seen(9, chain), seen(1, "<script>")]),
    ["10.0.0.1", "192.0.2.3", "2001:db8::1", "192.0.2.1", "10.0.0.1"],
  );
});

Deno.test("a trusted proxy's scheme and host are those of the request, for routers and middleware too", async () => {
  const whoAsks: HttpHandler = async ({ url }, { remoteAddress, text }) =>
    new Response(`${remoteAddress} ${url} ${await text()}`);
  const router = Httpx.subdomain({ "shop.example": whoAsks, localhost: whoAsks });
  const post = async (trustProxy: number, headers: Record<string, string>) => {
    await using app = client(router, { trustProxy, middleware: [Httpx.csrf()] });
    return await app.ask("/a?b", { method: "POST", body: "tea", headers }, "10.0.0.1");
  };
  const usual = { "x-forwarded-for": "192.0.2.1", "x-forwarded-proto": "https", "x-forwarded-host": "shop.example" };
  const asked = "192.0.2.1 https://shop.example/a?b tea";
  assert.equal(await post(0, usual), "10.0.0.1 http://localhost/a?b tea");
  assert.equal(await post(1, { ...usual, origin: "https://shop.example" }), asked);
  assert.equal(await post(1, { ...usual, origin: "http://shop.example" }), 403);
  assert.equal(await post(1, { ...usual, "x-forwarded-host": "other.example, shop.example" }), asked);
  assert.equal(await post(2, { ...usual, "x-forwarded-proto": "WSS, http" }), asked);
  assert.equal(await post(1, { ...usual, forwarded: "for=192.0.2.9;host=other.example" }), asked);
  assert.equal(await post(1, { forwarded: 'for=192.0.2.9, For="192.0.2.1:7";proto=https;host=shop.example' }), asked);
  assert.equal(await post(1, { "x-forwarded-proto": "https" }), "10.0.0.1 https://localhost/a?b tea");
  assert.equal(await post(1, { ...usual, "x-forwarded-host": "shop.example/admin" }), 400);
});

Deno.test("a response is written by Accept", async () => {
  await using app = client((_request, { negotiate }) =>
    negotiate({
      "application/json": () => Response.json(1),
      "text/html": () => "<p>",
      "text/csv": () => Effect.succeed("a,b"),
    })
  );
  const expected = {
    "": "1",
    "*/*": "1",
    "TEXT/HTML": "<p>",
    "text/*, text/html;q=0": "a,b",
    "text/html;q=0.9, */*;q=0.1": "<p>",
    'text/csv;x="a,text/html";q=0.5': "a,b",
    "image/png": 406,
  };
  for (const [accept, answer] of Object.entries(expected)) {
    assert.equal(await app.ask("/", { headers: { accept } }), answer, accept);
  }
  const { headers } = await app.send("/", { headers: { accept: "text/html" } });
  assert.deepEqual([headers.get("content-type"), headers.get("vary")], ["text/html; charset=utf-8", "Accept"]);
});

const failing = (error: unknown) => [
  () => {
    throw error;
  },
  () => Promise.reject(error),
  () => Effect.fail(error),
  () => Effect.andThen(Effect.yieldNow, Effect.die(error)),
  show(({ run }) => run(Effect.fail(error))),
];

Deno.test("an HttpError becomes its status, however it arises, and its header values stay data", async () => {
  const error = new HttpError(409, "Taken", {
    headers: { "x-name": "a\r\nb: é" },
    extensions: { name: "a", status: 1 },
  });
  for (const handler of failing(error)) {
    await using app = client(handler, { recover: say("recovered") });
    const response = await app.send("/");
    assert.deepEqual(await problemOf(response, 409), { title: "Conflict", detail: "Taken", name: "a", status: 409 });
    assert.deepEqual([response.headers.get("x-name"), app.logs], ["a%0D%0Ab: %C3%A9", []]);
  }
  assert.throws(() => new HttpError(200), { option: "status" });
});

Deno.test("any other failure is logged and is a bare 500, or goes to recover", async () => {
  const unprintable = () => Effect.fail(new HttpError(400, "", { extensions: { secret: 1n } }));
  for (
    const handler of [...failing(new Error("secret")), ...failing(undefined), () => "secret" as never, unprintable]
  ) {
    await using app = client(handler);
    assert.deepEqual(await problemOf(app.send("/a?secret"), 500), { title: "Internal Server Error", status: 500 });
    assert.equal(app.logs.length, 1);
    assert.match(app.logs[0], /^Error: GET \/a failed: /);
  }
  for (const handler of failing("cause")) {
    await using app = client(handler, {
      recover: (error, { method }, { path }) => new Response(`${error} ${method} ${path}`),
    });
    assert.deepEqual([await app.ask("/a"), app.logs], ["cause GET /a", []]);
  }
  await using app = client(failing("first")[0], { recover: failing("second")[1] as () => Promise<never> });
  assert.equal(await app.ask("/"), 500);
  assert.match(app.logs.join(), /second/);
});

Deno.test("detailed answers come only when asked for", async () => {
  const router = Httpx.routes({ "/a": failing(new Error("cause"))[0] });
  await using plain = client(router);
  assert.deepEqual(await problemOf(plain.send("/b"), 404), { title: "Not Found", status: 404 });
  await using app = client(router, { detailed: true });
  assert.deepEqual((await problemOf(app.send("/b"), 404, /GET \/b/)).routes, [{ pattern: "/a", methods: ["*"] }]);
  assert.match((await problemOf(app.send("/a"), 500, /cause/)).stack, /context_test/);
});

Deno.test("each request has a scope and a scene of its own, which end once the body has been sent", async () => {
  const steps: string[] = [];
  const ended = moment();
  await using app = client((_request, context) =>
    Effect.gen(function* () {
      yield* Effect.addFinalizer(() => Effect.sync(ended.reach));
      yield* context.scene.store("a", 1, { cleanup: () => steps.push("cleanup") });
      return new Response(ReadableStream.from(["a", "b"]).pipeThrough(new TextEncoderStream()));
    })
  );
  const response = await app.send("/");
  steps.push("answered");
  assert.equal(await response.text(), "ab");
  await ended.reached;
  assert.deepEqual(steps, ["answered", "cleanup"]);
});

Deno.test("a finalizer that fails is logged, and a signal does not abort after a success", async () => {
  let signal: AbortSignal | undefined;
  await using app = client((_request, context) => {
    signal = context.signal;
    return Effect.as(Effect.addFinalizer(() => Effect.die("stuck")), new Response("fine"));
  });
  assert.deepEqual([await app.ask("/"), signal?.aborted], ["fine", false]);
  assert.deepEqual(app.logs, ['Error: A finalizer of a request failed: "stuck"']);
});

Deno.test("a layer is built once, tried again after a failure, and released by close", async () => {
  class Count extends Context.Service<Count, number>()("Count") {}
  const steps: string[] = [];
  const layer = Layer.effect(
    Count,
    Effect.gen(function* () {
      const attempt = steps.push("open");
      yield* Effect.addFinalizer(() => Effect.sync(() => steps.push("close")));
      yield* Effect.yieldNow;
      return attempt === 1 ? yield* Effect.fail("the first build fails on purpose") : attempt;
    }),
  );
  const app = Httpx.handler(
    () => Effect.map(Effect.service(Count), (count) => new Response(null, { status: 200 + count })),
    { layer },
  );
  const twice = async () => (await Promise.all([app(request()), app(request())])).map(({ status }) => status);
  assert.deepEqual([await twice(), await twice()], [[500, 500], [203, 203]]);
  await app.close();
  assert.deepEqual([await twice(), steps], [[503, 503], ["open", "close", "open", "close"]]);
});

Deno.test("a streamed body can go on using the request's scope", async () => {
  await using app = client((_request, { run }) => {
    const pieces = async function* () {
      for (const piece of ["a", "b"]) yield new TextEncoder().encode(await run(Effect.succeed(piece)));
    };
    return new Response(ReadableStream.from(pieces()));
  });
  assert.equal(await app.ask("/"), "ab");
});
