import { Tracer } from "../effect.ts";

const TRACEPARENT = /^(?!ff)([\da-f]{2})-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})(-.*)?$/;

/** A span in the form of W3C Trace Context. A span that no tracer records has none. */
export function traceparentOf(span: Tracer.AnySpan | undefined): string | undefined {
  if (span === undefined) return undefined;
  const text = `00-${span.traceId}-${span.spanId}-${span.sampled ? "01" : "00"}`;
  return TRACEPARENT.test(text) ? text : undefined;
}

/** The span that such a text names. An unreadable one names none, and so costs no more than the trace. */
export function spanNamedBy(traceparent: string | null | undefined): Tracer.ExternalSpan | undefined {
  const [, version, traceId, spanId, flags, more] = (traceparent && TRACEPARENT.exec(traceparent)) || [];
  if (version === undefined || (version === "00" && more !== undefined)) return undefined;
  return Tracer.externalSpan({ traceId, spanId, sampled: (parseInt(flags, 16) & 1) === 1 });
}
