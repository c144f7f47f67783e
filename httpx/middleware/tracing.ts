import { Effect, Exit, Tracer } from "../../loop/effect.ts";
import { runInSpan, spanNamedBy, tracesToDeno, withDenoTracer } from "../../loop/internal.ts";
import type { HttpMiddleware } from "../context.ts";
import { HttpError } from "../http/errors.ts";
import { withResponse } from "../http/headers.ts";
import { exchangeOf } from "../handler/request_context.ts";

/**
 * Makes a server span for each request with Effect's tracer, under the request's `traceparent`. It is the parent of the
 * spans of Effect handlers and of `context.run`, ends when the response is ready, and fails for a status from 500 up.
 *
 * Under `OTEL_DENO=true` it is not needed: every request has Deno's own span, and this makes no second one.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import * as Effect from "effect/Effect";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const spanName = () => Effect.map(Effect.currentSpan, ({ name }) => new Response(name));
 * const app = Httpx.handler(Httpx.routes({ "/users/:id": spanName }), { middleware: [Httpx.tracing()] });
 * assert.equal(await (await app(new Request("http://localhost/users/7"))).text(), "GET /users/:id");
 * ```
 */
export function tracing(): HttpMiddleware {
  return ({ method, headers }, context, next) => {
    const exchange = exchangeOf(context);
    if (exchange.overSocket && tracesToDeno(exchange.inFlight.services)) return next();
    const parent = spanNamedBy(headers.get("traceparent"));
    const span = Effect.runSyncWith(withDenoTracer(exchange.services))(Effect.makeSpan(
      context.route === undefined ? method : `${method} ${context.route}`,
      // Without a parent it is a root: a span that was open when the server started has nothing to do with it.
      { kind: "server", parent, root: !parent, sampled: parent?.sampled },
    ));
    span.attribute("http.request.method", method);
    span.attribute("url.path", context.path);
    exchange.provide(Tracer.ParentSpan, span);
    return withResponse(runInSpan(span, next), (response) => {
      const status = response.status;
      if (context.route !== undefined) span.attribute("http.route", context.route);
      span.attribute("http.response.status_code", status);
      const exit = status < 500 ? Exit.void : Exit.fail(exchange.reasonForFailure?.error ?? new HttpError(status));
      span.end(exchange.clock.currentTimeNanosUnsafe(), exit);
      return response;
    });
  };
}
