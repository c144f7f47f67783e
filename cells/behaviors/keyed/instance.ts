// The behavior of one key, with its timers and its scope. At most one call of it counts as being at work: the cell gives
// it one event at a time, a timer waits its turn here, and `Keyed` waits for `whenFree` before any other call. A million
// of these may live at once, so what few of them need is made on first use.
import { Cause, Deferred, Effect, Exit, Fiber, Scope } from "../../../loop/effect.ts";
import { isPending, runWork } from "../../../loop/internal.ts";
import type { CellTimer } from "../../api/behavior.ts";
import type { KeyedSpec } from "../../api/builtin.ts";
import type { CellEvent } from "../../api/event.ts";
import { behaviorOption } from "../../api/settings.ts";
import type { BaseContext } from "../../messaging/base_context.ts";
import { NO_TIMER } from "../../messaging/cell_timers.ts";
import type { AnyContext, Implementation } from "../base/implementation.ts";
import { definitionOf, isPeriodic, Stateful } from "../base/stateful.ts";
import { andThen, orElse, whenSettled } from "../base/steps.ts";
import { InstanceContext } from "./instance_context.ts";
import { InstanceTimer } from "./instance_timer.ts";

/** What the instances of one `keyed` cell have in common. */
export interface InstanceHost {
  readonly spec: KeyedSpec;
  /** The cell's context between calls. */
  readonly context: BaseContext;
  /** The cell's context for the timer call that is beginning. */
  readonly timerContext: BaseContext;
  /** How many events the instances have emitted since the last pause for room. */
  sincePause: number;
  /** Hears of each call for an event or a timer, and of its failure, to know whose `recover` is due. */
  onCall(instance: Instance): void;
  onFailure(instance: Instance, reason: unknown): void;
  /** Hears that an instance has no deadline left. */
  onLastDeadline(instance: Instance): void;
  /** Hears that an instance has ended, and its scope has closed. */
  onEnd(instance: Instance): void;
}

/** `ending` is while it terminates, and `discarded` while it does so after a reset. */
type Phase = "starting" | "running" | "ending" | "discarded" | "ended";

/** What a call is for. The cell can give up the first two, and does not know of a `hook`: `recover` or the end. */
type CallKind = "event" | "timer" | "hook";

interface ColdState {
  scope?: Scope.Closeable;
  /** Those who wait for the call at hand to end. */
  waiters?: Array<() => void> | undefined;
  /** The timers that keep it until the events are due that it has scheduled with an id. */
  holds?: Map<string, CellTimer>;
}

export class Instance {
  /** Its place among the host's instances, and the clock's time at its last event. These are the host's to set. */
  previous: Instance | undefined;
  next: Instance | undefined;
  usedAt: number | undefined;
  /** The context of the call at hand. */
  call: InstanceContext | undefined;
  #callKind: CallKind = "event";
  #phase: Phase = "starting";
  #behavior: Implementation | undefined;
  /** The first of its timers, which are linked. */
  #timers: InstanceTimer | undefined;
  #deadlines = 0;
  #cold: ColdState | undefined;

  constructor(readonly key: string, readonly host: InstanceHost) {}

  get isStarting(): boolean {
    return this.#phase === "starting";
  }

  get isRunning(): boolean {
    return this.#phase === "running";
  }

  get isDiscarded(): boolean {
    return this.#phase === "discarded";
  }

  get isBuiltIn(): boolean {
    return this.#behavior instanceof Stateful;
  }

  get state(): unknown {
    return this.#behavior?.save?.();
  }

  get canRecover(): boolean {
    return this.isRunning && this.#behavior!.recover !== undefined;
  }

  /** Whether it has a timer that fires once. One that repeats would keep it for ever, and does not count. */
  get hasDeadline(): boolean {
    return this.#deadlines > 0;
  }

  get isHandlingEvent(): boolean {
    return this.call !== undefined && this.#callKind === "event";
  }

