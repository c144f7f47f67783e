import { Tracer } from "../../loop/effect.ts";
import { activeDenoSpan, tracesToDeno } from "../../loop/internal.ts";
import type { HttpMiddleware } from "../context.ts";
import { withResponse } from "../http/headers.ts";
import { exchangeOf } from "./request_context.ts";

/**
 * The outermost middleware under `OTEL_DENO=true`. Deno has made a span for the request, and knows neither its route nor
 * the error behind a 500. This adds both, and makes the span the parent of the request's Effects.
 */
export const describeDenoSpan: HttpMiddleware = ({ method }, context, next) => {
  const exchange = exchangeOf(context);
  // Where a test or another handler is the caller, the active span is that caller's.
  const span = exchange.overSocket ? activeDenoSpan(method, "server") : undefined;
  if (span === undefined) return next();
  if (tracesToDeno(exchange.inFlight.services)) exchange.provide(Tracer.ParentSpan, span);
  return withResponse(next(), (response) => {
    if (context.route !== undefined) {
      span.attribute("http.route", context.route);
      span.otel.updateName(`${method} ${context.route}`);
    }
    const failure = exchange.reasonForFailure;
    if (failure && response.status >= 500) span.recordFailure(failure.error);
    return response;
  });
};
