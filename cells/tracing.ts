import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import { type Failure, fork } from "../loop/internal.ts";
import type { RunningCell } from "./cell.ts";
import type { Envelope } from "./event.ts";
import { cellServices } from "./services.ts";

/** Opens the span in which a cell handles a traced event. */
export function startSpan(cell: RunningCell, event: Envelope): void {
  const attributes = {
    "tidewell.environment": cell.network.id,
    "tidewell.cell": cell.id,
    "tidewell.topic": event.topic,
  };
  const making = Effect.makeSpan(`cell ${cell.id}`, { parent: event.span, kind: "consumer", attributes });
  const made = fork(cellServices(cell), making).pollUnsafe();
  if (made?._tag === "Success") cell.span = made.value;
}

/** Closes that span. */
export function endSpan(cell: RunningCell, failure: Failure | undefined): void {
  const { span, network } = cell;
  cell.span = undefined;
  try {
    span?.end(network.clock.currentTimeNanosUnsafe(), failure ? Exit.fail(failure.error) : Exit.void);
  } catch (error) {
    network.log.warn(() => `The tracer of "${network.id}" failed`, error);
  }
}
