import * as Tracer from "effect/Tracer";

const VERSION_ZERO = /^00-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})$/;

/** A span in the form of W3C Trace Context. A span that no tracer records has none. */
export function traceparentOf(span: Tracer.AnySpan | undefined): string | undefined {
  if (span === undefined) return undefined;
  const text = `00-${span.traceId}-${span.spanId}-${span.sampled ? "01" : "00"}`;
  return VERSION_ZERO.test(text) ? text : undefined;
}

/** The span that such a text names. An unreadable one costs the event its trace, and no more. */
export function spanNamedBy(traceparent: string | undefined): Tracer.AnySpan | undefined {
  const parts = traceparent && VERSION_ZERO.exec(traceparent);
  if (!parts) return undefined;
  return Tracer.externalSpan({ traceId: parts[1], spanId: parts[2], sampled: parseInt(parts[3], 16) % 2 === 1 });
}
