import type { Effect } from "../../loop/effect.ts";
import * as Core from "../../httpx/mod.ts";
import type { Awaitable, Plain } from "../base/plain.ts";
import { forward, typed, unwrap } from "../base/view.ts";
import { type Observable, ObservableView, type OtherMembers } from "../loop/observable.ts";
import { startPart, viewClasses } from "../loop/parts.ts";
import type { Sentinel } from "../loop/sentinel.ts";
import { coreHandler, withCoreHandlers } from "./adapter.ts";
import type { HandlerContext, HttpHandler, HttpMiddleware, Route } from "./context.ts";

interface Callbacks {
  /** Runs around every request that has a well-formed host and path, the first outermost. */
  readonly middleware?: ReadonlyArray<HttpMiddleware>;
  /** Answers where no route has the path. */
  readonly notFound?: HttpHandler;
  /** Answers where no route has the method. `Allow` is added if it is missing. */
  readonly methodNotAllowed?: HttpHandler;
  /** Answers OPTIONS where no route does. `Allow` is added if it is missing. */
  readonly options?: HttpHandler;
  /** Answers after any failure but an `HttpError`. The default logs it, and answers with a bare 500. */
  readonly recover?: (error: unknown, request: Request, context: HandlerContext) => Awaitable<Response>;
}

/** The options of `Httpx.handler`. */
export interface FetchHandlerOptions
  extends Plain<Omit<Core.FetchHandlerOptions, keyof Callbacks | "layer">>, Callbacks {}

/** The options of `Httpx.serve`. */
export interface ServeOptions extends Plain<Omit<Core.ServeOptions, keyof Callbacks>>, Callbacks {}

/** The options of `Httpx.health`. */
export interface HealthOptions extends Plain<Core.HealthOptions> {}

/** A router on a socket. */
export interface HttpServer extends Observable, OtherMembers<Core.HttpServer> {}

function coreOptions(options: Callbacks | undefined): Record<never, never> | undefined {
  if (typeof options !== "object" || options === null) return options;
  const { middleware, recover } = options;
  const adapted: object = withCoreHandlers(options, "notFound", "methodNotAllowed", "options");
  return {
    ...adapted,
    middleware: Array.isArray(middleware) ? middleware.map((one) => coreHandler(one)) : middleware,
    recover: typeof recover === "function" ? coreRecover(recover) : recover,
  };
}

function coreRecover(recover: NonNullable<Callbacks["recover"]>): unknown {
  const answer: (request: Request, context: unknown, error: unknown) => unknown = coreHandler(
    (request: Request, context: HandlerContext, error: unknown) => recover(error, request, context),
  );
  return (error: unknown, request: Request, context: unknown) => answer(request, context, error);
}

// `handler` and `serve` are generic so that a table that is written in place keeps the exact types of its parameters.

/**
 * Compiles a router into a function for `deno serve`, another framework or a test.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/promises";
 *
 * const fetch = Httpx.handler(Httpx.routes({ "/": () => new Response("Hello") }));
 * assert.equal(await (await fetch(new Request("http://localhost/"))).text(), "Hello");
 * ```
 *
 * @throws {InvalidOption} If the router or an option is refused.
 */
export function handler<T extends Route>(router: T, options?: FetchHandlerOptions): Core.FetchHandler {
  return Core.Httpx.handler(coreHandler(router), coreOptions(options));
}

/**
 * Serves a router on `Deno.serve`. A stop accepts nothing new, ends event streams and sockets, gives running requests
 * `drainTimeout` to finish, and then aborts the rest.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/promises";
 *
 * await using server = await Httpx.serve(() => new Response("Hello"), { port: 0, hostname: "127.0.0.1" });
 * assert.equal(await (await fetch(server.url)).text(), "Hello");
 * ```
 *
 * @throws {PortInUse} If another server has the port.
 * @throws {ServeFailed} If it cannot listen for another reason.
 * @throws {InvalidOption} If the router or an option is refused.
 */
export function serve<T extends Route>(router: T, options?: ServeOptions): Promise<HttpServer> {
  return startPart(Core.Httpx.serve(coreHandler(router), coreOptions(options)));
}

/**
 * Makes a handler for a load balancer's or an orchestrator's probe. It answers 200 while the tree can serve, and 503
 * while it starts or stops, or has a part that is down, backing off or stuck.
 *
 * @throws {InvalidOption} If `root` is no sentinel, or an option is refused.
 */
export function health(root: Sentinel, options?: HealthOptions): HttpHandler<unknown> {
  const probe = Core.Httpx.health(unwrap(root) as never, options); // The core checks it.
  return (request, view) => {
    const context = unwrap(view) as Core.HandlerContext; // Only the view of a context is ever passed.
    return context.run(typed<Effect.Effect<Response>>(probe(request, context)));
  };
}

class ServerView extends ObservableView<Core.HttpServer> {}

forward(ServerView, ["url", "port"]);
viewClasses.set("server", ServerView);
