import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { Httpx, RouteConflict } from "@tidewell/core/httpx";
import { InvalidOption } from "@tidewell/core/loop";
import { client, type Route, say, show } from "./clients.ts";

/** Asserts the answer to each of some requests, written as `PATH` or `METHOD PATH`. */
async function answers(router: Route, expected: Record<string, unknown>) {
  await using app = client(router);
  const actual: Record<string, unknown> = {};
  for (const [line, wanted] of Object.entries(expected)) {
    const [target, method] = line.split(" ").reverse();
    const answer = await app.ask(target, { method });
    actual[line] = typeof wanted === "object" && typeof answer === "string" ? JSON.parse(answer) : answer;
  }
  assert.deepEqual(actual, expected);
}

const params = show(({ params }) => params);
const rest = (_request: Request, context: { rest: string }) => new Response(context.rest);

Deno.test("a fixed segment beats a parameter, which beats a rest, in any order, and a dead end backtracks", async () => {
  const entries = Object.entries({ "/a/b/c": say("fixed"), "/a/:x/d": params, "/a/{y}": params, "/a/*z": params });
  for (const table of [entries, entries.toReversed()]) {
    await answers(Httpx.routes(Object.fromEntries(table)), {
      "/a/b/c": "fixed",
      "/a/b/d": { x: "b" },
      "/a/b": { y: "b" },
      "/a/b/e": { z: "b/e" },
      "/a": { z: "" },
      "/b": 404,
    });
  }
});

Deno.test("routes that cannot be told apart are refused when the router is built", () => {
  const h = say("");
  const conflict = { name: "RouteConflict", first: "/u/:id", second: "/u/:name" };
  assert.throws(() => Httpx.routes({ "/u/:id": h, "/u/{name}": h }), conflict);
  assert.throws(() => Httpx.routes({ "/u": h, "/u/": h }), RouteConflict);
  assert.throws(() => Httpx.routes({ "/*a": h, "/*b": h }), RouteConflict);
  assert.throws(() => Httpx.routes({ "/u": Httpx.routes({ "/v": h }), "/u/v": h }), RouteConflict);
  assert.throws(() => Httpx.routes({ "/:a": Httpx.getOnly(h), "/:b": Httpx.verbs({ GET: h }) }), RouteConflict);
  assert.throws(() => Httpx.noExtPath({ "a.html": h, "a.txt": h }), RouteConflict);
  assert.throws(() => Httpx.subdomain({ "a.com": h, "A.com.": h }), RouteConflict);
  assert.throws(() => Httpx.verbs({ GET: h, get: h }), RouteConflict);
});

Deno.test("a bad pattern, entry or option is refused by name", () => {
  const h = say("");
  for (const pattern of ["/:", "/*a/b", "/:a/:a", "/:a.json", "/{a", "/a?b", "/../a", "/:__proto__", "/a*"]) {
    assert.throws(() => Httpx.routes({ [pattern]: h }), { name: "InvalidOption", value: pattern });
  }
  assert.throws(() => Httpx.routes({ "/a": undefined as never }), { option: "/a" });
  assert.throws(() => Httpx.routes(null as never), { option: "table" });
  assert.throws(() => Httpx.routes({}, { trailingSlash: "no" as never }), { option: "trailingSlash" });
  assert.throws(() => Httpx.verbs({ Get: h }), { option: "method" });
  assert.throws(() => Httpx.subdomain({ "*.a.com": h }), { option: "host" });
  assert.throws(() => Httpx.mount({} as never), InvalidOption);
  assert.throws(() => Httpx.handler(h, { notfound: h } as never), { option: "notfound" });
  assert.throws(() => Httpx.handler(h, { bodyLimit: -1 }), { option: "bodyLimit" });
  assert.throws(() => Httpx.handler({} as never), { option: "router" });
});

Deno.test("a trailing slash is ignored, unless the option says otherwise", async () => {
  await answers(Httpx.routes({ "/a": say("a"), "/b/": say("b") }), { "/a/": "a", "/b": "b" });
  const table = { "/": say("top"), "/a": say("a"), "/a/": say("a/"), "/b": Httpx.getOnly(say("b")) };
  await answers(Httpx.routes(table, { trailingSlash: "strict" }), { "/": "top", "/a": "a", "/a/": "a/", "/b/": 404 });
});

