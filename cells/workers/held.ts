import type * as Tracer from "effect/Tracer";
import type { Failure } from "../../loop/internal.ts";
import { closeSpan, type Envelope, offload, type Offloaded, type RunningCell } from "../internal.ts";

/** An event that a worker is to handle. It takes the cell's span along, which then lasts until the worker is done. */
export class Held {
  readonly event: Envelope;
  readonly span: Tracer.Span | undefined;
  /** Set if one of its emits was refused here, which in process would have made the behavior throw. */
  failure: Failure | undefined;
  readonly #offloaded: Offloaded;

  constructor(readonly cell: RunningCell) {
    this.span = cell.takeSpan();
    this.#offloaded = offload(cell);
    this.event = this.#offloaded.event;
  }

  /** It is not, once a cell that has given up or run out of time has made it a dead letter. */
  get isPending(): boolean {
    return this.cell.ensureCold().offloaded.has(this.#offloaded);
  }

  done(): void {
    closeSpan(this.cell, this.span, undefined);
    this.#offloaded.done();
  }

  lost(reason: unknown): void {
    closeSpan(this.cell, this.span, { error: reason });
    this.#offloaded.lost(reason);
  }
}
