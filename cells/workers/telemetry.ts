import { Cause, Context, Effect, Exit, Option, References, Tracer } from "../../loop/effect.ts";
import { fork, withDenoTracer } from "../../loop/internal.ts";
import { callTracer, endSpan, type RunningCell } from "../internal.ts";
import type { SpanRef, TelemetryReport } from "./messages.ts";
import { type Packed, unpack } from "./packing.ts";

/** Plays the spans and log lines of one worker to the tracer and the logger that the cell was started with. */
export class Telemetry {
  /** The open spans. An event's has the event's number as its key, and those made in the worker count down from -1. */
  readonly #spans = new Map<number, Tracer.Span>();

  constructor(readonly cell: RunningCell) {}

  /** Lets the worker add to the span of an event, until `forget`. */
  share(key: number, span: Tracer.Span): SpanRef {
    this.#spans.set(key, span);
    return { key, traceId: span.traceId, spanId: span.spanId, sampled: span.sampled };
  }

  forget(key: number): void {
    this.#spans.delete(key);
  }

  play(report: TelemetryReport): void {
    if (report[0] !== "log") return callTracer(this.cell.network, () => this.#trace(report));
    const [, level, parts, annotations] = report;
    const cause = report.length > 4 ? [Cause.fail(unpack(report[4]))] : [];
    const line = Effect.logWithLevel(level)(...parts.map(unpack), ...cause);
    fork(this.cell.callerServices, Effect.annotateLogs(line, fieldsOf(annotations)));
  }

  /** Ends the spans that the worker has left open. */
  close(reason: unknown): void {
    for (const [key, span] of this.#spans) if (key < 0) endSpan(this.cell.network, span, Exit.fail(reason));
    this.#spans.clear();
  }

  #trace(report: Exclude<TelemetryReport, { 0: "log" }>): void {
    const span = this.#spans.get(report[1]);
    switch (report[0]) {
      case "span": {
        const [, key, name, kind, startTime, sampled, ref] = report;
        if (!Context.get(this.cell.callerServices, References.TracerEnabled)) return;
        const parent = Option.fromUndefinedOr(ref && (this.#spans.get(ref.key) ?? Tracer.externalSpan(ref)));
        const options = { name, kind, startTime, sampled, parent, root: !ref, annotations: Context.empty(), links: [] };
        const tracer = Context.get(withDenoTracer(this.cell.callerServices), Tracer.Tracer);
        return void this.#spans.set(key, tracer.span(options));
      }
      case "attribute":
        return span?.attribute(report[2], unpack(report[3]));
      case "mark":
        return span?.event(report[2], report[3], fieldsOf(report[4]));
      case "spanEnd":
        this.forget(report[1]);
        return span?.end(report[2], report.length > 3 ? Exit.fail(unpack(report[3])) : Exit.void);
    }
  }
}

function fieldsOf(packed: Packed): Record<string, unknown> {
  const fields = unpack(packed);
  return typeof fields === "object" ? { ...fields } : { fields };
}
