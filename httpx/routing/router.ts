import type { Effect, Scope } from "../../loop/effect.ts";
import { InvalidOption } from "../../loop/mod.ts";
import type { Callback, HandlerContext, RouteParams } from "../context.ts";
import type { RouteScope } from "./route_scope.ts";
import type { Builder } from "./trie.ts";

/** A plain value that leads requests to handlers. `P` is the parameters that it is given, and `R` its services. */
export interface Router<in P = RouteParams, out R = never> {
  /** Carries the types. It is absent at run time. */
  readonly "~router": { readonly given: (params: P) => void; readonly needs: () => R };
}

/** A router, or a handler in its place. */
export type Route<P = RouteParams> = Given<P> | Callback<P, Response>;

/** A router with no word of its services, so that a table that stands here infers them from its own entries. */
interface Given<in P> {
  readonly "~router": { readonly given: (params: P) => void };
}

/** A route whose types were checked where it was given. */
export type AnyRoute = Given<never> | ((request: Request, context: never) => unknown);

/** A router whose table can grow, also while it serves. */
export interface RouterTable<in out P = RouteParams, in out R = never> extends Router<P, R> {
  /** Adds an entry. It throws `RouteConflict`, and changes nothing, if the entry cannot be told from another. */
  add(
    key: string,
    route:
      | Router<P, R>
      | ((request: Request, context: HandlerContext<P, R>) =>
        | Response
        | PromiseLike<Response>
        | Effect.Effect<Response, unknown, R | Scope.Scope>),
  ): this;
}

/** The services that routers, handlers and middleware need. Each request brings its own `Scope`. */
export type RouteServices<T> = 0 extends 1 & T ? never
  : T extends Router<never, infer R> ? R
  : T extends (...parts: infer Parts) => infer Result
    ? Exclude<ResultServices<Awaited<Result>> | ContextServices<Parts[1]> | ContextServices<Parts[2]>, Scope.Scope>
  : never;

/** `unknown` is what the compiler has for a handler that it has not looked into yet, or for a table with none. */
type Known<R> = unknown extends R ? never : R;

type ResultServices<Result> = 0 extends 1 & Result ? never
  : Result extends Effect.Effect<infer A, infer _E, infer R> ? Known<R> | RouteServices<A>
  : RouteServices<Result>;

type ContextServices<Given> = 0 extends 1 & Given ? never
  : Given extends HandlerContext<infer _P, infer R> ? R
  : never;

/** The implementation of `Router`: something that knows how to lay itself out at a scope in a trie. */
export class RouterImpl implements Router<unknown> {
  declare readonly "~router": Router<unknown>["~router"];
  constructor(readonly layOut: (scope: RouteScope, builder: Builder) => void) {}
}

/** Refuses what is neither a router nor a function. */
export function routeOption(option: string, route: unknown): AnyRoute {
  if (route instanceof RouterImpl || typeof route === "function") return route as AnyRoute; // As far as can be checked.
  throw new InvalidOption(option, "a router or a handler", route);
}

/** The entries of a table that the user wrote. */
export function tableEntries(table: unknown): Array<[string, AnyRoute]> {
  if (typeof table !== "object" || table === null || Array.isArray(table) || table instanceof RouterImpl) {
    throw new InvalidOption("table", "an object whose values are routers or handlers", table);
  }
  const entries = table instanceof Map ? [...table] : Object.entries(table);
  return entries.map(([key, route]) => [key, routeOption(key, route)]);
}
