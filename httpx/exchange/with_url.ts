import { asksForWebSocket } from "../http/headers.ts";
import type { Exchange } from "./exchange.ts";

/** Copies a request to another URL. `new Request(url, request)` would touch `request.signal`, which Deno warns of. */
export function withUrl(request: Request, url: string, exchange: Exchange): Request {
  const { method, headers } = request;
  // Deno upgrades only the request that it made, so this one inherits all but the URL from that.
  if (method === "GET" && exchange.overSocket && asksForWebSocket(request)) {
    return Object.create(request, { url: { value: url } });
  }
  const body = request.bodyUsed || request.body?.locked ? null : request.body;
  const init = { method, headers, body, signal: exchange.signal, duplex: "half" };
  if (!/^(?:connect|trace|track)$/i.test(method)) return new Request(url, init);
  // The constructor refuses these three methods, though a client may send them.
  return Object.defineProperty(new Request(url, { ...init, method: "POST" }), "method", { value: method });
}
