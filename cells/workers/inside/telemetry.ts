import * as Logger from "effect/Logger";
import { Cause, Context, type Exit, Option, References, Tracer } from "../../../loop/effect.ts";
import { enterFiberSpan } from "../../../loop/internal.ts";
import type { Setup, SpanRef } from "../messages.ts";
import { packAnyhow, type Packed } from "../packing.ts";
import type { Outbox } from "./outbox.ts";

type SpanOptions = Parameters<Tracer.Tracer["span"]>[0];

/** A span that reports all that is done to it, for its twin in the cell's tracer. */
class ReportingSpan extends Tracer.NativeSpan {
  constructor(readonly outbox: Outbox, readonly ref: SpanRef, options: SpanOptions) {
    super(options);
  }

  override get traceId(): string {
    return this.ref.traceId;
  }

  override get spanId(): string {
    return this.ref.spanId;
  }

  override attribute(name: string, value: unknown): void {
    super.attribute(name, value);
    this.outbox.offer(["attribute", this.ref.key, name, packAnyhow(value)]);
  }

  override event(name: string, time: bigint, attributes: Record<string, unknown> = {}): void {
    this.outbox.offer(["mark", this.ref.key, name, time, packAnyhow(attributes)]);
  }

  override end(time: bigint, exit: Exit.Exit<unknown, unknown>): void {
    super.end(time, exit);
    // The cell ends the span of an event itself.
    if (this.ref.key > 0) return;
    this.outbox.spend([
      "spanEnd",
      this.ref.key,
      time,
      ...failureOf(exit._tag === "Failure" ? exit.cause : Cause.empty),
    ]);
  }
}

/** Stands in for the span that the cell has opened for an event. */
export function eventSpan(outbox: Outbox, id: string, ref: SpanRef): Tracer.Span {
  const empty = { parent: Option.none(), annotations: Context.empty(), links: [], startTime: 0n, root: false };
  return new ReportingSpan(outbox, ref, { ...empty, name: `cell ${id}`, kind: "consumer", sampled: ref.sampled });
}

/** The services that send a worker's spans and log lines to the cell. */
export function telemetry(outbox: Outbox, setup: Setup): Context.Context<never> {
  let key = 0;
  const tracer = Tracer.make({
    context: enterFiberSpan,
    span(options) {
      const { name, kind, startTime, sampled } = options;
      const above = Option.getOrUndefined(options.parent);
      const parent = above && (above instanceof ReportingSpan ? above.ref : refOf(0, above));
      key--;
      // The cell's tracer picks the real ids. Those of the nearest span that it knows lead back into the same trace.
      const ref = { ...refOf(key, above ?? new Tracer.NativeSpan(options)), sampled };
      if (!outbox.offer(["span", key, name, kind, startTime, sampled, parent])) return new Tracer.NativeSpan(options);
      return new ReportingSpan(outbox, ref, options);
    },
  });
  const logger = Logger.make(({ logLevel, message, cause, fiber }) => {
    if (logLevel === "All" || logLevel === "None") return;
    const annotations = packAnyhow(fiber.getRef(References.CurrentLogAnnotations));
    outbox.offer(["log", logLevel, [message].flat().map(packAnyhow), annotations, ...failureOf(cause)]);
  });
  return Context.make(Tracer.Tracer, tracer).pipe(
    Context.add(Logger.CurrentLoggers, new Set([logger, Logger.tracerLogger])),
    Context.add(References.MinimumLogLevel, setup.logLevel),
  );
}

function refOf(key: number, { traceId, spanId, sampled }: Tracer.AnySpan): SpanRef {
  return { key, traceId, spanId, sampled };
}

function failureOf(cause: Cause.Cause<unknown>): [] | [Packed] {
  return cause.reasons.length === 0 ? [] : [packAnyhow(Cause.squash(cause))];
}
