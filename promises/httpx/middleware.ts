import type * as Options from "../../httpx/mod.ts";
import { Httpx as Core } from "../../httpx/mod.ts";
import type { Awaitable, Duration, Plain } from "../base/plain.ts";
import { unwrap } from "../base/view.ts";
import type { SceneRegistry } from "../scene/registry.ts";
import { middlewareOf, withCoreHandlers } from "./adapter.ts";
import type { HandlerContext, HttpMiddleware } from "./context.ts";

/** The options of `Httpx.accessLog`. */
export interface AccessLogOptions extends Plain<Options.AccessLogOptions> {}

/** The options of `Httpx.basicAuth`. */
export interface BasicAuthOptions extends Plain<Omit<Options.BasicAuthOptions, "verify">> {
  /** Decides on a user's credentials, in place of `users`. Only `true` lets the request in. */
  readonly verify?: (credentials: Options.BasicCredentials, context: HandlerContext) => Awaitable<boolean>;
}

/** The options of `Httpx.concurrencyLimit`. */
export interface ConcurrencyLimitOptions extends Plain<Options.ConcurrencyLimitOptions> {}

/** The options of `Httpx.cors`. */
export interface CorsOptions extends Plain<Omit<Options.CorsOptions, "origin">> {
  /** The origins that may call: one, a list, or a test. The default is any. */
  readonly origin?: string | ReadonlyArray<string> | ((origin: string) => Awaitable<boolean>);
}

/** The options of `Httpx.csrf`. */
export interface CsrfOptions {
  /** Other origins whose pages may write: one, a list, or a test. The default is none. */
  readonly origin?: string | ReadonlyArray<string> | ((origin: string) => Awaitable<boolean>);
}

/** The options of `Httpx.jwt`. Give one of `secret`, `key`, `jwks` and `verify`. */
export interface JwtOptions extends Plain<Omit<Options.JwtOptions, "verify">> {
  /** Returns a token's claims, in place of `jose`. Returning nothing, or throwing, refuses the token. */
  readonly verify?: (token: string) => Awaitable<object | false | null | undefined>;
}

/** The options of `Httpx.rateLimit`. */
export interface RateLimitOptions extends Plain<Omit<Options.RateLimitOptions, "key">> {
  /** Returns whom a request counts against. The default is the client's address. */
  readonly key?: (request: Request, context: HandlerContext) => Awaitable<string | null | undefined>;
}

/** The options of `Httpx.sessions`. The cookie is always `HttpOnly`, and by default `Secure` over HTTPS. */
export interface SessionOptions extends Plain<Options.SessionOptions> {}

/** The attributes of a cookie. */
export interface CookieOptions extends Plain<Options.CookieOptions> {}

/** Logs one line for each request. */
export function accessLog(options?: AccessLogOptions): HttpMiddleware {
  return middlewareOf(Core.accessLog(options));
}

/** Lets in requests with the right Basic credentials, and sets `locals.user`. The rest get a 401. */
export function basicAuth(options: BasicAuthOptions): HttpMiddleware {
  return middlewareOf(Core.basicAuth(withCoreHandlers(options, "verify")));
}

/** Sets how many bytes of a body the handlers inside can read. A longer body is a 413. */
export function bodyLimit(bytes: number): HttpMiddleware {
  return middlewareOf(Core.bodyLimit(bytes));
}

/** Compresses text with Brotli or gzip, as the client prefers. Event streams are left alone. */
export function compress(options?: Options.CompressOptions): HttpMiddleware {
  return middlewareOf(Core.compress(options));
}

/** Limits how many requests are answered at once. Those that find no place get a 503. */
export function concurrencyLimit(options: ConcurrencyLimitOptions): HttpMiddleware {
  return middlewareOf(Core.concurrencyLimit(options));
}

/** Answers preflight requests, and adds the headers that let pages of other origins call. */
export function cors(options?: CorsOptions): HttpMiddleware {
  return middlewareOf(Core.cors(options));
}

/** Answers 403 where a page of another origin makes a browser write, or open a WebSocket. */
export function csrf(options?: CsrfOptions): HttpMiddleware {
  return middlewareOf(Core.csrf(options));
}

/** Adds an `ETag`, and answers 304 where the client has the same content already. */
export function etag(options?: Options.EtagOptions): HttpMiddleware {
  return middlewareOf(Core.etag(options));
}

/** Lets in requests with a valid token, and sets `locals.claims`. The rest get a 401. */
export function jwt(options: JwtOptions): HttpMiddleware {
  return middlewareOf(Core.jwt(options));
}

/** Limits how often each client may call. Further requests get a 429. */
export function rateLimit(options: RateLimitOptions): HttpMiddleware {
  return middlewareOf(Core.rateLimit(withCoreHandlers(options, "key")));
}

/** Gives each request an id, in `locals.requestId` and in a header of the response. */
export function requestId(options?: Options.RequestIdOptions): HttpMiddleware {
  return middlewareOf(Core.requestId(options));
}

/** Adds the headers that turn on a browser's defences. A header that the handler has set is kept. */
export function secureHeaders(options?: Options.SecureHeadersOptions): HttpMiddleware {
  return middlewareOf(Core.secureHeaders(options));
}

/**
 * Gives handlers `context.session`: a scene from the registry, named by a cookie. The registry's limits say how long a
 * session lasts.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx, Scene } from "@tidewell/core/promises";
 *
 * await using registry = await Scene.registry({ inactivity: "30 minutes" });
 * const app = Httpx.handler(async (_request, { session }) => {
 *   await (await session.get()).store("user", "anne");
 *   return new Response();
 * }, { middleware: [Httpx.sessions(registry)] });
 * assert.match((await app(new Request("http://localhost/"))).headers.get("set-cookie")!, /HttpOnly/);
 * ```
 */
export function sessions(registry: SceneRegistry, options?: SessionOptions): HttpMiddleware {
  return middlewareOf(Core.sessions(unwrap(registry) as never, options)); // The core checks it.
}

/** Answers 503, and aborts the request's `signal`, if the handlers inside take longer than this. */
export function timeout(duration: Duration): HttpMiddleware {
  return middlewareOf(Core.timeout(duration));
}

/** Opens a span for each request, and continues the trace of its `traceparent` header. */
export function tracing(): HttpMiddleware {
  return middlewareOf(Core.tracing());
}
