import { Context, type Exit, Fiber, Tracer } from "../../loop/effect.ts";
import { type Failure, makeRun, runInSpan, type Timer } from "../../loop/internal.ts";
import type { Run } from "../../loop/mod.ts";
import type { CellTimer } from "../api/behavior.ts";
import type { Due } from "../api/due.ts";
import type { Acknowledger, Envelope } from "../api/event.ts";
import type { CellRef } from "../api/protocol.ts";
import { ReplySlot } from "../api/reply_slot.ts";
import type { AnyBehavior } from "../api/settings.ts";
import { CurrentInvocation, Invocation } from "../kernel/backpressure.ts";
import { cellScope, cellServices, closeSpan, openSpan, type RunningCell } from "../kernel/cell.ts";
import { type BaseContext, ForwardingContext } from "../messaging/base_context.ts";
import { NO_TIMER, startTimer } from "../messaging/cell_timers.ts";

/**
 * One attempt at an event, or one call of a timer, and the context that the behavior gets for it. It has its own span
 * and signal. A behavior may keep it after a good end, and it then acts as the cell's context under the same key.
 */
export class Attempt extends ForwardingContext {
  previous: Attempt | undefined;
  next: Attempt | undefined;
  /** When it began to wait, on the monotonic clock, if it has had to. */
  since: number | undefined;
  /** Its `timeout`, and the fiber of its Effect. */
  deadline: Timer | undefined;
  fiber: Fiber.Fiber<unknown, unknown> | undefined;
  /** Set if its event could not be given to the behavior. That is not tried again, and is no failure of the cell. */
  isRefused = false;
  readonly #cell: RunningCell;
  readonly #number: number;
  #event: Envelope | undefined;
  #span: Tracer.Span | undefined;
  #invocation: Invocation | undefined;
  #isRunning = true;
  #abandonedBy: Failure | undefined;

  constructor(cell: RunningCell, parent: BaseContext, readonly key: string | undefined, number: number) {
    super(parent);
    this.#cell = cell;
    this.#number = number;
  }

  get isRunning(): boolean {
    return this.#isRunning;
  }

  /** Whether it was given up, so that what it still does reaches nobody. */
  get isAbandoned(): boolean {
    return this.#abandonedBy !== undefined;
  }

  get invocation(): Invocation | undefined {
    return this.#invocation;
  }

