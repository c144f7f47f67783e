import { functionOption } from "../../loop/internal.ts";
import type { AnyHandler } from "../context.ts";
import { noteUpgrade } from "../exchange/delivery.ts";
import type { ConnectionInfo } from "../exchange/arrival.ts";
import { editable } from "../http/headers.ts";
import { enforceLimit } from "../exchange/limited_request.ts";
import { implementationOf } from "../handler/request_context.ts";
import { type Router, RouterImpl } from "../routing/router.ts";
import { withUrl } from "../exchange/with_url.ts";

/** Anything that answers requests, such as a Hono app. */
export interface Fetcher {
  /** Gets what `Deno.serve` would give it. */
  fetch(request: Request, info?: ConnectionInfo): Response | PromiseLike<Response>;
}

/**
 * Gives a subtree to any fetch handler, or to an object with a `fetch` method, with the prefix taken off the URL.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const old = Httpx.mount((request) => new Response(new URL(request.url).pathname));
 * const app = Httpx.handler(Httpx.routes({ "/v1": old }));
 * assert.equal(await (await app(new Request("http://localhost/v1/users"))).text(), "/users");
 * ```
 */
export function mount(app: Fetcher | Fetcher["fetch"]): Router<unknown> {
  const fetch = typeof app === "function" ? app : functionOption("fetchHandler", app?.fetch).bind(app);
  const handler: AnyHandler = (request, given) => {
    const context = implementationOf(given);
    const { exchange, rest, path } = context;
    const { target, arrival: { info } } = exchange;
    const url = target.url.slice(0, target.pathStart) + rest + target.url.slice(target.pathEnd);
    enforceLimit(request);
    const answer = fetch(rest === path ? request : context.limited(withUrl(request, url, exchange)), info);
    const finish = (response: Response): Response => {
      if (response?.status === 500) {
        // A framework catches what is thrown in it: a body past the limit, or a failure after an upgrade.
        noteUpgrade(exchange);
        if (context.bodyLimit.refusal) throw context.bodyLimit.refusal;
      }
      return rest === path ? response : keepPrefix(response, url, path);
    };
    return answer instanceof Response ? finish(answer) : Promise.resolve(answer).then(finish);
  };
  return new RouterImpl((scope, builder) => builder.end({ ...scope, exact: scope.ended }, { handler }));
}

/** A file server redirects `/docs` to `/docs/` and back. It knows nothing of the prefix, so that is put back here. */
function keepPrefix(response: Response, innerUrl: string, outerPath: string): Response {
  if (!(response?.status >= 301 && response.status <= 308)) return response;
  const from = new URL(innerUrl);
  const to = URL.parse(response.headers.get("location") ?? "", from);
  const toggled = (path: string): string => path.endsWith("/") ? path.slice(0, -1) : `${path}/`;
  if (to?.origin !== from.origin || to.pathname !== toggled(from.pathname)) return response;
  const moved = editable(response);
  moved.headers.set("location", toggled(outerPath) + to.search);
  return moved;
}
