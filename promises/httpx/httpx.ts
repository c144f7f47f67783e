// The members of the namespace `Httpx`.
export * from "./helpers.ts";
export {
  accessLog,
  basicAuth,
  bodyLimit,
  compress,
  concurrencyLimit,
  cors,
  csrf,
  etag,
  jwt,
  rateLimit,
  requestId,
  secureHeaders,
  sessions,
  timeout,
  tracing,
} from "./middleware.ts";
export * from "./routers.ts";
export { handler, health, serve } from "./serving.ts";
