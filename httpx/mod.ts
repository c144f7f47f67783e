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
export type { EventStreamOptions, ServerEvent, ServerEvents } from "./events.ts";
export type { ConnectionInfo } from "./exchange.ts";
export type { FetchHandler, FetchHandlerOptions } from "./fetch_handler.ts";
/** Routers, path helpers, middleware, and the two ways to run them: `handler` and `serve`. */
export * as Httpx from "./httpx.ts";
export type { RouteEntry } from "./listing.ts";
export type { AccessLogEntry, AccessLogOptions } from "./middleware/access_log.ts";
export type { BasicAuthOptions } from "./middleware/basic_auth.ts";
export type { ConcurrencyLimitOptions } from "./middleware/concurrency_limit.ts";
export type { CorsOptions } from "./middleware/cors.ts";
export type { EtagOptions } from "./middleware/etag.ts";
export type { JwtOptions } from "./middleware/jwt.ts";
export type { RateLimitOptions } from "./middleware/rate_limit.ts";
export type { RequestIdOptions } from "./middleware/request_id.ts";
export type { SessionAccess, SessionOptions } from "./middleware/sessions.ts";
export type { PatternParams } from "./pattern.ts";
export type { PathResource, PathResources } from "./resources.ts";
export type { Router, RouterTable } from "./router.ts";
export type { StandardSchema } from "./schema.ts";
export type { HttpServer, ServeOptions } from "./server.ts";
export type { WebSocketUpgrade, WebSocketUpgradeOptions } from "./websocket.ts";
