import { runWork } from "../../../loop/internal.ts";
import type { Work } from "../../../loop/mod.ts";
import { exchangeOf } from "../../internal.ts";
import { type HandlerContext, HttpError, type HttpMiddleware } from "../../mod.ts";
import type { Token } from "./token.ts";

/** Says whether a request may look, or may act. */
export type Authorize = (request: Request, context: HandlerContext) => Work<boolean, unknown>;

/** Lets in who has the token or whom `authorize` does, and keeps the answers from caches and other sites. */
export function guard(token: Token | undefined, authorize: Authorize | undefined): HttpMiddleware {
  return async (request, context, next) => {
    const isIn = await token?.isIn(context) ||
      (authorize !== undefined && await isAllowed(authorize, request, context));
    if (!isIn && authorize !== undefined) throw new HttpError(403, "The inspector does not let this request in");
    if (!isIn) {
      token?.printIfUnknown(context);
      const advice = "Open the address that the service printed, or send its token as a bearer token";
      throw new HttpError(401, `The inspector needs its token. ${advice}`, {
        headers: { "www-authenticate": "Bearer" },
      });
    }
    // The request that takes a sample is always in flight, and is no news.
    exchangeOf(context).progress = undefined;
    const response = await next();
    response.headers.set("cache-control", "no-store");
    response.headers.set("x-content-type-options", "nosniff");
    response.headers.set("cross-origin-resource-policy", "same-origin");
    response.headers.set("referrer-policy", "same-origin");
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
