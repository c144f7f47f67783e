import { type Clock, type Context, Effect, type Exit, type Tracer } from "../../loop/effect.ts";
import { type FailureLog, fork } from "../../loop/internal.ts";
import type { Envelope } from "../api/event.ts";

/** What tracing needs of a network. */
interface TracedNetwork {
  readonly id: string;
  readonly clock: Clock.Clock;
  readonly log: FailureLog;
}

/** Starts the span for a traced event in a cell. Returns nothing if the tracer fails. */
export function startSpan(
  services: Context.Context<never>,
  environment: string,
  cell: string,
  event: Envelope,
): Tracer.Span | undefined {
  const attributes = { "tidewell.environment": environment, "tidewell.cell": cell, "tidewell.topic": event.topic };
  const making = Effect.makeSpan(`cell ${cell}`, { parent: event.span, kind: "consumer", attributes });
  const made = fork(services, making).pollUnsafe();
  return made?._tag === "Success" ? made.value : undefined;
}

/** Ends a span, now unless a time is given. */
export function endSpan(
  network: TracedNetwork,
  span: Tracer.Span,
  exit: Exit.Exit<void, unknown>,
  time?: bigint,
): void {
  callTracer(network, () => span.end(time ?? network.clock.currentTimeNanosUnsafe(), exit));
}

/** Calls into the user's tracer, whose failure is logged and harms no event. */
export function callTracer(network: TracedNetwork, trace: () => void): void {
  try {
    trace();
  } catch (error) {
    network.log.warn(() => `The tracer of "${network.id}" failed`, error);
  }
}
