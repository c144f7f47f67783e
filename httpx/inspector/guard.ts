import { runWork } from "../../loop/internal.ts";
import type { Work } from "../../loop/mod.ts";
import { exchangeOf } from "../internal.ts";
import { type HandlerContext, HttpError, type HttpMiddleware } from "../mod.ts";

/** Says whether a request may look, or may act. */
export type Authorize = (request: Request, context: HandlerContext) => Work<boolean, unknown>;

const LOOPBACK_ADDRESS = /^(?:(?:::ffff:)?127(?:\.\d{1,3}){3}|::1)$/i;
const LOOPBACK_HOST = /^(?:(?:[\w-]+\.)*localhost\.?|127(?:\.\d{1,3}){3}|\[::1\])(?::\d*)?$/i;

/** The headers by which a proxy tells of itself or of its client. */
const FORWARDING = /^(?:via|(?:.+-)?(?:forwarded(?:-.+)?|(?:real|client|connecting)-ip))$/;

/** Lets in whom `authorize` does, or else loopback, and keeps the answers from caches and other sites. */
export function guard(authorize: Authorize | undefined): HttpMiddleware {
  return async (request, context, next) => {
    if (authorize === undefined) {
      const objection = objectionTo(request, context.remoteAddress);
      if (objection) throw new HttpError(403, `Without the option authorize, the inspector refuses ${objection}`);
    } else if (!await isAllowed(authorize, request, context)) {
      throw new HttpError(403, "The inspector does not let this request in");
    }
    // The request that takes a sample is always in flight, and is no news.
    exchangeOf(context).progress = undefined;
    const response = await next();
    response.headers.set("cache-control", "no-store");
    response.headers.set("x-content-type-options", "nosniff");
    response.headers.set("cross-origin-resource-policy", "same-origin");
    return response;
  };
}

/** Whether a request that may look may also act, under the option `actions`. */
export async function mayAct(
  actions: Authorize | boolean,
  request: Request,
  context: HandlerContext,
): Promise<boolean> {
  return typeof actions === "boolean" ? actions : await isAllowed(actions, request, context);
}

async function isAllowed(decide: Authorize, request: Request, context: HandlerContext): Promise<boolean> {
  return await context.run(runWork(() => decide(request, context))) === true;
}

/** Why a request does not count as the owner's own, if it does not. */
function objectionTo({ url, headers }: Request, address: string | undefined): string | undefined {
  if ([...headers.keys()].some((name) => FORWARDING.test(name))) return "a request that came through a proxy";
  if (!LOOPBACK_ADDRESS.test(address ?? "")) return "a client whose address is not known to be loopback";
  // Any site can point its own name at 127.0.0.1, and have the owner's browser ask.
  const { host, origin } = new URL(url);
  if (![host, headers.get("host") ?? host].every((name) => LOOPBACK_HOST.test(name))) {
    return "a host that is not loopback";
  }
  // The server may have CORS middleware around all its routes, which would let any site's script read the answer.
  if ((headers.get("origin") ?? origin) !== origin) return "a request from another site's page";
  return undefined;
}
