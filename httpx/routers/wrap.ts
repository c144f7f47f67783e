import { functionOption } from "../../loop/internal.ts";
import type { AnyMiddleware, RouteParams } from "../context.ts";
import { type Route, routeOption, type Router, RouterImpl, type RouteServices } from "../routing/router.ts";

/**
 * Puts middleware around a router, the first outermost. It wraps the 404, 405 and 500 answers below it too.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const app = Httpx.handler(Httpx.wrap(Httpx.routes({}), async (_request, _context, next) => {
 *   const response = await next();
 *   response.headers.set("x-shop", "open");
 *   return response;
 * }));
 * assert.equal((await app(new Request("http://localhost/missing"))).headers.get("x-shop"), "open");
 * ```
 */
export function wrap<T extends Route<P>, Around extends ReadonlyArray<AnyMiddleware>, P = RouteParams>(
  route: T,
  ...middleware: Around
): Router<P, RouteServices<T | Around[number]>> {
  const inner = routeOption("route", route);
  for (const one of middleware) functionOption("middleware", one);
  return new RouterImpl((above, builder) => {
    const chain = [...above.middleware, ...middleware];
    const anyMethod = above.method === undefined;
    const scope = { ...above, middleware: chain, shared: anyMethod ? chain : above.shared };
    const first = builder.endpoints.length;
    builder.addAt(scope, inner);
    // Middleware around the handlers of one path has no say over the paths below it.
    const own = builder.endpoints.slice(first);
    const single = own.length > 0 && own.every(({ scope }) => scope.exact && scope.steps.length === above.steps.length);
    if (anyMethod && !single) builder.nodeAt(scope).miss ??= scope;
  });
}
