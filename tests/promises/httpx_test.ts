import assert from "node:assert/strict";
import {
  Cells,
  HttpError,
  type HttpHandler,
  type HttpMiddleware,
  Httpx,
  InvalidOption,
  PortInUse,
  Scene,
  Sentinel,
} from "@tidewell/core/promises";
import { LOCAL, nextTurn, rejection } from "./fixtures.ts";

type App = (request: Request) => Response | Promise<Response>;

async function text(app: App, path: string, init?: RequestInit): Promise<string> {
  return await (await app(new Request(new URL(path, "http://localhost"), init))).text();
}

/** Answers only if its scene is in Promise form. */
const echo: HttpHandler<unknown> = async (_request, { scene, path }) => {
  await scene.store("path", path);
  return new Response(String(await scene.fetch("path")));
};

Deno.test("parameters are typed, also through verbs and wrap", async () => {
  const app = Httpx.handler(Httpx.routes({
    "/users/:id": Httpx.wrap(Httpx.verbs({ GET: (_request, { params }) => new Response(params.id) }), Httpx.etag()),
    // @ts-expect-error: the pattern has no such parameter
    "/posts/:slug": Httpx.verbs({ GET: (_request, { params }) => new Response(String(params.id)) }),
    "/shops/:shop": Httpx.routes({ "/:item": (_request, { params }) => new Response(params.shop + params.item) }),
  }));
  assert.equal(await text(app, "/users/7"), "7");
  assert.equal(await text(app, "/posts/x"), "undefined");
});

Deno.test("every kind of router and option gives its handlers the Promise form of the context", async () => {
  const grown = Httpx.path().add("later", echo);
  const app = Httpx.handler(
    Httpx.path({
      routes: Httpx.routes({ "/": echo }),
      verbs: Httpx.verbs({ POST: echo }, { fallback: echo }),
      only: Httpx.getOnly(echo),
      ext: Httpx.noExtPath({ page: echo }),
      host: Httpx.subdomain({ "&": echo }),
      api: Httpx.nested("/", { users: echo }),
      wrap: Httpx.wrap(echo, (request, context) => echo(request, context)),
      custom: Httpx.custom((_request, { scene }) => scene.flag("picked").then(() => echo)),
      throws: () => Promise.reject(new Error("broken")),
      grown,
    }),
    { notFound: echo, methodNotAllowed: echo, options: echo, recover: (_error, ...rest) => echo(...rest) },
  );
  const paths = "/routes /verbs /only /ext/page.html /host /api/users /wrap /custom /throws /grown/later /missing";
  for (const path of paths.split(" ")) assert.equal(await text(app, path), path);
  for (const method of ["PUT", "OPTIONS"]) assert.equal(await text(app, "/only", { method }), "/only");
});

Deno.test("an object with methods keeps its this, and slips in a table are refused", async () => {
  class Notes {
    #notes = ["first"];
    get() {
      return Response.json(this.#notes);
    }
  }
  assert.equal(await text(Httpx.handler(Httpx.verbs(new Notes())), "/"), '["first"]');
  assert.throws(() => Httpx.verbs({ Get: echo }), InvalidOption);
  assert.throws(() => Httpx.routes({ "/": "text" as never }), InvalidOption);
  assert.throws(() => Httpx.routes(Httpx.routes({}) as never), InvalidOption);
});

Deno.test("built-in middleware works in a list and when other middleware calls it", async () => {
  const auth = Httpx.basicAuth({
    verify: ({ password }, { scene }) => scene.flag("seen").then(() => password === "pw"),
  });
  const limit = Httpx.timeout("1 minute");
  const privateOnly: HttpMiddleware = (request, context, next) =>
    context.path === "/private" ? auth(request, context, next) : limit(request, context, next);
  const middleware = [Httpx.requestId(), Httpx.tracing(), privateOnly];
  const app = Httpx.handler((_request, { locals }) => new Response(locals.user ?? "anyone"), { middleware });
  assert.equal(await text(app, "/"), "anyone");
  assert.equal((await app(new Request("http://localhost/private"))).status, 401);
  assert.equal(await text(app, "/private", { headers: { authorization: `Basic ${btoa("ada:pw")}` } }), "ada");
});

Deno.test("a session is the registry's scene in Promise form", async () => {
  await using registry = await Scene.registry();
  const visits = Scene.key<number>("visits");
  const app = Httpx.handler(async (_request, { session, path }) => {
    const scene = path === "/login" ? await session.renew() : await session.find();
    if (!scene) throw new HttpError(401);
    return Response.json(await scene.update(visits, (count) => count + 1, { initial: 0 }));
  }, { middleware: [Httpx.sessions(registry)] });
  assert.equal((await app(new Request("http://localhost/"))).status, 401);
  const cookie = (await app(new Request("http://localhost/login"))).headers.get("set-cookie")!.split(";")[0];
  assert.equal(await text(app, "/", { headers: { cookie } }), "2");
});

Deno.test("a server calls cells, streams events, and lets a handler await the stop of its own tree", async () => {
  await using root = await Sentinel.start();
  const env = await root.own(Cells.environment());
  await env.startCell("double", { process: (event) => event.respond(event.payload * 2) });
  const server = await root.own(Httpx.serve(
    Httpx.routes({
      "/double": async (_request, { json }) => Response.json(await env.request("double", "double?", await json())),
      "/events": (_request, { events }) => events(ReadableStream.from(["one"]), { heartbeat: "1 minute" }),
      "/stop": () => nextTurn().then(() => root.stop()).then(() => new Response("stopping")),
    }),
    { ...LOCAL, drainTimeout: "1 minute" },
  ));
  await rejection(PortInUse, Httpx.serve(echo, { ...LOCAL, port: server.port }));
  const headers = { "content-type": "application/json" };
  assert.equal(await text(fetch, `${server.url}/double`, { method: "POST", headers, body: "21" }), "42");
  assert.match(await text(fetch, `${server.url}/events`), /data: one/);
  assert.equal(await text(fetch, `${server.url}/stop`), "stopping");
  await root.wait();
});
