import { countOption } from "../../loop/internal.ts";
import type { HttpMiddleware } from "../context.ts";
import { implementationOf } from "../handler/request_context.ts";

/**
 * Sets the most bytes that the handlers inside it may read of a body, in place of the option `bodyLimit`. It can raise
 * the limit or lower it, and the innermost one counts.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const app = Httpx.handler(Httpx.wrap(async (request) => new Response(await request.text()), Httpx.bodyLimit(3)));
 * assert.equal((await app(new Request("http://localhost/", { method: "POST", body: "long" }))).status, 413);
 * ```
 */
export function bodyLimit(bytes: number): HttpMiddleware {
  const limit = countOption("bytes", bytes, undefined, 0);
  return (_request, context, next) => {
    implementationOf(context).bodyLimit.limit = limit;
    return next();
  };
}