  /** Whether a call is under way that the cell has not given up. */
  get isAtWork(): boolean {
    return this.call !== undefined && (this.#callKind === "hook" || !this.call.signal.aborted);
  }

  /** Whether a timer, `recover` or the end is under way. The cell may not know of it, so an event must wait here. */
  get holdsEventsBack(): boolean {
    return this.#callKind !== "event" && this.isAtWork;
  }

  /** Makes the behavior and runs its `init`, both in this instance's scope. If either fails, that scope is closed. */
  start(outer: BaseContext): unknown {
    const context = this.#enter(outer, "event");
    const init = (behavior: Implementation): unknown => {
      this.#behavior = behavior;
      const work = behavior.init?.(context);
      return Effect.isEffect(work) ? this.#scoped(outliving(work)) : work;
    };
    const finish = (): void => {
      this.#phase = "running";
      this.#leave(context);
    };
    return orElse(
      () => andThen(andThen(this.#make(this.host.spec.make), init), finish, 'The "init" of an instance of keyed'),
      (reason) => andThen(this.#close(), () => Effect.fail(reason)),
    );
  }

  process(event: CellEvent, outer: BaseContext): unknown {
    const context = this.#enter(outer, "event");
    this.host.onCall(this);
    try {
      return this.#follow(this.#behavior!.process(event, context), context);
    } catch (reason) {
      throw this.#fail(reason, context);
    }
  }

  recover(reason: unknown, outer: BaseContext): unknown {
    return this.#callBetweenEvents(outer, "hook", (context) => this.#behavior!.recover!(reason, context));
  }

  /** Runs `terminate` and closes the scope. With `discard`, what it emits meanwhile goes nowhere. */
  end(outer: BaseContext, discard: boolean): unknown {
    const behavior = this.isRunning ? this.#behavior : undefined;
    const context = this.#enter(outer, "hook");
    this.#phase = discard ? "discarded" : "ending";
    const work = orElse(() => this.#inScope(behavior?.terminate?.(context)), Effect.fail);
    if (!isPending(work)) return this.#close();
    const terminated = whenSettled(work, () => {}, 'The "terminate" of an instance of keyed');
    return Effect.ensuring(terminated, Effect.orDie(runWork(() => this.#close())));
  }

  /** Calls `listener` once, when the call at hand has ended or the cell has given it up. */
  whenFree(listener: () => void): void {
    this.#cold ??= {};
    if (this.#cold.waiters === undefined && this.#callKind !== "hook") {
      this.call!.signal.addEventListener("abort", () => this.#wakeWaiters(), { once: true });
    }
    this.#cold.waiters ??= [];
    this.#cold.waiters.push(listener);
  }

  /** Makes an Effect run in this instance's scope, and end with it. */
  owning<A, E>(effect: Effect.Effect<A, E, unknown>): Effect.Effect<A, E, unknown> {
    return this.#scoped(Effect.andThen(joinScope, effect));
  }

  setTimer(outer: BaseContext, millis: number, repeats: boolean, work: () => unknown): CellTimer {
    if (!this.isRunning && !this.isStarting) return NO_TIMER;
    const isDeadline = !repeats && millis < Infinity && !isPeriodic(this.#behavior);
    const timer = new InstanceTimer(this, work, repeats, isDeadline);
    if (!timer.start(outer, millis, this.#timers)) return NO_TIMER;
    this.#timers = timer;
    if (isDeadline) this.#deadlines++;
    return timer;
  }

  /** Keeps it from going idle until an event that it has scheduled is due. */
  hold(outer: BaseContext, millis: number, name: string | undefined): void {
    if (name !== undefined) this.release(name);
    const timer = this.setTimer(outer, millis, false, () => name === undefined ? undefined : this.release(name));
    if (name === undefined || timer === NO_TIMER) return;
    this.#cold ??= {};
    this.#cold.holds ??= new Map();
    this.#cold.holds.set(name, timer);
  }

  /** Ends the `hold` of this name. */
  release(name: string): void {
    const holds = this.#cold?.holds;
    holds?.get(name)?.cancel();
    holds?.delete(name);
  }

  /** Forgets a timer that is over. `next` is the one that was linked behind it. */
  dropTimer(timer: InstanceTimer, next: InstanceTimer | undefined): void {
    if (this.#timers === timer) this.#timers = next;
    if (!timer.isDeadline) return;
    this.#deadlines--;
    if (this.#deadlines === 0) this.host.onLastDeadline(this);
  }

  /** Calls a timer's work. The instance must be free. */
  runTimer(work: () => unknown): unknown {
    this.host.onCall(this);
    return this.#callBetweenEvents(this.host.timerContext, "timer", () => work());
  }

  /** Returns Work that gives the behavior. A built-in one is made without the closures that its factory would add. */
  #make(factory: (key: string) => unknown): unknown {
    const definition = definitionOf(factory);
    if (definition !== undefined) return new Stateful(definition);
    return andThen(this.#inScope(factory(this.key)), (source) => {
      if (typeof source !== "function") return behaviorOption(source);
      const definition = definitionOf(source);
      return definition ? new Stateful(definition) : andThen(this.#inScope(source()), behaviorOption);
    });
  }

  #callBetweenEvents(outer: BaseContext, kind: CallKind, hook: (context: AnyContext) => unknown): unknown {
    const context = this.#enter(outer, kind);
    try {
      return this.#follow(hook(context), context);
    } catch (reason) {
      throw this.#fail(reason, context);
    }
  }

  #enter(outer: BaseContext, kind: CallKind): InstanceContext {
    this.call = new InstanceContext(this, outer);
    this.#callKind = kind;
    return this.call;
  }

  #leave(context: InstanceContext): void {
    InstanceContext.detach(context);
    // A call that the cell has given up may end long after the next has begun.
    if (this.call !== context) return;
    this.call = undefined;
    if (this.#cold !== undefined) this.#wakeWaiters();
  }

  #fail(reason: unknown, context: InstanceContext): unknown {
    if (this.call === context) this.host.onFailure(this, reason);
    this.#leave(context);
    return reason;
  }

  /** Leaves the call when its work has ended. */
  #follow(work: unknown, context: InstanceContext): unknown {
    if (isPending(work)) return this.#followPending(work, context);
    this.#leave(context);
  }

  #followPending(work: unknown, context: InstanceContext): unknown {
    if (Effect.isEffect(work)) {
      return Effect.onExit(this.#scoped(work), (exit) =>
        Effect.sync(() => {
          if (Exit.isFailure(exit)) this.#fail(Cause.squash(exit.cause), context);
          else this.#leave(context);
        }));
    }
    return Promise.resolve(work).then((value) => {
      this.#leave(context);
      return value;
    }, (reason) => {
      throw this.#fail(reason, context);
    });
  }

  #wakeWaiters(): void {
    const waiters = this.#cold!.waiters;
    this.#cold!.waiters = undefined;
    waiters?.forEach((listener) => listener());
  }

  #close(): Effect.Effect<void> | undefined {
    this.#phase = "ended";
    while (this.#timers !== undefined) this.#timers.cancel();
    const finish = (): undefined => {
      this.host.onEnd(this);
      if (this.call !== undefined) this.#leave(this.call);
    };
    const scope = this.#cold?.scope;
    return scope === undefined ? finish() : Effect.ensuring(Scope.close(scope, Exit.void), Effect.sync(finish));
  }

  #inScope(work: unknown): unknown {
    return Effect.isEffect(work) ? this.#scoped(work) : work;
  }

  /** The scope is made on first use. It is a child of the cell's, so it closes even if `end` is never reached. */
  #scoped<A, E>(effect: Effect.Effect<A, E, unknown>): Effect.Effect<A, E, unknown> {
    return Effect.flatMap(Effect.scope, (parent) => {
      if (this.#phase === "ended") return Effect.interrupt;
      this.#cold ??= {};
      this.#cold.scope ??= Scope.forkUnsafe(parent);
      return Scope.provide(effect, this.#cold.scope);
    });
  }
}

/** Has the running fiber interrupted when its scope closes. */
const joinScope = Effect.withFiber((fiber) => Effect.map(Effect.scope, (scope) => Fiber.runIn(fiber, scope)));

/** Runs `init` on a fiber that stays until the scope closes, because the children that it forks would end with it. */
function outliving(init: Effect.Effect<unknown, unknown, unknown>): Effect.Effect<unknown, unknown, unknown> {
  const done = Deferred.makeUnsafe<unknown, unknown>();
  const fiber = Effect.forkScoped(Effect.andThen(Deferred.into(init, done), Effect.never), { startImmediately: true });
  return Effect.andThen(fiber, Deferred.await(done));
}
