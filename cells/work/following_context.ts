import type { Effect, Tracer } from "../../loop/effect.ts";
import type { Caller } from "../../loop/internal.ts";
import type { Run } from "../../loop/mod.ts";
import type { CellTimer } from "../api/behavior.ts";
import type { Due } from "../api/due.ts";
import type { EmitError } from "../api/environment.ts";
import type { Envelope } from "../api/event.ts";
import type { CellRef } from "../api/protocol.ts";
import type { RunningCell } from "../kernel/cell.ts";
import { type BaseContext, ForwardingContext } from "../messaging/base_context.ts";
import { RunningCellContext } from "../messaging/cell_context.ts";

/** Returns the cell whose `init` was given this context. */
export function cellBehind(context: object): RunningCell | undefined {
  return RunningCellContext.cellOf(context instanceof FollowingContext ? context.own : context);
}

/** A context that a behavior keeps, such as that of `init`. At each use it acts as the one that `current` returns. */
export class FollowingContext extends ForwardingContext {
  readonly #current: () => BaseContext;

  constructor(readonly own: BaseContext, current: () => BaseContext) {
    super(own);
    this.#current = current;
  }

  override get signal(): AbortSignal {
    return this.#current().signal;
  }

  override get attempt(): number {
    return this.#current().attempt;
  }

  override get run(): Run<unknown> {
    return (effect, options) => this.#current().run(effect, options);
  }

  override get currentEvent(): Envelope | undefined {
    return this.#current().currentEvent;
  }

  override get currentSpan(): Tracer.Span | undefined {
    return this.#current().currentSpan;
  }

  override deliver(event: Envelope, to: CellRef | undefined): void {
    this.#current().deliver(event, to);
  }

  override setTimer(millis: number, repeats: boolean, work: () => unknown): CellTimer {
    return this.#current().setTimer(millis, repeats, work);
  }

  override setSchedule(event: Envelope, due: Due, name: string | undefined, key?: string): void {
    this.#current().setSchedule(event, due, name, key);
  }

  override cancelSchedule(name: string, key?: string): void {
    this.#current().cancelSchedule(name, key);
  }

  override roomFor(caller: Caller, topic: string | undefined): Effect.Effect<unknown, EmitError> | undefined {
    return this.#current().roomFor(caller, topic);
  }
}
