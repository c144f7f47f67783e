/**
 * What every behavior's context has in common: the checks of its arguments, and the making of its events.
 *
 * Every emit and send ends in `deliver`, and every timer in `setTimer`. The running cell implements those in
 * `cell_context.ts`. A context that changes some of it, such as a keyed instance's or a worker's, extends
 * `ForwardingContext`. The public functions come from getters, so that they can be destructured and still cost a
 * context nothing until they are used.
 */
import { type Duration, Effect, type Tracer } from "../../loop/effect.ts";
import {
  type Caller,
  functionOption,
  inlineEffect,
  knownOptions,
  millisOption,
  periodOption,
} from "../../loop/internal.ts";
import { InvalidOption, type Run } from "../../loop/mod.ts";
import type { CellTimer, ScheduleOptions } from "../api/behavior.ts";
import type { EmitError, Environment } from "../api/environment.ts";
import { type DeliveryOptions, type EmitOptions, Envelope, type EventInput, sceneOption } from "../api/event.ts";
import type { CellRef } from "../api/protocol.ts";
import type { AnyContext } from "../api/settings.ts";
import { idOption } from "../api/delivery.ts";
import { type Due, dueOption } from "../api/due.ts";

/** The form of `emit` and `emitWait`, whose topics the public types have checked. */
export type Emit<Result> = (topic: string, payload?: unknown, options?: EmitOptions) => Result;
/** The form of `emitEvent`. */
export type EmitEvent = (event: EventInput) => void;
type SetSchedule = (when: Duration.Input | Date, topic: string, payload?: unknown, options?: ScheduleOptions) => void;
type SetTimer = (delay: Duration.Input, work: () => unknown) => CellTimer;

/** The public functions of a context, on top of a few primitives. */
export abstract class BaseContext implements AnyContext {
  // The subclass holds these, since V8 can skip the constructor of a base class that has no fields.
  protected abstract boundEmit: Emit<void> | undefined;
  protected abstract boundEmitEvent: EmitEvent | undefined;

  abstract get id(): string;
  abstract get environment(): Environment;
  abstract get subscribers(): ReadonlyArray<string>;
  abstract get now(): number;
  abstract get run(): Run<unknown>;
  abstract get signal(): AbortSignal;
  abstract get attempt(): number;

  /** The event whose scene the caller's emits inherit, if they belong to one. */
  abstract get currentEvent(): Envelope | undefined;
  /** The span of that event. It is read only where there is such an event. */
  abstract get currentSpan(): Tracer.Span | undefined;
  /** Whether no full mailbox holds the cell back. */
  abstract get hasRoom(): boolean;

  /** Sends a finished event to one cell, or to all subscribers. */
  abstract deliver(event: Envelope, to: CellRef | undefined): void;
  /** Starts a timer whose arguments are checked. */
  abstract setTimer(millis: number, repeats: boolean, work: () => unknown): CellTimer;
  /** Schedules an event for the cell itself. Without a `key`, it goes under that of the current event. */
  abstract setSchedule(event: Envelope, due: Due, name: string | undefined, key?: string): void;
  /** Takes a scheduled event back. */
  abstract cancelSchedule(name: string, key?: string): void;
  /**
   * Returns the wait for room in the subscribers of `topic`, bounded by their `emitTimeout`, or nothing if there is
   * room. Without a topic, it is the unbounded wait for all that holds the cell back. It may throw an `EmitError`.
   */
  abstract roomFor(caller: Caller, topic: string | undefined): Effect.Effect<unknown, EmitError> | undefined;

  get emit(): Emit<void> {
    return this.boundEmit ??= this.bindEmit();
  }

  get emitEvent(): EmitEvent {
    return this.boundEmitEvent ??= (event) => this.deliver(this.adopt(event), undefined);
  }

  get send(): (cell: CellRef, topic: string, payload?: unknown, options?: EmitOptions) => void {
    return (to, topic, payload, options) => this.deliver(this.makeEvent(topic, payload, options), targetOf(to));
  }

  get sendEvent(): (cell: CellRef, event: EventInput) => void {
    return (to, event) => this.deliver(this.adopt(event), targetOf(to));
  }

  get emitWait(): Emit<Effect.Effect<void, EmitError>> {
    return (topic, payload, options) =>
      inlineEffect((caller) => {
        const event = this.makeEvent(topic, payload, options);
        const deliver = (): Effect.Effect<void> => {
          this.deliver(event, undefined);
          return Effect.void;
        };
        const room = this.roomFor(caller, topic);
        return room === undefined ? deliver() : Effect.andThen(room, inlineEffect(deliver));
      });
  }

  get schedule(): SetSchedule {
    return (when, topic, payload, options) => {
      if (options !== undefined) knownOptions(options, ["id", "scene"]);
      const name = options?.id === undefined ? undefined : idOption(options.id);
      this.setSchedule(this.makeEvent(topic, payload, options && { scene: options.scene }), dueOption(when), name);
    };
  }

  get cancel(): (id: string) => void {
    return (id) => this.cancelSchedule(idOption(id));
  }

