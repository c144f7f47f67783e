import { Context, References } from "../../loop/effect.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { flagOption, knownOptions } from "../../loop/internal.ts";
import type { HttpMiddleware } from "../context.ts";
import { TOKEN, withResponse } from "../http/headers.ts";
import { exchangeOf } from "../handler/request_context.ts";

/** The options of `Httpx.requestId`. */
export interface RequestIdOptions {
  /** The default is `x-request-id`. */
  readonly header?: string;
  /** Keeps an id that the request brings, if it is short and plain. For use behind a proxy that sets it. */
  readonly trust?: boolean;
}

/**
 * Gives each request an id: in `context.locals.requestId`, on the response, and on what its Effects log.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const app = Httpx.handler((_request, { locals }) => new Response(locals.requestId), { middleware: [Httpx.requestId()] });
 * const response = await app(new Request("http://localhost/"));
 * assert.equal(await response.text(), response.headers.get("x-request-id"));
 * ```
 */
export function requestId(options: RequestIdOptions = {}): HttpMiddleware {
  knownOptions(options, ["header", "trust"]);
  const { header = "x-request-id" } = options;
  if (!TOKEN.test(header)) throw new InvalidOption("header", "the name of a header", header);
  const trust = flagOption("trust", options.trust);
  return (request, context, next) => {
    const brought = trust ? request.headers.get(header) ?? "" : "";
    const id = /^[\w.:=+/-]{1,128}$/.test(brought) ? brought : crypto.randomUUID();
    context.locals.requestId = id;
    const exchange = exchangeOf(context);
    const annotations = { ...Context.get(exchange.services, References.CurrentLogAnnotations), requestId: id };
    exchange.provide(References.CurrentLogAnnotations, annotations);
    return withResponse(next(), (response) => {
      response.headers.set(header, id);
      return response;
    });
  };
}