Deno.test("a parameter is decoded once, and a name is found however it is escaped", async () => {
  await answers(Httpx.routes({ "/files/:name": params, "/café": say("café"), "/a%20b": say("space") }), {
    "/files/a%2Fb": { name: "a/b" },
    "/files/a%2525": { name: "a%25" },
    "/files/a+b?x=/y": { name: "a+b" },
    "/files/.env#top": { name: ".env" },
    "/caf%C3%A9": "café",
    "/caf%c3%a9": "café",
    "/a%20b": "space",
  });
});

Deno.test("the names of Object's members are names like any other", async () => {
  const table = { a: say("a") };
  for (const router of [Httpx.routes(table), Httpx.path(table), Httpx.noExtPath(table), Httpx.nested("/", table)]) {
    await answers(router, { "/constructor": 404, "/__proto__": 404, "/toString": 404 });
  }
  await answers(Httpx.verbs({ get: say("") }), { "constructor /": 405, "__proto__ /": 405 });
  await answers(Httpx.subdomain(table), { "http://constructor/": 404, "http://__proto__/": 404 });
  await answers(Httpx.path({ ["__proto__"]: say("own") }), { "/__proto__": "own" });
});

Deno.test("an inner router goes on with the rest of the path", async () => {
  const inner = Httpx.routes({ "/": say("index"), "/:b": params });
  await answers(
    Httpx.routes({ "/x/:a": inner, "/y/*all": inner, "/z": Httpx.path({ p: inner }), "/x/:a/new": say("new") }),
    {
      "/x/1": "index",
      "/x/1/2": { a: "1", b: "2" },
      "/x/1/new": "new",
      "/x/1/2/3": 404,
      "/y/2": { b: "2", all: "2" },
      "/z/p/2": { b: "2" },
    },
  );
});

Deno.test("path takes a name, any segment or the end, and a handler takes the paths below it", async () => {
  const user = Httpx.path({ "": say("users"), "&": Httpx.path({ images: show((c) => [c.wildcards, c.rest]) }) });
  await answers(Httpx.path({ "": say("home"), "about": rest, user, "a/b": rest }), {
    "/": "home",
    "/about": "/",
    "/about/x%2Fy/z/": "/x%2Fy/z/",
    "/user/": "users",
    "/user/bob/images/cat.png": [["bob"], "/cat.png"],
    "/user/bob": 404,
    "/a/b/c": "/c",
    "/other": 404,
  });
});

Deno.test("noExtPath ignores extensions, on folders too, and any function can prepare segments", async () => {
  const people = Httpx.noExtPath({ "anne": say("anne"), "&": show(({ wildcards }) => wildcards) });
  await answers(Httpx.noExtPath({ people, ".well-known": say("known") }), {
    "/people/anne.html": "anne",
    "/people.d/anne.tar.gz": "anne",
    "/people/bob.html": ["bob"],
    "/.well-known": "known",
    "/.other": 404,
  });
  await answers(Httpx.path({ About: say("about") }, { prepare: (name) => name.toLowerCase() }), { "/ABOUT": "about" });
  await answers(Httpx.path({ "1": say("") }, { prepare: (name) => `${BigInt(name)}` }), { "/01": "", "/x": 500 });
});

Deno.test("subdomain routes on labels from the right, whatever their case, port or final dot", async () => {
  const site = Httpx.subdomain({
    "": say("site"),
    "api": Httpx.routes({ "/v1": say("api") }),
    "&.users": show((c) => c.wildcards),
  });
  await answers(
    Httpx.subdomain({ "example.com": site, "&.com": say("other"), "bücher.de": say("books"), "[::1]": say("six") }),
    {
      "http://example.com/": "site",
      "http://API.Example.COM.:8080/v1": "api",
      "http://eu.api.example.com/v1": "api",
      "http://api.example.com/v2": 404,
      "http://anne.users.example.com/": ["anne"],
      "http://www.example.com/": "other",
      "http://notexample.com/": "other",
      "http://example.com.evil.org/": 404,
      "http://com/": 404,
      "http://bücher.de/": "books",
      "http://[::1]:80/": "six",
    },
  );
});

