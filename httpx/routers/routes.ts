import { choiceOption, knownOptions } from "../../loop/internal.ts";
import { parsePattern, type PatternParams } from "../routing/pattern.ts";
import { descend } from "../routing/route_scope.ts";
import { type Route, type Router, RouterImpl, type RouteServices, tableEntries } from "../routing/router.ts";
import { Builder } from "../routing/trie.ts";

/** The parameters from above, with a pattern's own. While it infers, the compiler has `never` for those above. */
type Joined<Above, Own> = [Above] extends [never] ? Own : Above & Own;

/** The options of `Httpx.routes`. */
export interface RoutesOptions {
  /** With `"strict"`, `/users` and `/users/` are two routes. The default is `"ignore"`. */
  readonly trailingSlash?: "ignore" | "strict";
}

/**
 * Routes by patterns such as `/users/:id`, `/users/{id}` and `/files/*rest`. A fixed segment beats a parameter, which
 * beats a rest, and a dead end backtracks. It throws `RouteConflict` for two routes that cannot be told apart.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const app = Httpx.handler(Httpx.routes({ "/users/:id": (_request, { params }) => new Response(params.id) }));
 * assert.equal(await (await app(new Request("http://localhost/users/7"))).text(), "7");
 * ```
 */
export function routes<T, Patterns extends string, P = unknown>(
  table: T & { readonly [K in Patterns]: Route<Joined<NoInfer<P>, PatternParams<K>>> },
  options: RoutesOptions = {},
): Router<P, RouteServices<T[keyof T]>> {
  knownOptions(options, ["trailingSlash"]);
  const strict = choiceOption("trailingSlash", options.trailingSlash, ["ignore", "strict"]) === "strict";
  const entries = tableEntries(table).map(([pattern, route]) => ({ ...parsePattern(pattern), route }));
  const router = new RouterImpl((above, builder) => {
    for (const { steps, rest, slash, route } of entries) {
      let scope = descend(above, steps, rest === undefined);
      if (scope && rest) scope = { ...scope, rests: [...scope.rests, { name: rest, from: scope.steps.length }] };
      if (scope && strict && rest === undefined && scope.steps.length > 0) scope = { ...scope, slash };
      builder.addAt(scope, route);
    }
  });
  new Builder().add(router);
  return router;
}
