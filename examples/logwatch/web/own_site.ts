import { isIP } from "node:net";
import { HttpError, type HttpMiddleware } from "@tidewell/core/httpx";

/** Keeps the pages of other sites, which run in the same browser as ours, from writing lines or reading the log. */
export function ownSiteOnly(listeningOn: string): HttpMiddleware {
  const loopback = /^(?:localhost|127\.[\d.]+|\[?::1\]?)$/.test(listeningOn);
  return (request, _context, next) => {
    const { host, hostname } = new URL(request.url);
    // A site can point a name of its own at 127.0.0.1, and then shares our origin.
    if (loopback && !isIP(hostname.replace(/^\[|\]$/g, "")) && !/(?:^|\.)localhost$/.test(hostname)) {
      throw new HttpError(403, "Use localhost or an address, or start logwatch with --host");
    }
    // A browser names the page's origin in every POST. Programs such as curl name none.
    const origin = request.headers.get("origin");
    if (origin !== null && URL.parse(origin)?.host !== host) throw new HttpError(403, "Other sites may not call this");
    return next();
  };
}
