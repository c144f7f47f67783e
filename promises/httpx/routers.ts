import { Httpx as Core, type PatternParams, type RouteParams } from "../../httpx/mod.ts";
import { isPromiseLike } from "../../loop/internal.ts";
import type { Awaitable } from "../base/plain.ts";
import { coreHandler, withCoreHandlers } from "./adapter.ts";
import type { HandlerContext, HttpMiddleware, Route, Router, RouterTable } from "./context.ts";

/** The parameters from above, with a pattern's own. While it infers, the compiler has `never` for those above. */
type Joined<Above, Own> = [Above] extends [never] ? Own : Above & Own;

/** The keys that stand for methods: any in upper case, and the usual ones in lower case. */
type MethodKey<K> = K extends string ? (K extends Uppercase<K> | (typeof METHODS)[number] ? K : never) : never;

const METHODS = ["get", "head", "post", "put", "patch", "delete", "options"] as const;

/** The core's form of a table. What is no table is left for the core to refuse. */
function coreTable(table: unknown): never {
  // The signatures below have the types.
  if (typeof table !== "object" || table === null || Array.isArray(table) || isRouter(table)) return table as never;
  const entries = table instanceof Map ? [...table] : Object.entries(table);
  return new Map(entries.map(([key, route]) => [key, coreHandler(route)])) as never;
}

function isRouter(value: object): boolean {
  return "layOut" in value;
}

/** Makes a table's `add` take handlers in Promise form. */
function growing<P>(table: { add(key: string, route: never): unknown }): RouterTable<P> {
  const add = table.add.bind(table);
  const growingTable = Object.assign(table, { add: (key: string, route: unknown) => add(key, coreHandler(route)) });
  return growingTable as unknown as RouterTable<P>; // It is still the router, and `add` returns it.
}

/**
 * Routes by patterns such as `/users/:id`, `/users/{id}` and `/files/*rest`. A fixed segment beats a parameter, which
 * beats a rest. With `trailingSlash: "strict"`, `/users` and `/users/` are two routes.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/promises";
 *
 * const app = Httpx.handler(Httpx.routes({ "/users/:id": (_request, { params }) => new Response(params.id) }));
 * assert.equal(await (await app(new Request("http://localhost/users/7"))).text(), "7");
 * ```
 *
 * @throws {RouteConflict} If two routes cannot be told apart.
 */
export function routes<Patterns extends string, P = unknown>(
  table: { readonly [K in Patterns]: Route<Joined<NoInfer<P>, PatternParams<K>>> },
  options?: Parameters<typeof Core.routes>[1],
): Router<P> {
  return Core.routes(coreTable(table), options);
}

/**
 * Routes by the method. The table has methods in upper case, or is an object with methods `get`, `post` and so on, which
 * keep their `this`. HEAD falls back on GET. Any other method goes to `fallback`, or else gets a 405.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/promises";
 *
 * const app = Httpx.handler(Httpx.verbs({ GET: () => new Response("read") }));
 * assert.equal((await app(new Request("http://localhost/", { method: "PUT" }))).status, 405);
 * ```
 */
export function verbs<Keys extends string, Self, P = RouteParams>(
  table?:
    & { readonly [K in Keys]: K extends MethodKey<K> ? Route<NoInfer<P>> : unknown }
    & { readonly [K in keyof Self]?: Self[K] }
    & ThisType<Self>,
  options?: { readonly fallback?: Route<NoInfer<P>> },
): RouterTable<P> {
  return growing(Core.verbs(coreMethods(table), withCoreHandlers(options, "fallback")));
}

function coreMethods(table: unknown): never {
  // As in `coreTable`.
  if (typeof table !== "object" || table === null || Array.isArray(table) || isRouter(table)) return table as never;
  const keys = [...Object.keys(table), ...METHODS.filter((method) => method in table)];
  return Object.fromEntries(keys.map((key) => [key, coreHandler(Reflect.get(table, key), table)])) as never;
}

/** Lets GET and HEAD through, and no other method. */
export function getOnly<P = RouteParams>(route: Route<NoInfer<P>>): Router<P> {
  return Core.getOnly(coreHandler(route)) as Router<unknown>; // Its parameters are those of the route.
}

/**
 * Routes by the next segment: a name takes that segment, `&` takes any one, and `""` is for a path that ends here. A
 * handler under a name or `&` takes the paths below it too.
 */
export function path<P = RouteParams>(
  table?: Readonly<Record<string, Route<NoInfer<P>>>>,
  options?: Parameters<typeof Core.path>[1],
): RouterTable<P> {
  return growing(Core.path(coreTable(table), options));
}

/** Routes by the next segment as `path` does, and ignores extensions, on folders too. */
export function noExtPath<P = RouteParams>(table?: Readonly<Record<string, Route<NoInfer<P>>>>): RouterTable<P> {
  return growing(Core.noExtPath(coreTable(table)));
}

/**
 * Routes by the host's labels, from the right. A key may hold several labels, `&` takes any one, and `""` is for a host
 * that ends here. The longest key wins.
 */
export function subdomain<P = RouteParams>(table?: Readonly<Record<string, Route<NoInfer<P>>>>): RouterTable<P> {
  return growing(Core.subdomain(coreTable(table)));
}

/**
 * Serves `{prefix}/{resource}/{id}/{subresource}/{id}` from a table keyed by the names. The ids are in
 * `context.resources`, and in `context.params` under their resources' names.
 */
export function nested(prefix: string, table?: Readonly<Record<string, Route>>): RouterTable {
  return growing(Core.nested(prefix, coreTable(table)));
}

/** Puts middleware around a router, the first outermost. It wraps the 404, 405 and 500 answers below it too. */
export function wrap<P = RouteParams>(
  route: Route<NoInfer<P>>,
  ...middleware: ReadonlyArray<HttpMiddleware>
): Router<P> {
  return Core.wrap(coreHandler(route), ...middleware.map((one) => coreHandler(one))) as Router<unknown>; // As in `getOnly`.
}

/**
 * Lets a function choose the next router, which goes on with the rest of the path. Choosing nothing is a dead end. A
 * router is compiled the first time that it is chosen, so make it outside the function.
 */
export function custom<P = RouteParams>(
  pick: (
    request: Request,
    context: HandlerContext<NoInfer<P>>,
  ) => Awaitable<Route<NoInfer<P>> | undefined | null | void>,
): Router<P> {
  // The core compiles a route once for each identity.
  const chosen = new WeakMap<object, unknown>();
  const coreRoute = (route: unknown): unknown => {
    if (typeof route !== "function") return route;
    if (!chosen.has(route)) chosen.set(route, coreHandler(route));
    return chosen.get(route);
  };
  const corePick = (request: Request, context: HandlerContext<P>): unknown => {
    const picked = pick(request, context);
    return isPromiseLike(picked) ? picked.then(coreRoute) : coreRoute(picked);
  };
  return Core.custom(coreHandler(typeof pick === "function" ? corePick : pick)) as Router<unknown>; // As in `getOnly`.
}
