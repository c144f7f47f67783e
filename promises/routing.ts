/**
 * What an `async` program needs of `@tidewell/core/promises` if it only routes and serves. It loads no cells, and so it
 * starts sooner.
 *
 * @module
 */
import "./loop/views.ts";

export { main } from "./main.ts";
export { Sentinel, type SentinelOptions, type SpawnOptions } from "./loop/sentinel.ts";
export type { SceneRegistry, SceneRegistryOptions } from "./scene/registry.ts";
export { type Lease, Scene, type SceneForkContext, type SceneOptions, type SceneTask } from "./scene/scene.ts";

export type {
  EventStreamOptions,
  HandlerContext,
  HttpHandler,
  HttpMiddleware,
  Router,
  RouterTable,
  ServerEvents,
  SessionAccess,
  WebSocketUpgradeOptions,
} from "./httpx/context.ts";
/** Routers, path helpers, middleware, and the two ways to run them: `handler` and `serve`. */
export * as Httpx from "./httpx/httpx.ts";
export type {
  AccessLogOptions,
  BasicAuthOptions,
  ConcurrencyLimitOptions,
  CookieOptions,
  CorsOptions,
  CsrfOptions,
  JwtOptions,
  RateLimitOptions,
  SessionOptions,
} from "./httpx/middleware.ts";
export type { FetchHandlerOptions, HealthOptions, HttpServer, ServeOptions } from "./httpx/serving.ts";
export {
  type AccessLogEntry,
  type BasicCredentials,
  type BodyOptions,
  type CompressOptions,
  type ConnectionInfo,
  type EtagOptions,
  type FetchHandler,
  HttpError,
  type HttpErrorOptions,
  type NextHandler,
  type PathResource,
  type PathResources,
  type PatternParams,
  PortInUse,
  type RequestIdOptions,
  type RequestLocals,
  RouteConflict,
  type RouteEntry,
  type RouteParams,
  type SecureHeadersOptions,
  ServeFailed,
  type ServerEvent,
  type StandardSchema,
  type WebSocketUpgrade,
} from "../httpx/mod.ts";
