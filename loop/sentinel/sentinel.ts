import type * as Stream from "effect/Stream";
import { type Context, type Duration, Effect, type Schedule, type Scope } from "../effect.ts";
import type { LoopContext } from "../run/attempt.ts";
import type { InvalidOption } from "../base/errors.ts";
import type { Loop, LoopOptions } from "../run/loop.ts";
import type { Observable, ObservableError } from "../lifecycle/observable.ts";
import { checked, type Intensity, knownOptions, type Name, nameOption } from "../base/options.ts";
import type { Recoverings } from "../restart/recoverings.ts";
import { type RestartMode, restartPolicy, type RestartStrategy, type StopOrder } from "../restart/restart_policy.ts";
import type { RecoverOptions } from "../restart/retry.ts";
import { RunningSentinel } from "./running_sentinel.ts";
import type {
  AlreadyObserved,
  DuplicateChild,
  HandlingFailed,
  KilledBySentinel,
  ObservationCycle,
  RestartedTooOften,
  SentinelStopped,
} from "./errors.ts";
import type { EventsMissed, SentinelEvent } from "./sentinel_event.ts";
import type { TreeSnapshot } from "./snapshot.ts";
import type { Run } from "../base/run.ts";
import type { EffectBound, IfEffect, WorkError, WorkServices } from "../base/work.ts";

/** A sentinel's own errors. It can also end with a child's error, as it is. */
export type SentinelError = RestartedTooOften | HandlingFailed | KilledBySentinel;

/** Why `observe` can refuse. */
export type ObserveError = InvalidOption | AlreadyObserved | ObservationCycle | SentinelStopped;

/** Watches observables, restarts them as its policy says, and stops them in reverse order of arrival. */
export interface Sentinel extends Observable<SentinelError> {
  /** The children, in order of arrival. */
  readonly children: ReadonlyArray<Observable>;
  /**
   * Watches these, or none if one is refused. One that has failed already counts as failing now. A sentinel that is
   * stopping refuses them and stops them.
   */
  observe(...observables: ReadonlyArray<Observable>): Effect.Effect<void, ObserveError>;
  /** Lets these go on unwatched, until their scope closes. */
  forget(...observables: ReadonlyArray<Observable>): Effect.Effect<void, InvalidOption>;
  /**
   * Starts a loop that the sentinel owns, and gives it once it is ready. If it fails before that, `spawn` fails with its
   * error and the sentinel does not keep it.
   */
  spawn<
    W = never,
    R = never,
    Decision = never,
    Last = never,
    SE = never,
    SR = never,
    Given extends EffectBound = never,
  >(
    id: Name | number,
    work: Given | ((context: LoopContext<R>) => W),
    options?: SpawnOptions<NoInfer<WorkError<IfEffect<Given> | W>>, Decision, Last, SE, SR>,
  ): Effect.Effect<
    Loop<WorkError<IfEffect<Given> | W | Decision | Last> | SE>,
    InvalidOption | DuplicateChild | SentinelStopped | ObservableError,
    Exclude<WorkServices<IfEffect<Given> | W | Decision | Last> | R | SR, Scope.Scope>
  >;
  /** The whole tree from here down. */
  readonly snapshot: Effect.Effect<TreeSnapshot>;
  /** The newest 100 events of the whole tree from here down, oldest first. */
  readonly recentEvents: Effect.Effect<ReadonlyArray<SentinelEvent>>;
  /** The recent events, and then each new one until the sentinel ends. A reader may fall 1,024 behind. */
  readonly events: Stream.Stream<SentinelEvent | EventsMissed>;
}

/** The options of a spawned child: those of a loop, whose name is the id by default, and its terms. */
export interface SpawnOptions<E = unknown, Decision = unknown, Last = unknown, SE = never, SR = never>
  extends LoopOptions<E, Decision, Last, SE, SR> {
  /** When it is restarted. The default is `transient`: after a failure. */
  readonly restart?: RestartMode;
  /** Ends the sentinel when this child ends and is not to be restarted. */
  readonly significant?: boolean;
}

/** The options of a sentinel. `Decision` is the work that its function returns, and `R` the services of the rest. */
export interface SentinelOptions<Decision = unknown, R = never> {
  /** The name in its errors and log lines. The default is `sentinel`. */
  readonly name?: Name;
  /**
   * Decides on each failure, one at a time, in place of `recover`, `strategy` and `intensity`. It may restart children,
   * and return the child's history to keep. If it fails, the sentinel ends with `HandlingFailed`.
   */
  readonly handler?: (
    sentinel: Sentinel,
    child: Observable,
    recoverings: Recoverings,
    context: { readonly run: Run<R> },
  ) => Decision;
  /** Each child's backoff, in any form that a loop takes. With it there is no default intensity. */
  readonly recover?:
    | RecoverOptions
    | Schedule.Schedule<unknown, unknown, unknown, R>
    | ((recoverings: Recoverings) => Decision);
  /** A child that has run this long starts the schedule afresh. The default is 1 minute. */
  readonly resetAfter?: Duration.Input;
  /** Whom to restart. The default is `oneForOne`. */
  readonly strategy?: RestartStrategy;
  /** The most restarts, of all children together. The default is 5 within 5 seconds. */
  readonly intensity?: Intensity;
  /**
   * `parallel` stops the children side by side, so that a stop takes as long as the slowest of them.
   * @default "reverse"
   */
  readonly stopOrder?: StopOrder;
}

const OPTIONS = ["name", "handler", "recover", "resetAfter", "strategy", "intensity", "stopOrder"];

/** Starts sentinels. */
export interface SentinelModule {
  /**
   * Starts a sentinel that ends with the scope, and takes its children along.
   *
   * ```ts
   * import * as Effect from "effect/Effect";
   * import * as Schedule from "effect/Schedule";
   * import { open, Sentinel } from "@tidewell/core/loop";
   *
   * await using app = await open(Effect.gen(function* () {
   *   const root = yield* Sentinel.start({ name: "shop", recover: Schedule.exponential("100 millis") });
   *   yield* root.spawn("poll", Effect.forever(Effect.sleep("1 second")));
   *   return root;
   * }));
   *
   * console.log(await app.run(app.value.snapshot));
   * ```
   */
  start<Decision = never, R = never>(
    options?: SentinelOptions<Decision, R>,
  ): Effect.Effect<Sentinel, InvalidOption, Scope.Scope | WorkServices<Decision> | R>;
}

/** Supervision trees. */
export const Sentinel: SentinelModule = {
  start: (options = {}) => {
    const read = checked(() => {
      knownOptions(options, OPTIONS);
      return { name: nameOption("name", options.name, "sentinel"), policy: restartPolicy(options) };
    });
    return Effect.flatMap(read, ({ name, policy }) =>
      Effect.contextWith((services: Context.Context<Scope.Scope>) => {
        // A sentinel with no children is ready at once, so its first start cannot fail.
        return Effect.orDie(new RunningSentinel(name, policy, services).launch);
      }));
  },
};
