import assert from "node:assert/strict";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Layer from "effect/Layer";
import type * as Scope from "effect/Scope";
import { type HandlerContext, Httpx, type Router } from "@tidewell/core/httpx";

class Shop extends Context.Service<Shop, { readonly name: string }>()("Shop") {}
const layer = Layer.succeed(Shop, { name: "Corner" });
const shopName = () => Effect.map(Effect.service(Shop), ({ name }) => new Response(name));

type Needs<T> = T extends Effect.Effect<unknown, unknown, infer R> ? Exclude<R, Scope.Scope> : "no effect";
type Same<A, B> = [A] extends [B] ? ([B] extends [A] ? true : false) : false;
const needs = <R>() => <T>(_serving: T, _proof: Same<Needs<T>, R>) => {};
const text = async (app: (request: Request) => Response | Promise<Response>, path: string) =>
  await (await app(new Request(`http://localhost${path}`))).text();

Deno.test("params are typed from the pattern, also through other routers", async () => {
  const app = Httpx.handler(Httpx.routes({
    "/a/:id/{part}/*rest": (_request, { params }) => new Response(params.id + params.part + params.rest),
    // @ts-expect-error: the pattern has no such parameter
    "/b/:id": (_request, { params }) => new Response(params.name),
    "/c/:id": Httpx.verbs({
      GET: (_request, { params }) => new Response(params.id.toUpperCase()),
      // @ts-expect-error: nor has this one
      PUT: (_request, { params }) => new Response(params.name),
    }, { fallback: (_request, { params }) => new Response(params.id) }),
    "/d/:outer": Httpx.routes({
      "/:inner": Httpx.wrap(Httpx.getOnly((_request, { params }) => new Response(params.outer + params.inner))),
      "/x/y": Httpx.path({
        "y": (_request, { params }) => new Response(params.outer),
        // @ts-expect-error: nor has this one
        "z": (_request, { params }) => new Response(params.inner),
      }),
    }),
    "/e/:id": Httpx.custom((_request, { params }) => params.id === "x" ? () => new Response("e") : undefined),
    "/f": Httpx.nested("/", { "g": Httpx.verbs({ GET: (_request, { params }) => new Response(params.g) }) }),
  }));
  const paths = ["/a/1/2/3", "/c/x", "/d/1/2", "/e/x", "/f/g/7"];
  assert.deepEqual(await Promise.all(paths.map((path) => text(app, path))), ["123", "X", "12", "e", "7"]);
});

Deno.test("routers that are made apart fit together", async () => {
  const methods = Httpx.verbs({ GET: (_request, { params }) => new Response(params.id) });
  const inner: Router<{ id: string }> = Httpx.routes({ "/x": (_request, { params }) => new Response(params.id) });
  const table = Httpx.path().add("y", (_request, { rest }) => new Response(rest));
  const app = Httpx.handler(Httpx.routes({ "/a/:id": methods, "/b/:id": inner, "/c": methods, "/d": table }));
  assert.deepEqual([await text(app, "/a/1"), await text(app, "/b/2/x"), await text(app, "/d/y/z")], ["1", "2", "/z"]);
});

Deno.test("services flow to serve, and handler takes them only from a layer", async () => {
  const running = async (_request: Request, { run }: HandlerContext<unknown, Shop>) => await run(shopName());
  const router = Httpx.routes({ "/": Httpx.verbs({ GET: shopName }), "/run": running });
  needs<Shop>()(Httpx.serve(router), true);
  needs<Shop>()(Httpx.serve(running), true);
  needs<Shop>()(Httpx.serve(Httpx.routes({ "/:id": Httpx.verbs({ GET: (_request, _context) => shopName() }) })), true);
  needs<Shop>()(Httpx.serve(Httpx.verbs({}, { fallback: shopName })), true);
  needs<Shop>()(Httpx.serve(Httpx.custom(() => router)), true);
  needs<Shop>()(Httpx.serve(Httpx.subdomain({ "": Httpx.nested("/", { a: Httpx.noExtPath({ b: shopName }) }) })), true);
  needs<Shop>()(Httpx.serve(Httpx.wrap(() => new Response(), shopName)), true);
  needs<Shop>()(Httpx.serve(() => new Response(), { notFound: shopName }), true);
  needs<Shop>()(Httpx.serve(() => new Response(), { middleware: [shopName] }), true);
  needs<never>()(Httpx.serve(() => Effect.as(Effect.scope, new Response()), { port: 0 }), true);
  needs<never>()(Httpx.serve(Httpx.verbs({ GET: (request) => new Response(request.url) })), true);
  needs<never>()(Httpx.serve(Httpx.path(), { recover: (_error, _request, { path }) => new Response(path) }), true);

  // @ts-expect-error: nothing provides the shop
  Httpx.handler(router);
  // @ts-expect-error: nor does this layer
  Httpx.handler(router, { layer: Layer.empty });
  // @ts-expect-error: nor does a layer of something else
  Httpx.handler(router, { layer: Layer.succeed(Context.Service<"Other", number>("Other"), 1) });
  // @ts-expect-error: nor do other options
  Httpx.handler(router, { detailed: true });
  Httpx.handler(router, { layer: Layer.succeed(Shop, { name: "Inline" }) });
  // @ts-expect-error: an option's handler counts too
  Httpx.handler(Httpx.path(), { notFound: shopName });
  await using app = Httpx.handler(router, { layer, notFound: (_request, { path }) => new Response(path) });
  assert.deepEqual([await text(app, "/"), await text(app, "/run"), await text(app, "/x")], ["Corner", "Corner", "/x"]);

  await using direct = Httpx.handler((request, { path }) => new Response(request.method + path));
  assert.equal(await text(direct, "/x"), "GET/x");
});

Deno.test("an object with methods keeps the type of its this", async () => {
  const literal = Httpx.verbs({
    count: 1,
    get() {
      return new Response(`${this.count + 1}`);
    },
  });
  class Counter {
    #count = 5;
    label = "count";
    get(_request: Request, { path }: HandlerContext) {
      return new Response(`${path} ${this.#count}`);
    }
  }
  const app = Httpx.handler(Httpx.routes({ "/a": literal, "/b/:id": Httpx.verbs(new Counter()) }));
  assert.deepEqual([await text(app, "/a"), await text(app, "/b/1")], ["2", "/b/1 5"]);
});
