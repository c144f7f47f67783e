import { InvalidOption } from "../../loop/mod.ts";
import type { RouteParams } from "../context.ts";
import { decoded } from "../http/percent.ts";
import { parsePattern, partsOf } from "../routing/pattern.ts";
import { descend } from "../routing/route_scope.ts";
import { type Route, type RouterTable, type RouteServices, tableEntries } from "../routing/router.ts";
import { Table } from "../routing/table.ts";

/**
 * Serves `{prefix}/{resource}/{id}/{subresource}/{id}` from a table keyed by the names. An entry takes its path with
 * and without the last id. The ids are in `context.resources`, and in `context.params` under their resources' names.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const api = Httpx.nested("/api", { "users/posts": (_request, { resources }) => new Response(resources[0].id) });
 * assert.equal(await (await Httpx.handler(api)(new Request("http://localhost/api/users/7/posts"))).text(), "7");
 * ```
 */
export function nested<T extends Readonly<Record<string, Route>>, R = never>(
  prefix: string,
  table?: T,
): RouterTable<RouteParams, R | RouteServices<T[keyof T]>> {
  const { steps: leading, rest } = parsePattern(prefix);
  if (rest !== undefined) throw new InvalidOption("prefix", "a path without a *rest", prefix);
  return new Table(tableEntries(table ?? {}), (entries, above, builder) => {
    const base = { ...above, resourcesFrom: above.steps.length + leading.length };
    for (const [key, route] of entries) {
      const names = partsOf(key).map(decoded);
      const steps = [...leading, ...names.flatMap((name) => [{ fixed: name }, { param: name }])];
      if (names.length > 0) builder.addAt(descend(base, steps.slice(0, -1), true), route);
      builder.addAt(descend(base, steps, true), route);
    }
  }).typed();
}
