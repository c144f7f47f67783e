/**
 * The bridge from Effect's tracer to the exporter that Deno starts under `OTEL_DENO=true`.
 *
 * Deno registers its tracer and context manager where `@opentelemetry/api` looks for them, and so does this file. The
 * package itself is not imported: it would have to be loaded by every program, or else awaited at the top level.
 * Without `OTEL_DENO` nothing is registered, and each function here returns at its first test.
 */
import { Cause, Context, type Exit, Option, Tracer } from "../effect.ts";
import { isCancellation } from "./failure.ts";
import {
  ERROR_STATUS,
  ForeignSpan,
  openTelemetry,
  type OtelSpan,
  type OtelSpanContext,
  SPAN_KEY,
} from "./open_telemetry.ts";
import { describe, errorChain } from "./text.ts";

type SpanOptions = Parameters<Tracer.Tracer["span"]>[0];

/** Whether Deno exports traces. It is fixed before a program starts. */
export const DENO_TRACES: boolean = openTelemetry !== undefined;

/** OpenTelemetry numbers the kinds in this order. */
const KINDS: ReadonlyArray<Tracer.SpanKind> = ["internal", "server", "client", "producer", "consumer"];

/** One of Deno's spans, as Effect sees it. */
export class DenoSpan extends Tracer.NativeSpan {
  constructor(readonly otel: OtelSpan, options: SpanOptions) {
    super({ ...options, sampled: (otel.spanContext().traceFlags & 1) === 1 });
  }

  override get traceId(): string {
    return this.otel.spanContext().traceId;
  }

  override get spanId(): string {
    return this.otel.spanContext().spanId;
  }

  override attribute(key: string, value: unknown): void {
    super.attribute(key, value);
    this.otel.setAttribute(key, attributeOf(value));
  }

  override event(name: string, time: bigint, attributes: Record<string, unknown> = {}): void {
    this.otel.addEvent(name, attributesOf(attributes), millisOf(time));
  }

  override addLinks(links: ReadonlyArray<Tracer.SpanLink>): void {
    super.addLinks(links);
    this.otel.addLinks(links.map(linkOf));
  }

  override end(time: bigint, exit: Exit.Exit<unknown, unknown>): void {
    if (this.status._tag === "Ended") return;
    super.end(time, exit);
    if (exit._tag === "Failure" && !isCancellation(exit.cause)) this.recordFailure(Cause.squash(exit.cause));
    this.otel.end(millisOf(time));
  }

  /** Marks the span as failed, and adds an `exception` event with the stacks of the error and its causes. */
  recordFailure(error: unknown): void {
    const stacks = errorChain(error).map(({ message, stack }) => [message, ...stack].join("\n    "));
    this.otel.addEvent("exception", {
      "exception.type": error instanceof Error ? error.name : typeof error,
      "exception.message": error instanceof Error && error.message ? error.message : describe(error),
      "exception.stacktrace": stacks.join("\nCaused by: "),
    });
    this.otel.setStatus({ code: ERROR_STATUS, message: describe(error) });
  }
}

/** A tracer's `context` hook. It makes each fiber's span the active one, which is what `fetch` takes as its parent. */
export const enterFiberSpan: Tracer.Tracer["context"] = openTelemetry &&
  ((step, fiber) => runInSpan(fiber.cache.span, () => step["~effect/Effect/evaluate"](fiber)));

const denoTracer: Tracer.Tracer | undefined = openTelemetry && { span: startSpan, context: enterFiberSpan };

function startSpan(options: SpanOptions): Tracer.Span {
  if (!options.sampled) return new Tracer.NativeSpan(options);
  const { tracer, context } = openTelemetry!;
  const { name, kind, root, links, startTime } = options;
  const parent = Option.getOrUndefined(options.parent);
  // Without a parent in Effect it goes under the active span, such as one that `startActiveSpan` has made.
  const within = parent ? context.active().setValue(SPAN_KEY, otelSpanOf(parent)) : context.active();
  const settings = {
    kind: KINDS.indexOf(kind),
    root: root && !parent,
    links: links.map(linkOf),
    startTime: millisOf(startTime),
  };
  return new DenoSpan(tracer.startSpan(name, settings, within), options);
}

/** Whether the spans of Effects with these services go to Deno. A tracer that the program has provided comes first. */
export function tracesToDeno(services: Context.Context<never>): boolean {
  if (denoTracer === undefined) return false;
  const tracer = Context.get(services, Tracer.Tracer);
  return tracer === denoTracer || tracer === Tracer.nativeTracer;
}

/** Adds Deno's tracer to services that have none, if Deno exports traces. */
export function withDenoTracer<R>(services: Context.Context<R>): Context.Context<R> {
  if (denoTracer === undefined || Context.get(services, Tracer.Tracer) !== Tracer.nativeTracer) return services;
  return Context.add(services, Tracer.Tracer, denoTracer);
}

/** Returns the span that is active in the async context, such as the one that `Deno.serve` makes for a request. */
export function activeDenoSpan(name = "active", kind: Tracer.SpanKind = "internal"): DenoSpan | undefined {
  const otel = openTelemetry?.context.active().getValue(SPAN_KEY);
  if (otel === undefined) return undefined;
  const empty = { parent: Option.none(), annotations: Context.empty(), links: [], startTime: 0n, root: false };
  return new DenoSpan(otel, { ...empty, name, kind, sampled: true });
}

/** Calls `call` with a span as the active one, so that what Deno traces inside it, such as `fetch`, is its child. */
export function runInSpan<A>(span: Tracer.AnySpan | undefined, call: () => A): A {
  // Where tracing is disabled, Effect makes spans whose ids are a word.
  if (openTelemetry === undefined || span?.traceId.length !== 32) return call();
  const { context } = openTelemetry;
  return context.with(context.active().setValue(SPAN_KEY, otelSpanOf(span)), call);
}

/** A span of another tracer, thread or process stands in by its ids, and records nothing. */
function otelSpanOf(span: Tracer.AnySpan): OtelSpan {
  return span instanceof DenoSpan ? span.otel : new ForeignSpan(spanContextOf(span));
}

function spanContextOf({ traceId, spanId, sampled }: Tracer.AnySpan): OtelSpanContext {
  return { traceId, spanId, traceFlags: sampled ? 1 : 0 };
}

function linkOf({ span, attributes }: Tracer.SpanLink): object {
  return { context: spanContextOf(span), attributes: attributesOf(attributes) };
}

function attributesOf(values: Readonly<Record<string, unknown>>): Record<string, unknown> {
  return Object.fromEntries(Object.entries(values).map(([key, value]) => [key, attributeOf(value)]));
}

function attributeOf(value: unknown): unknown {
  return ["string", "number", "boolean"].includes(typeof value) ? value : describe(value);
}

/** Effect gives zero where timing is disabled, and Deno then reads its own clock. */
function millisOf(nanos: bigint): number | undefined {
  return nanos === 0n ? undefined : Number(nanos / 1000n) / 1000;
}