Deno.test("verbs takes any method, answers HEAD and OPTIONS, and refuses the rest with Allow", async () => {
  await using app = client(
    Httpx.verbs({ GET: () => new Response("got", { headers: { a: "b" } }), PURGE: say("purged") }),
  );
  assert.deepEqual([await app.ask("/"), await app.ask("/", { method: "PURGE" })], ["got", "purged"]);
  const answer = await app.send("/", { method: "HEAD" });
  assert.deepEqual([answer.status, answer.headers.get("a"), await answer.text()], [200, "b", ""]);
  for (const [method, status] of [["OPTIONS", 204], ["POST", 405]] as const) {
    const response = await app.send("/", { method });
    assert.deepEqual([response.status, response.headers.get("allow")], [status, "GET, HEAD, OPTIONS, PURGE"]);
  }
  const own = Httpx.verbs({ GET: say(""), HEAD: () => new Response(null, { status: 202 }), OPTIONS: say("own") });
  await answers(own, { "HEAD /": 202, "OPTIONS /": "own" });
  await answers(Httpx.getOnly(say("got")), { "/": "got", "HEAD /": "", "PUT /": 405 });
});

Deno.test("a fallback takes the methods that the table lacks, and no others", async () => {
  const router = Httpx.verbs({ GET: Httpx.routes({ "/a": say("a") }) }, { fallback: say("fallback") });
  await answers(router, { "/a": "a", "PUT /a": "fallback", "OPTIONS /b": "fallback", "/b": 404, "HEAD /b": 404 });
});

Deno.test("the answers to OPTIONS, a wrong method and an unknown path can be replaced", async () => {
  const allowed = show(({ allowed }) => allowed);
  const router = Httpx.routes({ "/": Httpx.verbs({ PUT: allowed }) });
  await using app = client(router, {
    options: allowed,
    methodNotAllowed: say("no"),
    notFound: () => Effect.succeed(new Response("lost")),
  });
  assert.deepEqual([await app.json("/", { method: "OPTIONS" }), await app.json("/", { method: "PUT" })], [[
    "OPTIONS",
    "PUT",
  ], []]);
  const refusal = await app.send("/");
  assert.deepEqual([await refusal.text(), refusal.headers.get("allow"), await app.ask("/x")], [
    "no",
    "OPTIONS, PUT",
    "lost",
  ]);
});

Deno.test("a method that one route lacks goes to the next, and a 405 allows those of both", async () => {
  await using app = client(
    Httpx.routes({ "/users/new": Httpx.getOnly(say("form")), "/users/:id": Httpx.verbs({ POST: params }) }),
  );
  assert.deepEqual(await app.json("/users/new", { method: "POST" }), { id: "new" });
  const refusal = await app.send("/users/new", { method: "PUT" });
  assert.deepEqual([refusal.status, refusal.headers.get("allow")], [405, "GET, HEAD, OPTIONS, POST"]);
});

Deno.test("nested serves resources by their names, under a prefix of whole segments", async () => {
  const found = show(({ resources }) => resources);
  for (const prefix of ["/api/v1", "/api/v1/", "api/v1"]) {
    await answers(Httpx.nested(prefix, { "customers": found, "customers/addresses": params, "orders/items": found }), {
      "/api/v1/customers": [{ name: "customers" }],
      "/api/v1/customers/1/": [{ name: "customers", id: "1" }],
      "/api/v1/customers/1/addresses/5": { customers: "1", addresses: "5" },
      "/api/v1/orders/a%2Fb/items": [{ name: "orders", id: "a/b" }, { name: "items" }],
      "/api/v1/orders/1": 404,
      "/api/v1/customers/1/other": 404,
      "/api/v1x/customers": 404,
      "/api/v1": 404,
    });
  }
  await answers(Httpx.path({ shop: Httpx.nested("/v1", { a: found }) }), { "/shop/v1/a/1": [{ name: "a", id: "1" }] });
});

