import { patternOf } from "../routing/route_scope.ts";
import { type AnyRoute, type Router, RouterImpl } from "../routing/router.ts";

/** A route that tells its address whenever a server that has it begins to listen. Parameters stand as in its pattern. */
export function onListen(route: AnyRoute, tell: (address: string) => void): Router<unknown> {
  return new RouterImpl((scope, builder) => {
    builder.onListen.push((origin) => tell(origin + patternOf({ ...scope, exact: true })));
    builder.addAt(scope, route);
  });
}
