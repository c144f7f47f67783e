/**
 * INTERNAL: what the inspector and the entry for `async` code build on. The package does not export it.
 *
 * An `HttpServer` is a `RunningServer`, whose `routes` lists its table and whose `onRequest` tells of finished requests.
 *
 * @module
 */
export type { FinishedRequest } from "./serving/dispatcher.ts";
export { RunningServer } from "./serving/server.ts";
export { exchangeOf } from "./handler/request_context.ts";
export { sha256 } from "./http/digest.ts";
export { onListen } from "./routers/on_listen.ts";
