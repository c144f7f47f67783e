import type { Work } from "../../loop/mod.ts";
import { knownOptions } from "../../loop/internal.ts";
import type { HttpMiddleware } from "../context.ts";
import { exchangeOf } from "../handler/request_context.ts";
import { asksForWebSocket } from "../http/headers.ts";
import { originsOption } from "../http/origins.ts";
import { problem } from "../http/problem.ts";

/** The options of `Httpx.csrf`. */
export interface CsrfOptions {
  /**
   * Other origins whose pages may write, such as `https://admin.example.com`.
   * @default []
   */
  readonly origin?: string | ReadonlyArray<string> | ((origin: string) => Work<boolean, unknown>);
}

const SAFE_METHODS = new Set(["GET", "HEAD", "OPTIONS"]);

/**
 * Answers 403 where a page of another origin makes a browser write, or open a WebSocket. It needs no token: browsers
 * say where a request comes from, in `Sec-Fetch-Site` and `Origin`. A request with neither is no browser's, and passes.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const app = Httpx.handler(() => new Response(), { middleware: [Httpx.csrf()] });
 * const forged = new Request("http://localhost/", { method: "POST", headers: { "sec-fetch-site": "cross-site" } });
 * assert.equal((await app(forged)).status, 403);
 * ```
 *
 * @throws {InvalidOption} For an origin that has a path, capitals or a wildcard.
 */
export function csrf(options: CsrfOptions = {}): HttpMiddleware {
  knownOptions(options, ["origin"]);
  const { origin = [] } = options;
  const trusts = typeof origin === "function" ? origin : originsOption("origin", origin);
  return (request, context, next) => {
    if (SAFE_METHODS.has(request.method) && !asksForWebSocket(request)) return next();
    if (!isCrossOrigin(request)) return next();
    const from = request.headers.get("origin");
    const answer = (trusted: unknown): Response | Promise<Response> =>
      trusted === true ? next() : problem(403, "A page of another origin may not make this request");
    const trusted = from !== null && exchangeOf(context).settle(trusts(from));
    return trusted instanceof Promise ? trusted.then(answer) : answer(trusted);
  };
}

function isCrossOrigin({ headers, url }: Request): boolean {
  const site = headers.get("sec-fetch-site");
  // `none` is the user's own doing, such as a bookmark. `same-site` is not enough: a subdomain may be a stranger's.
  if (site !== null) return site !== "same-origin" && site !== "none";
  // Browsers send only `Origin` over plain HTTP, and old ones everywhere.
  const origin = headers.get("origin");
  if (origin === null) return false;
  const own = new URL(url);
  const from = URL.parse(origin);
  // Behind a proxy that ends TLS and is not trusted, our own scheme reads `http`, so only the other mismatch counts.
  return from?.host !== own.host || (own.protocol === "https:" && from.protocol !== "https:");
}
