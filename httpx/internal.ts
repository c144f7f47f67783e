/**
 * INTERNAL: what the inspector and the entry for `async` code build on. The package does not export it.
 *
 * @module
 */
export { list } from "./routing/listing.ts";
export type { FinishedRequest, RequestSource } from "./routing/request_source.ts";
export { RunningServer } from "./serving/server.ts";
export { exchangeOf } from "./handler/request_context.ts";
export { sha256 } from "./http/digest.ts";
export { onListen } from "./routers/on_listen.ts";
