/**
 * HTTP routing: routers as plain values, compiled to a fetch handler or served as an `Observable`.
 *
 * @module
 */
export type { BodyOptions } from "./bodies.ts";
export type {
  HandlerContext,
  HttpHandler,
  HttpMiddleware,
  NextHandler,
  RequestLocals,
  RouteParams,
} from "./context.ts";
export type { CookieOptions } from "./cookies.ts";
export type { BasicCredentials } from "./credentials.ts";
export { HttpError, type HttpErrorOptions, PortInUse, RouteConflict, ServeFailed } from "./errors.ts";
export type { EventStreamOptions, ServerEvent } from "./events.ts";
export type { FetchHandler, FetchHandlerOptions } from "./fetch_handler.ts";
/** Routers, path helpers, middleware, and the two ways to run them: `handler` and `serve`. */
export * as Httpx from "./httpx.ts";
export type { RouteEntry } from "./listing.ts";
export type { AccessLogEntry } from "./middleware/access_log.ts";
export type { SessionAccess } from "./middleware/sessions.ts";
export type { PatternParams } from "./pattern.ts";
export type { PathResource, PathResources } from "./resources.ts";
export type { Router, RouterTable } from "./router.ts";
export type { HttpServer, ServeOptions } from "./server.ts";
