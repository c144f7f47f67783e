import { InvalidOption } from "../../loop/mod.ts";
import { knownOptions } from "../../loop/internal.ts";
import type { RouteParams } from "../context.ts";
import { TOKEN } from "../http/headers.ts";
import type { RouteScope } from "../routing/route_scope.ts";
import {
  type Route,
  routeOption,
  type Router,
  RouterImpl,
  type RouterTable,
  type RouteServices,
} from "../routing/router.ts";
import { type Entries, Table } from "../routing/table.ts";

const NAMED = ["get", "head", "post", "put", "patch", "delete", "options"] as const;

/** The keys that stand for methods: any in upper case, and the usual ones in lower case. */
type MethodKey<K> = K extends string ? (K extends Uppercase<K> | (typeof NAMED)[number] ? K : never) : never;

/**
 * Routes by the method. The table has methods in upper case, or is an object with methods `get`, `post` and so on,
 * which keep their `this`. HEAD falls back on GET. Any other method goes to `fallback`; without one OPTIONS is answered
 * from the table, and the rest get 405.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const app = Httpx.handler(Httpx.verbs({ GET: () => new Response("read") }));
 * const refusal = await app(new Request("http://localhost/", { method: "PUT" }));
 * assert.deepEqual([refusal.status, refusal.headers.get("allow")], [405, "GET, HEAD, OPTIONS"]);
 * ```
 */
export function verbs<
  T,
  Keys extends string,
  Self,
  Fallback extends Route<P> | undefined,
  P = RouteParams,
  R = never,
>(
  table?:
    & T
    & { readonly [K in Keys]: K extends MethodKey<K> ? Route<NoInfer<P>> : unknown }
    & { readonly [K in keyof Self]?: Self[K] }
    & ThisType<Self>,
  options: { readonly fallback?: Fallback } = {},
): RouterTable<P, R | RouteServices<T[MethodKey<keyof T> & keyof T] | (Route<P> extends Fallback ? never : Fallback)>> {
  knownOptions(options, ["fallback"]);
  const fallback = options.fallback && routeOption("fallback", options.fallback);
  return new Table(methodEntries(table ?? {}), (entries, above, builder, whole) => {
    const methods = entries.map(([key]) => methodOf(key));
    entries.forEach(([, route], index) => builder.addAt(only(above, methods[index]), route));
    if (!fallback || !whole) return;
    const except = [...above.except, ...methods, ...methods.includes("GET") ? ["HEAD"] : []];
    if (above.method === undefined || !except.includes(above.method)) builder.addAt({ ...above, except }, fallback);
  }).typed();
}

/**
 * Lets GET and HEAD through, and no other method.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const app = Httpx.handler(Httpx.getOnly(() => new Response("read")));
 * assert.equal((await app(new Request("http://localhost/", { method: "POST" }))).status, 405);
 * ```
 */
export function getOnly<T extends Route<P>, P = RouteParams>(route: T): Router<P, RouteServices<T>> {
  const inner = routeOption("route", route);
  return new RouterImpl((above, builder) => builder.addAt(only(above, "GET"), inner));
}

function only(above: RouteScope, method: string): RouteScope | undefined {
  const reached = above.method === undefined ? !above.except.includes(method) : above.method === method;
  return reached || (above.method === "GET" && method === "HEAD") ? { ...above, method } : undefined;
}

function methodOf(key: string): string {
  if (TOKEN.test(key) && key !== "*") return key.toUpperCase();
  throw new InvalidOption("method", 'the name of a method, such as "GET" (the option fallback takes any)', key);
}

function methodEntries(table: object): Entries {
  if (typeof table !== "object" || Array.isArray(table) || table instanceof RouterImpl) {
    throw new InvalidOption("table", "an object with routers or handlers by method", table);
  }
  const member = (key: string): unknown => Reflect.get(table, key);
  const named = NAMED.filter((key) => member(key) !== undefined);
  const upper = Object.keys(table).filter((key) => key === key.toUpperCase());
  // An object with methods has other members too. In a mere table, another key is a slip.
  const stray = named.length === 0 && Object.keys(table).find((key) => !upper.includes(key));
  if (stray) throw new InvalidOption("method", `in upper case, or one of ${NAMED.join(", ")}`, stray);
  return [...upper, ...named].map((key) => {
    const route = routeOption(key, member(key));
    return [key, typeof route === "function" ? route.bind(table) : route];
  });
}
