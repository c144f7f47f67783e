import type * as Duration from "effect/Duration";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Scope from "effect/Scope";
import { functionOption, makeRun, millisOption, periodOption } from "../../loop/internal.ts";
import type { Run } from "../../loop/mod.ts";
import { jobOf } from "../kernel/backpressure.ts";
import type { CellContext, CellTimer } from "../api/behavior.ts";
import { type RunningCell, State } from "../kernel/cell.ts";
import { NO_TIMER, startTimer } from "./cell_timers.ts";
import type { EmitError, Environment } from "../api/environment.ts";
import { Inactive } from "../api/errors.ts";
import { type EmitOptions, Envelope, type EventInput, sceneOption } from "../api/event.ts";
import type { AnyTopics, CellRef } from "../api/protocol.ts";
import { put } from "./pending_send.ts";
import { inlineEffect } from "./inline_effect.ts";
import { cellScope, cellServices, jobServices } from "../kernel/services.ts";

type Emit<Result> = (topic: string, payload?: unknown, options?: EmitOptions) => Result;
type SetTimer = (delay: Duration.Input, work: () => unknown) => CellTimer;

/**
 * The implementation of a behavior's context. Its functions come from getters, so that they can be destructured and
 * still cost a cell nothing until it uses them.
 */
export class RunningCellContext implements CellContext<AnyTopics, unknown> {
  readonly #cell: RunningCell;
  /** The context of the start that this belongs to: itself, or for the one that `init` gets, the cell's own. */
  readonly #start: RunningCellContext;
  #emit: Emit<void> | undefined;
  #emitEvent: ((event: EventInput) => void) | undefined;

  constructor(cell: RunningCell, start?: RunningCellContext) {
    this.#cell = cell;
    this.#start = start ?? this;
  }

  /** The cell behind a context, for behaviors that work with its insides. */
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

  get emit(): Emit<void> {
    return this.#emit ?? this.#bindEmit();
  }

  get emitEvent(): (event: EventInput) => void {
    return this.#emitEvent ??= (event) => this.#toAll(this.#adopt(event));
  }

  get send(): (cell: CellRef, topic: string, payload?: unknown, options?: EmitOptions) => void {
    return (target, topic, payload, options) => this.#toOne(target, this.#make(topic, payload, options));
  }

  get sendEvent(): (cell: CellRef, event: EventInput) => void {
    return (target, event) => this.#toOne(target, this.#adopt(event));
  }

  get emitWait(): Emit<Effect.Effect<void, EmitError>> {
    const cell = this.#cell;
    return (topic, payload, options) =>
      inlineEffect((fiber) => {
        const event = this.#make(topic, payload, options);
        const job = jobOf(fiber.context);
        if (this.#isStale) throw new Inactive("cell", cell.id);
        if (job === undefined && cell.network.refusal) throw cell.network.refusal;
        const emit = Effect.sync(() => this.#toAll(event));
        if (cell.dispatcher.fullMailboxes === 0) return emit;
        const full = cell.subscriptions.all.filter(({ mailbox, topics }) =>
          mailbox.isFull && (topics?.has(topic) ?? true)
        );
        // A subscriber that ends meanwhile is no fault of the emitter's.
        const rooms = Effect.forEach(full, ({ mailbox }) => {
          return Effect.catchTag(put(mailbox.cell, undefined, job), "Inactive", () => Effect.void);
        });
        return Effect.andThen(rooms, emit);
      });
  }

  get after(): SetTimer {
    return (delay, work) => this.#timer(millisOption("delay", delay), false, work);
  }

  get every(): SetTimer {
    return (interval, work) => this.#timer(periodOption("interval", interval), true, work);
  }

  get run(): Run<unknown> {
    const cell = this.#cell;
    return (effect, options) => {
      if (this.#isStale) return makeRun<unknown>(cell.given, closedScope())(effect);
      const atWork = cell.phase === "starting" || (this.#start === this && (cell.state !== State.Idle || cell.job));
      return makeRun<unknown>(atWork ? jobServices(cell) : cellServices(cell), cellScope(cell))(effect, options);
    };
  }

  get #isStale(): boolean {
    return this.#cell.context !== this.#start;
  }

  #bindEmit(): Emit<void> {
    const cell = this.#cell;
    const start = this.#start;
    return this.#emit = (topic, payload, options) => {
      // The common case is written out, so that the compiler can inline all of it into the behavior.
      const isPlain = options === undefined && cell.context === start && cell.current?.hasNoMetadata !== false;
      if (isPlain) cell.subscriptions.emit(new Envelope(topic, payload));
      else this.#toAll(this.#make(topic, payload, options));
    };
  }

  /**
   * The event whose scene and span are passed along. Work that `init` left running has nothing to do with an event that
   * the cell happens to be waiting on, and must not put its own events into a stranger's scene.
   */
  get #atHand(): Envelope | undefined {
    const cell = this.#cell;
    return this.#start === this || cell.state === State.Queued ? cell.current : undefined;
  }

  #make(topic: string, payload: unknown, options: EmitOptions | undefined): Envelope {
    const atHand = this.#atHand;
    const scene = options?.scene === undefined ? atHand?.scene : sceneOption(options.scene);
    return new Envelope(topic, payload, scene, undefined, atHand && this.#cell.span);
  }

  #adopt(input: EventInput): Envelope {
    const event = Envelope.from(input);
    const atHand = this.#atHand;
    return atHand === undefined ? event : event.within(event.scene ?? atHand.scene, this.#cell.span ?? event.span);
  }

  #toAll(event: Envelope): void {
    if (this.#isStale) this.#tooLate(this.#cell.id, event);
    else this.#cell.subscriptions.emit(event);
  }

  #toOne(ref: CellRef, event: Envelope): void {
    const { network, subscriptions } = this.#cell;
    if (this.#isStale) this.#tooLate(this.#cell.id, event);
    else subscriptions.send(network.get(ref), event);
  }

  /** A stray callback may emit after the cell's end. A throw there would end the process, so it is a dead letter. */
  #tooLate(id: string, event: Envelope): void {
    const { network } = this.#cell;
    const reason = new Inactive("cell", id);
    network.stoppedTotals.accepted++;
    network.deadLetters.add(id, event, reason);
    event.acknowledger?.lost(this.#cell, reason);
  }

  #timer(millis: number, repeats: boolean, work: () => unknown): CellTimer {
    functionOption("work", work);
    return this.#isStale ? NO_TIMER : startTimer(this.#cell, millis, repeats, work);
  }
}

function closedScope(): Scope.Scope {
  const scope = Scope.makeUnsafe();
  Scope.closeUnsafe(scope, Exit.void);
  return scope;
}
