import { type AnyRoute, routeOption } from "./router.ts";
import { Builder, getOrInsert } from "./trie.ts";

/** One line of a route table. */
export interface RouteEntry {
  /** The pattern from the top, as in `context.route`. A final `*` stands for the paths below. */
  readonly pattern: string;
  /** The methods that have a handler. `*` stands for any. */
  readonly methods: ReadonlyArray<string>;
  /** The labels that the host must end in, where a `subdomain` router is on the way. */
  readonly host?: string;
}

/**
 * Lists a router's routes as they are now, in the order in which they were written.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const app = Httpx.routes({ "/users/{id}": Httpx.getOnly(() => new Response()) });
 * assert.deepEqual(Httpx.list(app), [{ pattern: "/users/:id", methods: ["GET"] }]);
 * ```
 */
export function list(router: AnyRoute): RouteEntry[] {
  const entries = new Map<string, RouteEntry & { methods: string[] }>();
  for (const { scope, pattern, gate } of new Builder().add(routeOption("router", router)).endpoints) {
    if (gate) continue;
    const host = scope.labels.toReversed().join(".");
    const { methods } = getOrInsert(entries, host + pattern, () => ({ pattern, methods: [], ...host ? { host } : {} }));
    if (!methods.includes(scope.method ?? "*")) methods.push(scope.method ?? "*");
  }
  return [...entries.values()];
}
