import { Effect, Exit, Scope, type Tracer } from "../../loop/effect.ts";
import { type Caller, makeRun } from "../../loop/internal.ts";
import type { Run } from "../../loop/mod.ts";
import type { CellTimer } from "../api/behavior.ts";
import type { Due } from "../api/due.ts";
import type { EmitError, Environment } from "../api/environment.ts";
import { Inactive } from "../api/errors.ts";
import { type EmitOptions, Envelope } from "../api/event.ts";
import type { CellRef } from "../api/protocol.ts";
import { findBlockingMailbox, invocationOf } from "../kernel/backpressure.ts";
import { cellScope, cellServices, invocationServices, type RunningCell, State } from "../kernel/cell.ts";
import { BaseContext, type Emit, type EmitEvent } from "./base_context.ts";
import { NO_TIMER, startTimer } from "./cell_timers.ts";
import { sendWhenRoom } from "./pending_send.ts";
import { schedulesOf } from "./schedules.ts";

/**
 * The context that a running cell gives to its behavior.
 *
 * `init` gets a twin of the context that the other hooks get. Inside a hook or a timer, also after an `await`, the two
 * do the same. But work that `init` left running has nothing to do with an event that the cell happens to be waiting
 * on, so there the twin passes on no scene and does not hold the cell up.
 */
export class RunningCellContext extends BaseContext {
  protected boundEmit: Emit<void> | undefined = undefined;
  protected boundEmitEvent: EmitEvent | undefined = undefined;
  readonly #cell: RunningCell;
  /** The context of the start that this belongs to: itself, or for the twin, the cell's own. */
  readonly #start: object;

  constructor(cell: RunningCell, start?: object) {
    super();
    this.#cell = cell;
    this.#start = start ?? this;
  }

  /** Returns the cell behind a context, for behaviors that work with its insides. */
  static cellOf(context: object): RunningCell | undefined {
    return #cell in context ? context.#cell : undefined;
  }

  get id(): string {
    return this.#cell.id;
  }

  get environment(): Environment {
    return this.#cell.network.environment;
  }

  get subscribers(): ReadonlyArray<string> {
    return this.#cell.subscriptions.ids;
  }

  get now(): number {
    return this.#cell.network.clock.currentTimeMillisUnsafe();
  }

  get run(): Run<unknown> {
    const cell = this.#cell;
    return (effect, options) => {
      if (this.#isStale()) return makeRun<unknown>(cell.callerServices, closedScope())(effect);
      const holdsCellUp = cell.phase === "starting" || this.#isInCall();
      const services = holdsCellUp ? invocationServices(cell) : cellServices(cell);
      return makeRun<unknown>(services, cellScope(cell))(effect, options);
    };
  }

  /** Outside a call, and in `init`, it is the signal that aborts when the cell has stopped. */
  get signal(): AbortSignal {
    const cell = this.#cell;
    if (this.#isStale()) return AbortSignal.abort(new Inactive("cell", cell.id));
    const isOwn = cell.phase !== "starting" && cell.state !== State.Blocked && cell.state !== State.Held;
    return isOwn && this.#isInCall() ? cell.ensureInvocation().signal.signal : cell.ensureCold().signal;
  }

  get attempt(): number {
    return 1;
  }

  get currentEvent(): Envelope | undefined {
    return this.#isUsedByCall() ? this.#cell.currentEvent : undefined;
  }

  get currentSpan(): Tracer.Span | undefined {
    return this.#cell.span;
  }

  get hasRoom(): boolean {
    const cell = this.#cell;
    return cell.dispatcher.fullMailboxes === 0 || findBlockingMailbox(cell) === undefined;
  }

  deliver(event: Envelope, to: CellRef | undefined): void {
    const cell = this.#cell;
    // A stray callback may emit after the cell's end. A throw there would end the process, so it is a dead letter.
    if (this.#isStale()) cell.network.rejectStray(cell, event, new Inactive("cell", cell.id));
    else if (to === undefined) cell.subscriptions.emit(event);
    else cell.subscriptions.send(cell.network.get(to), event);
  }

  setTimer(millis: number, repeats: boolean, work: () => unknown): CellTimer {
    return this.#isStale() ? NO_TIMER : startTimer(this.#cell, millis, repeats, work);
  }

  setSchedule(event: Envelope, due: Due, name: string | undefined, key?: string): void {
    const cell = this.#cell;
    if (this.#isStale()) cell.network.rejectStray(cell, event, new Inactive("cell", cell.id));
    else schedulesOf(cell).add(key === undefined ? event : event.with({ key }), due, name);
  }

  cancelSchedule(name: string, key?: string): void {
    if (!this.#isStale() && this.#cell.cold?.schedules) schedulesOf(this.#cell).cancel(key, name);
  }

  roomFor(caller: Caller, topic: string | undefined): Effect.Effect<unknown, EmitError> | undefined {
    const { id, network, dispatcher, subscriptions } = this.#cell;
    const invocation = invocationOf(caller.context);
    if (this.#isStale()) throw new Inactive("cell", id);
    if (invocation === undefined && network.closedError) throw network.closedError;
    if (dispatcher.fullMailboxes === 0) return undefined;
    const timeout = topic === undefined ? Infinity : undefined;
    // A subscriber that ends meanwhile is no fault of the emitter's.
    return Effect.forEach(
      subscriptions.fullMailboxes(topic),
      ({ cell }) => Effect.catchTag(sendWhenRoom(cell, undefined, invocation, timeout), "Inactive", () => Effect.void),
      { discard: true },
    );
  }

  protected override bindEmit(): Emit<void> {
    return (topic, payload, options) => this.emitNew(topic, payload, options);
  }

  /** The common case is written out, so that the compiler can inline all of it into the behavior. */
  private emitNew(topic: string, payload: unknown, options: EmitOptions | undefined): void {
    const cell = this.#cell;
    const current = cell.currentEvent;
    if (options === undefined && cell.context === this.#start && (current === undefined || current.hasNoMetadata)) {
      cell.subscriptions.emit(new Envelope(topic, payload));
    } else {
      this.deliver(this.makeEvent(topic, payload, options), undefined);
    }
  }

  // These are methods, since V8 calls into its runtime for each read of a `#` getter.
  #isStale(): boolean {
    return this.#cell.context !== this.#start;
  }

  /** Whether the cell has a call under way, and the running code is part of it. */
  #isInCall(): boolean {
    const cell = this.#cell;
    return (cell.state !== State.Idle || cell.invocation !== undefined) && this.#isUsedByCall();
  }

  /** Whether the running code counts as part of the cell's current call. */
  #isUsedByCall(): boolean {
    return this.#start === this || this.#cell.isCalling;
  }
}

function closedScope(): Scope.Scope {
  const scope = Scope.makeUnsafe();
  Scope.closeUnsafe(scope, Exit.void);
  return scope;
}