Deno.test("tables grow while they serve, and a refused entry changes nothing", async () => {
  const [api, paths, hosts, methods] = [Httpx.nested("/v1"), Httpx.path(), Httpx.subdomain(), Httpx.verbs()];
  await using app = client(
    Httpx.routes({
      "/api": api,
      "/api/v1/taken": say("first"),
      "/p": paths,
      "/h": hosts,
      "/m": Httpx.custom(() => methods),
    }),
  );
  const all = () => Promise.all(["/api/v1/a/1", "/p/b", "/h", "/m"].map((path) => app.ask(path)));
  assert.deepEqual(await all(), [404, 404, 404, 404]);
  assert.throws(() => api.add("taken", say("second")), RouteConflict);
  api.add("a", say("a"));
  paths.add("b", say("b")).add("c", say("c"));
  hosts.add("localhost", say("h"));
  methods.add("get", say("m"));
  assert.throws(() => paths.add("b", say("again")), RouteConflict);
  assert.throws(() => hosts.add("LOCALHOST", say("again")), RouteConflict);
  assert.throws(() => Httpx.verbs({ GET: say("") }).add("GET", say("")), RouteConflict);
  assert.deepEqual(await all(), ["a", "b", "h", "m"]);
  assert.deepEqual([await app.ask("/api/v1/taken"), await app.ask("/api/v1/taken/1")], ["first", 404]);
});

Deno.test("custom chooses the next router by any kind of work, and nothing is a dead end", async () => {
  const inner = Httpx.routes({ "/:b": Httpx.getOnly(params) });
  const pickers = [
    (route?: typeof inner) => route,
    (route?: typeof inner) => Promise.resolve(route),
    Effect.succeed<typeof inner | undefined>,
  ];
  for (const give of pickers) {
    const chooser = Httpx.custom((_request, { query }) => give(query.has("yes") ? inner : undefined));
    await answers(Httpx.routes({ "/:a": chooser, "/*all": Httpx.getOnly(say("next")) }), {
      "/1/2?yes": { a: "1", b: "2" },
      "/1/2": "next",
      "/1/2/3?yes": "next",
      "PUT /1/2?yes": 405,
    });
  }
  const endless: Route = Httpx.custom((): Route => endless);
  await answers(endless, { "/": 500 });
  await answers(Httpx.custom(() => "router" as never), { "/": 500 });
});

Deno.test("mount gives a subtree to a fetch handler, with the prefix taken off", async () => {
  const echo = Httpx.mount(async (request) => new Response(`${request.method} ${request.url} ${await request.text()}`));
  const folder = Httpx.mount({ fetch: (request) => Response.redirect(`${request.url}/`, 301) });
  await using app = client(Httpx.routes({ "/a/:b": echo, "/files/*rest": folder }));
  assert.equal(await app.ask("/a/1/x%2Fy/?q=1", { method: "PUT", body: "hi" }), "PUT http://localhost/x%2Fy/?q=1 hi");
  assert.equal(await app.ask("/a/1"), "GET http://localhost/ ");
  assert.equal((await app.send("/files/docs")).headers.get("location"), "/files/docs/");
});

Deno.test("the table is listed with its methods, and the context has the pattern that matched", async () => {
  const route = show(({ route }) => route);
  const router = Httpx.subdomain({
    "localhost": Httpx.routes({ "/users/{id}": Httpx.verbs({ GET: route, PUT: route }), "/files/*rest": route }),
    "&": Httpx.path({ "&": route }),
  });
  assert.deepEqual(Httpx.list(router), [
    { host: "localhost", pattern: "/users/:id", methods: ["GET", "PUT"] },
    { host: "localhost", pattern: "/files/*rest", methods: ["*"] },
    { host: "&", pattern: "/&/*", methods: ["*"] },
  ]);
  await answers(router, { "/users/1": '"/users/:id"', "/files/a/b": '"/files/*rest"' });
});

Deno.test("a URL is built from a pattern, and never from a parameter that would lead elsewhere", () => {
  assert.equal(
    Httpx.url("/café/{id}/*rest", { id: 7, rest: "a b/c" }, { q: "&", no: undefined }),
    "/caf%C3%A9/7/a%20b/c?q=%26",
  );
  assert.deepEqual([Httpx.url("/"), Httpx.url("/a/"), Httpx.url("/*rest", { rest: "//evil.org" })], [
    "/",
    "/a/",
    "/evil.org",
  ]);
  for (const id of ["", ".", "..", undefined, "\ud800"]) {
    assert.throws(() => Httpx.url("/u/:id", { id: id as string }), { option: "params.id" });
  }
});
