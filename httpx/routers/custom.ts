import { functionOption } from "../../loop/internal.ts";
import type { Callback, RouteParams } from "../context.ts";
import { type Route, routeOption, type Router, RouterImpl, type RouteServices } from "../routing/router.ts";
import { Trie, type TrieNode } from "../routing/trie.ts";

/**
 * Lets a function choose the next router, which goes on with the rest of the path. Choosing nothing is a dead end. A
 * router is compiled the first time that it is chosen, so make it outside the function.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const beta = () => new Response("beta");
 * const app = Httpx.handler(Httpx.custom((_request, { query }) => query.has("beta") ? beta : undefined));
 * assert.equal((await app(new Request("http://localhost/?beta"))).status, 200);
 * assert.equal((await app(new Request("http://localhost/"))).status, 404);
 * ```
 */
export function custom<Pick extends Callback<P, Route<P> | undefined | null | void>, P = RouteParams>(
  pick: Pick,
): Router<P, RouteServices<Pick>> {
  functionOption("pick", pick);
  return new RouterImpl((scope, builder) => {
    const tries = new WeakMap<object, Trie>();
    const compile = (chosen: unknown): TrieNode => {
      const route = routeOption("the result of custom", chosen);
      if (!tries.has(route)) tries.set(route, new Trie(route, scope));
      return tries.get(route)!.root;
    };
    // The scope gives the function the parameters `P`.
    const choice = { pick: pick as Callback<unknown, unknown>, compile };
    builder.end({ ...scope, exact: scope.ended }, { choice });
  });
}