  get after(): SetTimer {
    return (delay, work) => this.setTimer(millisOption("delay", delay), false, functionOption("work", work));
  }

  get every(): SetTimer {
    return (interval, work) => this.setTimer(periodOption("interval", interval), true, functionOption("work", work));
  }

  /** Makes the `emit` function, once. A subclass may put a shortcut in front of it. */
  protected bindEmit(): Emit<void> {
    return (topic, payload, options) => this.deliver(this.makeEvent(topic, payload, options), undefined);
  }

  /** Makes an event in the scene and under the span of the current one. It throws `NoTopic` and `InvalidOption`. */
  protected makeEvent(topic: string, payload: unknown, options: EmitOptions | undefined): Envelope {
    if (options !== undefined) checkOptions(options);
    const current = this.currentEvent;
    const scene = options?.scene === undefined ? current?.scene : sceneOption(options.scene);
    return new Envelope(topic, payload, scene, undefined, current && this.currentSpan);
  }

  private adopt(input: EventInput): Envelope {
    const event = Envelope.from(input);
    const current = this.currentEvent;
    return current === undefined ? event : event.within(event.scene ?? current.scene, this.currentSpan ?? event.span);
  }
}

/** Only the environment's `emit` can wait with an event, and ignoring the wish would deliver it too early. */
function checkOptions(options: DeliveryOptions): void {
  const when = options?.delay ?? options?.at;
  if (when !== undefined) {
    throw new InvalidOption(options.at === undefined ? "delay" : "at", "left out (use context.schedule)", when);
  }
  knownOptions(options, ["scene"]);
}

/** A missing target is an unknown id. It must not read as "all subscribers". */
function targetOf(to: CellRef): CellRef {
  return to ?? String(to);
}

/**
 * A context that passes everything on to another. A subclass overrides what differs. The parent may be a plain object,
 * such as a user's wrapper, which is then reached through its public functions.
 */
export class ForwardingContext extends BaseContext {
  protected boundEmit: Emit<void> | undefined = undefined;
  protected boundEmitEvent: EmitEvent | undefined = undefined;
  readonly #parent: AnyContext;
  readonly #base: BaseContext | undefined;

  constructor(parent: AnyContext) {
    super();
    this.#parent = parent;
    this.#base = parent instanceof BaseContext ? parent : undefined;
  }

  get id(): string {
    return this.#parent.id;
  }

  get environment(): Environment {
    return this.#parent.environment;
  }

  get subscribers(): ReadonlyArray<string> {
    return this.#parent.subscribers;
  }

  get now(): number {
    return this.#parent.now;
  }

  get run(): Run<unknown> {
    return this.#parent.run;
  }

  get signal(): AbortSignal {
    return this.#parent.signal;
  }

  get attempt(): number {
    return this.#parent.attempt;
  }

  get currentEvent(): Envelope | undefined {
    return this.#base?.currentEvent;
  }

  get currentSpan(): Tracer.Span | undefined {
    return this.#base?.currentSpan;
  }

  get hasRoom(): boolean {
    return this.#base?.hasRoom ?? true;
  }

  deliver(event: Envelope, to: CellRef | undefined): void {
    if (this.#base !== undefined) this.#base.deliver(event, to);
    else if (to === undefined) this.#parent.emitEvent(event);
    else this.#parent.sendEvent(to as string, event); // A handle's topics were checked where `send` was called.
  }

  setTimer(millis: number, repeats: boolean, work: () => unknown): CellTimer {
    const call = work as () => void; // The cell follows whatever the work returns.
    return repeats ? this.#parent.every(millis, call) : this.#parent.after(millis, call);
  }

  setSchedule(event: Envelope, due: Due, name: string | undefined, key?: string): void {
    if (this.#base !== undefined) return this.#base.setSchedule(event, due, name, key);
    const when = "at" in due ? new Date(due.at) : due.delay;
    this.#parent.schedule(when, event.topic, event.payload, { id: name, scene: event.scene ?? null });
  }

  cancelSchedule(name: string, key?: string): void {
    if (this.#base !== undefined) this.#base.cancelSchedule(name, key);
    else this.#parent.cancel(name);
  }

  roomFor(caller: Caller, topic: string | undefined): Effect.Effect<unknown, EmitError> | undefined {
    return this.#base?.roomFor(caller, topic);
  }
}

/** Whether a built-in behavior can emit on without overfilling a mailbox. It allocates nothing. */
export function hasRoom(context: object): boolean {
  return !(context instanceof BaseContext) || context.hasRoom;
}

/** Waits until no full mailbox holds the cell back. It has no timeout, and lets a cycle of full mailboxes through. */
export function waitForRoom(context: object): Effect.Effect<void> {
  if (!(context instanceof BaseContext)) return Effect.void;
  // A cell that has ended has nothing to wait for, and its next emit becomes a dead letter.
  return Effect.ignore(inlineEffect((caller) => context.roomFor(caller, undefined) ?? Effect.void));
}
