// As much of the OpenTelemetry API as `deno_tracer.ts` uses, and the place where Deno registers its implementation.

/** The ids of a span. The lowest bit of the flags says whether it is sampled. */
export interface OtelSpanContext {
  readonly traceId: string;
  readonly spanId: string;
  readonly traceFlags: number;
}

/** A span. Times are in milliseconds since 1970. */
export interface OtelSpan {
  spanContext(): OtelSpanContext;
  setAttribute(key: string, value: unknown): unknown;
  addEvent(name: string, attributes: object, time?: number): unknown;
  addLinks(links: object[]): unknown;
  setStatus(status: { code: number; message: string }): unknown;
  updateName(name: string): unknown;
  end(time?: number): void;
}

interface OtelContext {
  getValue(key: typeof SPAN_KEY): OtelSpan | undefined;
  setValue(key: typeof SPAN_KEY, span: OtelSpan): OtelContext;
}

interface OtelTracer {
  startSpan(name: string, options: object, context: OtelContext): OtelSpan;
}

interface ContextManager {
  active(): OtelContext;
  with<A>(context: OtelContext, call: () => A): A;
}

interface Registry {
  readonly trace?: { getTracer(name: string): OtelTracer };
  readonly context?: ContextManager;
}

/** The key of the active span in a context, which every version of the API shares. */
export const SPAN_KEY: unique symbol = Symbol.for("OpenTelemetry Context Key SPAN");

/** The status code of a span that has failed. */
export const ERROR_STATUS = 2;

/** Deno's tracer and context manager, if it exports traces. */
export const openTelemetry: { readonly tracer: OtelTracer; readonly context: ContextManager } | undefined = find();

function find(): typeof openTelemetry {
  const registry: Registry | undefined = Reflect.get(globalThis, Symbol.for("opentelemetry.js.api.1"));
  if (registry?.trace === undefined || registry.context === undefined) return undefined;
  // An SDK that the program has registered itself is not taken for Deno's.
  const isDenos = registry.trace === Reflect.get(globalThis, "Deno")?.telemetry?.tracerProvider;
  return isDenos ? { tracer: registry.trace.getTracer("@tidewell/core"), context: registry.context } : undefined;
}

/** A span that is recorded elsewhere. It has every method of the API, since any code may find it active. */
export class ForeignSpan implements OtelSpan {
  constructor(readonly ids: OtelSpanContext) {}

  spanContext(): OtelSpanContext {
    return this.ids;
  }

  isRecording(): boolean {
    return false;
  }

  setAttribute(): this {
    return this;
  }

  setAttributes(): this {
    return this;
  }

  addEvent(): this {
    return this;
  }

  addLink(): this {
    return this;
  }

  addLinks(): this {
    return this;
  }

  setStatus(): this {
    return this;
  }

  updateName(): this {
    return this;
  }

  recordException(): void {}

  end(): void {}
}
