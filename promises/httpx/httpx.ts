// The members of the namespace `Httpx`.
export * from "./helpers.ts";
export {
  accessLog,
  basicAuth,
  bodyLimit,
  concurrencyLimit,
  cors,
  etag,
  jwt,
  rateLimit,
  requestId,
  sessions,
  timeout,
  tracing,
} from "./middleware.ts";
export * from "./routers.ts";
export { handler, serve } from "./serving.ts";
