import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import type * as Tracer from "effect/Tracer";
import { type Failure, fork } from "../../loop/internal.ts";
import type { RunningCell } from "./cell.ts";
import type { Envelope } from "../api/event.ts";
import { cellServices } from "./services.ts";

/** Opens the span in which a cell handles a traced event. */
export function startSpan(cell: RunningCell, event: Envelope): void {
  cell.span = openSpan(cell, event);
}

/** The same for work that the cell does beside its turns. The caller keeps the span. */
export function openSpan(cell: RunningCell, event: Envelope): Tracer.Span | undefined {
  const attributes = {
    "tidewell.environment": cell.network.id,
    "tidewell.cell": cell.id,
    "tidewell.topic": event.topic,
  };
  const making = Effect.makeSpan(`cell ${cell.id}`, { parent: event.span, kind: "consumer", attributes });
  const made = fork(cellServices(cell), making).pollUnsafe();
  return made?._tag === "Success" ? made.value : undefined;
}

/** Closes the span of the event at hand. */
export function endSpan(cell: RunningCell, failure: Failure | undefined): void {
  const { span } = cell;
  cell.span = undefined;
  closeSpan(cell, span, failure);
}

/** Closes a span that `openSpan` gave. */
export function closeSpan({ network }: RunningCell, span: Tracer.Span | undefined, failure: Failure | undefined): void {
  try {
    span?.end(network.clock.currentTimeNanosUnsafe(), failure ? Exit.fail(failure.error) : Exit.void);
  } catch (error) {
    network.log.warn(() => `The tracer of "${network.id}" failed`, error);
  }
}
