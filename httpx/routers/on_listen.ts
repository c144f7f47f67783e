import type { RequestSource } from "../routing/request_source.ts";
import { patternOf } from "../routing/route_scope.ts";
import { type AnyRoute, type Router, RouterImpl } from "../routing/router.ts";

/**
 * A route that tells its address whenever a server that has it begins to listen. Parameters stand as in its pattern. A
 * fetch handler has no address, and is passed itself when it is made.
 */
export function onListen(route: AnyRoute, tell: (host: string | RequestSource) => void): Router<unknown> {
  return new RouterImpl((scope, builder) => {
    builder.onListen.push((host) =>
      tell(typeof host === "string" ? host + patternOf({ ...scope, exact: true }) : host)
    );
    builder.addAt(scope, route);
  });
}
