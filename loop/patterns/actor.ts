import { type Context, Effect, type Scope } from "../effect.ts";
import { ActorStopped, type CallTimedOut, ReentrantCall } from "./call_errors.ts";
import {
  CALL_OPTIONS,
  callLimits,
  type CallOptions,
  type QueueOptions,
  type QueueSettings,
  queueSettings,
} from "./call_options.ts";
import { type Call, CallQueue, currentAction } from "./call_queue.ts";
import type { InvalidOption, LoopPanicked } from "../base/errors.ts";
import type { Stall } from "../lifecycle/lifecycle.ts";
import type { Incarnation } from "../lifecycle/incarnation.ts";
import { type LoopOptions, type LoopSettings, loopSettings, OWN_WORK_OPTIONS, RunningLoop } from "../run/loop.ts";
import type { Observable, ObservableError } from "../lifecycle/observable.ts";
import { checked, functionOption } from "../base/options.ts";
import type { TaskContext } from "../run/task.ts";
import type { WorkError, WorkServices, WorkValue } from "../base/work.ts";

/** Why an actor can refuse a call. */
export type ActorError = ActorStopped | CallTimedOut | ReentrantCall | InvalidOption;

/** Owns a state, and runs actions on it one at a time, in order. A clean stop first runs those that are queued. */
export interface Actor<State, out E = never> extends Observable<E> {
  /** Runs an action, and gives its result or its failure. The timeout covers the whole wait. */
  do<W, R = never>(
    action: (state: State, context: TaskContext<R>) => W,
    options?: CallOptions,
  ): Effect.Effect<WorkValue<W>, WorkError<W> | LoopPanicked | ActorError, Exclude<WorkServices<W> | R, Scope.Scope>>;
  /** Queues an action, whose failure is logged. The timeout covers the wait for room in the queue. */
  doAsync<W, R = never>(
    action: (state: State, context: TaskContext<R>) => W,
    options?: CallOptions,
  ): Effect.Effect<void, ActorError, Exclude<WorkServices<W> | R, Scope.Scope>>;
}

/** The options of an actor: those of a loop, where `recover` sees the panics of actions, and those of its queue. */
export interface ActorOptions<Decision = unknown, Last = unknown, SE = never, SR = never>
  extends Omit<LoopOptions<never, Decision, Last, SE, SR>, "awaitReady">, QueueOptions {}

class RunningActor<State> extends RunningLoop<never> implements Actor<State> {
  readonly #state: State;
  readonly #limits: QueueSettings;
  #queue!: CallQueue;

  constructor(state: State, settings: LoopSettings, limits: QueueSettings, services: Context.Context<Scope.Scope>) {
    super({ ...settings, eager: true, work: () => this.#serve(this.#queue) }, services, "actor");
    this.#state = state;
    this.#limits = limits;
  }

  // The types of an action are checked by the signatures in `Actor`.
  readonly do = this.#call.bind(this, "result") as Actor<State>["do"];
  readonly doAsync = this.#call.bind(this, "room") as Actor<State>["doAsync"];

  override stalls(now: number, millis: number): Stall[] {
    const { queued = 0, since = now } = this.life.activity?.() ?? {};
    if (queued === 0 || now - since < millis) return [];
    return [{ state: "stuck", reason: `One action has run for ${Math.round(now - since)} ms, with ${queued} waiting` }];
  }

  protected override run(life: Incarnation): Effect.Effect<void> {
    const stopped = () => new ActorStopped(this.name, life.failure?.error);
    const queue = new CallQueue(this.name, life, this.#limits.capacity, stopped);
    this.#queue = queue;
    life.onStop(() => queue.wake());
    return Effect.map(super.run(life), () => queue.close());
  }

  #call(
    awaits: Call["awaits"],
    action: (state: State, context: TaskContext<never>) => unknown,
    options: CallOptions = {},
  ): Effect.Effect<unknown, unknown> {
    const read = checked(() => {
      functionOption("action", action);
      return callLimits(options, CALL_OPTIONS, this.#limits);
    });
    return Effect.flatMap(read, (limits) =>
      Effect.suspend(() => {
        const queue = this.#queue;
        const wouldWait = awaits === "result" || queue.queued >= queue.capacity;
        if (wouldWait && queue.isRunning(currentAction.getStore())) return Effect.fail(new ReentrantCall(this.name));
        return queue.submit((context) => action(this.#state, context), awaits, limits, 1);
      }));
  }

  #serve(queue: CallQueue): Effect.Effect<void, unknown> {
    const { life } = queue;
    return Effect.gen(function* () {
      while (!life.failure) {
        const call = queue.take();
        if (call) {
          const action = queue.perform(call, life, (context) => currentAction.run(call, call.task, context));
          const panic = queue.finish(call, yield* Effect.exit(action));
          if (panic) return yield* Effect.fail(panic.error);
        } else if (life.stopping) return;
        else yield* queue.idleUnless(() => queue.queued > 0 || life.stopping);
      }
    });
  }
}

const OPTIONS = [...OWN_WORK_OPTIONS, "capacity", "timeout"];

/** Starts actors. */
export interface ActorModule {
  /**
   * Starts an actor that ends with the scope. A panic in an action ends it too, unless there is `recover`.
   *
   * ```ts
   * import assert from "node:assert/strict";
   * import { Actor, open } from "@tidewell/core/loop";
   *
   * await using app = await open(Actor.start({ count: 0 }));
   * await app.run(app.value.doAsync((state) => state.count++));
   * assert.equal(await app.run(app.value.do((state) => state.count)), 1);
   * ```
   */
  start<State, Decision = never, Last = never, SE = never, SR = never>(
    state: State,
    options?: ActorOptions<Decision, Last, SE, SR>,
  ): Effect.Effect<
    Actor<State, WorkError<Decision | Last> | SE>,
    InvalidOption | ObservableError,
    Scope.Scope | WorkServices<Decision | Last> | SR
  >;
}

/** State with one owner. */
export const Actor: ActorModule = {
  start: (state, options = {}) => {
    const read = checked(() =>
      [loopSettings(Effect.void, options, OPTIONS, "actor"), queueSettings(options, 5000)] as const
    );
    return Effect.flatMap(read, ([settings, limits]) =>
      Effect.contextWith((services: Context.Context<Scope.Scope>) => {
        return new RunningActor(state, settings, limits, services).launch;
      }));
  },
};