  /** The services for its Effects. */
  get services(): Context.Context<never> {
    const services = Context.add(cellServices(this.#cell), CurrentInvocation, this.#ensureInvocation());
    return this.#span === undefined ? services : Context.add(services, Tracer.ParentSpan, this.#span);
  }

  /** Takes the event that it is for, and returns the form in which the behavior gets it. */
  receive(event: Envelope, mayBeAbandoned: boolean): Envelope {
    this.#event = event;
    if (event.hasNoMetadata) return event;
    if (event.span !== undefined) this.#span = openSpan(this.#cell, event);
    if (!mayBeAbandoned || !(event.isRequest || event.acknowledger?.keepsResult)) return event;
    return event.with({ acknowledger: new GatedRequest(this, event.acknowledger!), id: event.id });
  }

  /** Calls the behavior with the event that `receive` has returned, inside that event's span. */
  process(behavior: AnyBehavior, event: Envelope): unknown {
    if (this.#span === undefined) return behavior.process(event, this);
    return runInSpan(this.#span, behavior.process.bind(behavior, event, this));
  }

  /** Gives it a span that was opened elsewhere. */
  adoptSpan(span: Tracer.Span): void {
    this.#span = span;
  }

  /** Ends it. */
  finish(failure: Failure | undefined): void {
    this.#isRunning = false;
    this.#event = undefined;
    this.deadline?.cancel();
    if (this.#span === undefined) return;
    closeSpan(this.#cell, this.#span, failure);
    this.#span = undefined;
  }

  /** Shuts it off from the network. The caller ends it, and then calls `interrupt`. */
  abandon(reason: unknown): void {
    this.#abandonedBy = { error: reason };
  }

  /** Tells the work of an abandoned attempt to stop. That runs user code. */
  interrupt(): void {
    this.#invocation?.signal.abort(this.#abandonedBy?.error);
    const scope = this.#cell.cold?.scope;
    // In the cell's scope, the cell's end waits for the fiber's finalizers.
    if (this.fiber) (scope ? Fiber.runIn(this.fiber, scope) : this.fiber).interruptUnsafe();
  }

  override get attempt(): number {
    return this.#number;
  }

  override get signal(): AbortSignal {
    if (!this.#isRunning && !this.isAbandoned) return this.#invocation?.signal.signal ?? super.signal;
    const { signal } = this.#ensureInvocation();
    if (this.#abandonedBy) signal.abort(this.#abandonedBy.error);
    return signal.signal;
  }

  override get run(): Run<unknown> {
    return (effect, options) => {
      if (!this.#isRunning && !this.isAbandoned) return super.run(effect, options);
      const run = makeRun<unknown>(this.services, cellScope(this.#cell));
      if (this.#cell.settings.work!.timeout === Infinity && !this.isAbandoned) return run(effect, options);
      return run(effect, { signal: options?.signal ? AbortSignal.any([this.signal, options.signal]) : this.signal });
    };
  }

  override get currentEvent(): Envelope | undefined {
    return this.#event;
  }

  override get currentSpan(): Tracer.Span | undefined {
    return this.#span;
  }

  override deliver(event: Envelope, to: CellRef | undefined): void {
    if (!this.isAbandoned) super.deliver(event, to);
  }

  override setTimer(millis: number, repeats: boolean, work: () => unknown): CellTimer {
    const cell = this.#cell;
    const { executor } = cell;
    if (this.isAbandoned || executor === undefined) return NO_TIMER;
    return startTimer(cell, millis, repeats, work, (_enqueue, call) => executor.addCall(call, this.key));
  }

  override setSchedule(event: Envelope, due: Due, name: string | undefined, key?: string): void {
    if (!this.isAbandoned) super.setSchedule(event, due, name, key ?? this.key);
  }

  override cancelSchedule(name: string, key?: string): void {
    if (!this.isAbandoned) super.cancelSchedule(name, key ?? this.key);
  }

  #ensureInvocation(): Invocation {
    if (this.#invocation !== undefined) return this.#invocation;
    const cell = this.#cell;
    this.#invocation = new AttemptInvocation(cell, this);
    if (this.#isRunning && cell.settings.work!.concurrency === 1) cell.adoptSoleAttempt(this.#invocation);
    return this.#invocation;
  }
}

class AttemptInvocation extends Invocation {
  constructor(cell: RunningCell, readonly attempt: Attempt) {
    super(cell);
  }

  override get isActive(): boolean {
    return this.attempt.isRunning;
  }
}

/** Stands between a request and an attempt, so that an abandoned attempt cannot answer in place of the next one. */
class GatedRequest extends ReplySlot implements Acknowledger {
  readonly keepsResult = true;

  constructor(readonly attempt: Attempt, readonly request: Acknowledger) {
    super();
  }

  get isRequest(): boolean {
    return this.request.isRequest;
  }

  override get isOver(): boolean {
    return this.request.isOver;
  }

  get isExpired(): boolean {
    return this.request.isExpired === true;
  }

  override whenOver(forget: () => void): () => void {
    return this.request.whenOver(forget);
  }

  answer(outcome: Exit.Exit<unknown, unknown>): void {
    if (!this.attempt.isAbandoned) this.request.answer(outcome);
  }

  handled(cell: object): void {
    this.request.handled(cell);
  }

  lost(cell: object, reason: unknown): void {
    if (!this.attempt.isAbandoned) this.request.lost(cell, reason);
  }
}
