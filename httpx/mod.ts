/**
 * HTTP routing: routers as plain values, compiled to a fetch handler or served as an `Observable`.
 *
 * @module
 */
export type {
  HandlerContext,
  HttpHandler,
  HttpMiddleware,
  NextHandler,
  PathResource,
  PathResources,
  RequestLocals,
  RouteParams,
  SessionAccess,
} from "./context.ts";
export type { ConnectionInfo } from "./exchange/arrival.ts";
export type { BodyOptions } from "./exchange/bodies.ts";
export type { EventStreamOptions, ServerEvent, ServerEvents } from "./exchange/events.ts";
export type { WebSocketUpgrade, WebSocketUpgradeOptions } from "./exchange/websocket.ts";
export type { CookieOptions } from "./http/cookies.ts";
export type { BasicCredentials } from "./http/credentials.ts";
export { HttpError, type HttpErrorOptions, PortInUse, RouteConflict, ServeFailed } from "./http/errors.ts";
export type { StandardSchema } from "./http/schema.ts";
/** Routers, path helpers, middleware, and the two ways to run them: `handler` and `serve`. */
export * as Httpx from "./httpx.ts";
export type { AccessLogEntry, AccessLogOptions } from "./middleware/access_log.ts";
export type { BasicAuthOptions } from "./middleware/basic_auth.ts";
export type { CompressOptions } from "./middleware/compress.ts";
export type { ConcurrencyLimitOptions } from "./middleware/concurrency_limit.ts";
export type { CorsOptions } from "./middleware/cors.ts";
export type { CsrfOptions } from "./middleware/csrf.ts";
export type { EtagOptions } from "./middleware/etag.ts";
export type { JwtOptions } from "./middleware/jwt.ts";
export type { RateLimitOptions } from "./middleware/rate_limit.ts";
export type { RequestIdOptions } from "./middleware/request_id.ts";
export type { SecureHeadersOptions } from "./middleware/secure_headers.ts";
export type { SessionOptions } from "./middleware/sessions.ts";
export type { RouteEntry } from "./routing/listing.ts";
export type { PatternParams } from "./routing/pattern.ts";
export type { Router, RouterTable } from "./routing/router.ts";
export type { FetchHandler, FetchHandlerOptions } from "./serving/fetch_handler.ts";
export type { HealthOptions } from "./serving/health.ts";
export type { HttpServer, ServeOptions } from "./serving/server.ts";
