// The events that a cell has for its workers, in the two forms in which a cell can give one away.
import type { Tracer } from "../../loop/effect.ts";
import type { Failure, Timer } from "../../loop/internal.ts";
import { type Attempt, closeSpan, type Envelope, offload, type Offloaded, type RunningCell } from "../internal.ts";
import { CellTimeout } from "../mod.ts";
import type { EventDetails } from "./messages.ts";
import type { Packed } from "./packing.ts";

/** An event that a worker is to handle. It outlasts a worker that has died before it began. */
export abstract class Held {
  payload: Packed;
  /** Set if one of its emits was refused here, which in process would have made the behavior throw. */
  failure: Failure | undefined;

  constructor(
    readonly event: Envelope,
    readonly span: Tracer.Span | undefined,
    /** What it schedules comes back under this key. */
    readonly key: string | undefined,
  ) {}

  /** It is not, once it has been given up. What the worker still reports of it then reaches nobody. */
  abstract get isPending(): boolean;
  /** What the worker must know of it beside its topic and payload, if anything. */
  abstract get details(): EventDetails | undefined;
  abstract done(): void;
  abstract lost(reason: unknown): void;
}

/** An event of a cell without options for I/O. It takes the cell's span along, which lasts until the worker is done. */
export class HeldEvent extends Held {
  readonly #offloaded: Offloaded;

  constructor(readonly cell: RunningCell, key: string | undefined) {
    super(cell.currentEvent!, cell.takeSpan(), key);
    this.#offloaded = offload(cell);
  }

  get isPending(): boolean {
    return this.cell.ensureCold().offloaded.has(this.#offloaded);
  }

  get details(): EventDetails | undefined {
    const { knownId: id, key } = this.event;
    return id === undefined && key === undefined ? undefined : { id, key };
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

/** An attempt of a cell with options for I/O. The cell's executor waits for its `outcome`, and does all the rest. */
export class HeldAttempt extends Held {
  /** Tells the worker that has it, when it is given up. */
  onAbort: ((reason: unknown) => void) | undefined;
  readonly #outcome = Promise.withResolvers<void>();
  #isPending = true;
  #deadline: Timer | undefined;

  constructor(readonly cell: RunningCell, readonly attempt: Attempt) {
    super(attempt.currentEvent!, attempt.currentSpan, attempt.key);
    const { signal } = attempt;
    signal.addEventListener("abort", () => this.#abort(signal.reason));
  }

  get outcome(): Promise<void> {
    return this.#outcome.promise;
  }

  get isPending(): boolean {
    return this.#isPending;
  }

  get details(): EventDetails {
    const { event: { id, key }, attempt: { attempt } } = this;
    const announces = this.#deadline === undefined && this.cell.settings.work!.timeout !== Infinity;
    return { id, key, lane: this.key, attempt, announces };
  }

  /** Starts the cell's `timeout`. The wait for a worker to start, or to finish other events, does not count. */
  startClock(): void {
    const { id, network, settings } = this.cell;
    const { timeout } = settings.work!;
    if (timeout === Infinity || !this.#isPending) return;
    this.#deadline ??= network.timers.after(timeout, () => this.#abort(new CellTimeout(id, "attempt", timeout)));
  }

  /** Takes it away from its worker. */
  withdraw(): void {
    this.#deadline?.cancel();
    this.#deadline = undefined;
    this.onAbort = undefined;
  }

  done(): void {
    this.#end();
    this.#outcome.resolve();
  }

  lost(reason: unknown): void {
    this.#end();
    this.#outcome.reject(reason);
  }

  #abort(reason: unknown): void {
    if (!this.#isPending) return;
    this.onAbort?.(reason);
    this.lost(reason);
  }

  #end(): void {
    this.#isPending = false;
    this.withdraw();
  }
}
