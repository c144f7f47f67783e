/**
 * A sentinel across all its lives. It owns the list of children and the event log, which outlast a restart.
 *
 * A child has at most one sentinel, no sentinel is below itself, and a sentinel that is stopping admits nobody. Each
 * child's `Lifecycle` reports its beginnings and ends here, and the `Supervision` of the present life acts on them.
 */
import type * as Stream from "effect/Stream";
import { Clock, Context, Effect, Scope } from "../effect.ts";
import { Child, Children, type Parent } from "./children.ts";
import { InvalidOption } from "../base/errors.ts";
import { EventLog } from "./event_log.ts";
import type { Incarnation } from "../lifecycle/incarnation.ts";
import { Inside, Lifecycle } from "../lifecycle/lifecycle.ts";
import { LOOP_OPTIONS, loopSettings, RunningLoop } from "../run/loop.ts";
import type { Observable } from "../lifecycle/observable.ts";
import { checked, type Name, nameOption } from "../base/options.ts";
import { childSpec, OBSERVED, type RestartPolicy } from "../restart/restart_policy.ts";
import type { ObserveError, Sentinel, SentinelError, SpawnOptions } from "./sentinel.ts";
import { AlreadyObserved, DuplicateChild, KilledBySentinel, ObservationCycle, SentinelStopped } from "./errors.ts";
import type { EventsMissed, SentinelEvent } from "./sentinel_event.ts";
import { snapshotOf, type TreeSnapshot } from "./snapshot.ts";
import { Supervision, type Supervisor } from "./supervision.ts";
import { monotonicMillis } from "../base/timers.ts";

const SPAWN_OPTIONS = [...LOOP_OPTIONS, "restart", "significant"];

/** The implementation of `Sentinel`. It admits children and keeps their books; `Supervision` acts on their ends. */
export class RunningSentinel extends Lifecycle<SentinelError> implements Sentinel, Parent, Supervisor {
  readonly childList: Children = new Children();
  readonly eventLog: EventLog;
  /** Told of each child that `observe` admits. It is how the inspector finds a server without polling. */
  onObserved: Array<(child: Lifecycle) => void> | undefined;
  readonly #clock: Clock.Clock;
  #supervision!: Supervision;

  constructor(name: string, readonly policy: RestartPolicy, services: Context.Context<Scope.Scope>, kind = "sentinel") {
    super(kind, name, services);
    this.#clock = Context.get(services, Clock.Clock);
    this.eventLog = new EventLog(this, () => {
      const above = this.watcher?.parent;
      return above instanceof RunningSentinel ? above.eventLog : undefined;
    });
  }

  protected run(life: Incarnation): Effect.Effect<void> {
    this.#supervision = new Supervision(this, life);
    return this.#supervision.run();
  }

  get children(): ReadonlyArray<Observable> {
    return this.childList.list().map((child) => child.observable);
  }

  get snapshot(): Effect.Effect<TreeSnapshot> {
    return Effect.sync(() => snapshotOf(this, childrenOf, monotonicMillis(this.#clock)));
  }

  get recentEvents(): Effect.Effect<ReadonlyArray<SentinelEvent>> {
    return Effect.sync(() => this.#recent());
  }

  get events(): Stream.Stream<SentinelEvent | EventsMissed> {
    return this.eventLog.stream(() => this.#recent());
  }

  observe(...observables: ReadonlyArray<Observable>): Effect.Effect<void, ObserveError> {
    return Effect.flatMap(checked(() => lifecyclesOf(observables)), (lifecycles): Effect.Effect<void, ObserveError> => {
      for (const observable of lifecycles) {
        if (observable.encloses(this)) return Effect.fail(new ObservationCycle(this.name, observable.name));
        const observer = listingOf(observable)?.parent ?? this;
        if (observer !== this) return Effect.fail(new AlreadyObserved(this.name, observable.name, observer.name));
      }
      const newcomers = lifecycles.filter((observable) => !listingOf(observable));
      if (this.#isClosed) {
        // Had they come a moment earlier they would have been stopped with the rest.
        const stop = Effect.forEach(newcomers.toReversed(), (observable) => Effect.ignore(observable.stop));
        return Effect.andThen(stop, Effect.fail(new SentinelStopped(this.name)));
      }
      // All are listed before any is judged, so that one that has failed takes the others along.
      const children = newcomers.map((observable) => this.#admit(new Child(this, observable, OBSERVED)));
      for (const tell of this.onObserved ?? []) newcomers.forEach((observable) => tell(observable));
      for (const child of children) this.childBegan(child);
      for (const child of children) if (child.observable.status === "stopped") this.childEnded(child);
      return Effect.void;
    });
  }

  forget(...observables: ReadonlyArray<Observable>): Effect.Effect<void, InvalidOption> {
    return Effect.map(checked(() => lifecyclesOf(observables)), (lifecycles) => {
      for (const { watcher } of lifecycles) {
        if (watcher instanceof Child && watcher.parent === this) this.#supervision.forget(watcher);
      }
    });
  }

  // The types of the work and its options are checked by the signature in `Sentinel`.
  readonly spawn = ((id: Name | number, work: unknown, options: SpawnOptions = {}) => {
    const read = checked(() => {
      const name = nameOption("id", typeof id === "number" ? [id] : id);
      return { settings: loopSettings(work, options, SPAWN_OPTIONS, name), spec: childSpec(name, options) };
    });
    return Effect.flatMap(
      read,
      ({ settings, spec }) =>
        Effect.contextWith((caller: Context.Context<never>): Effect.Effect<unknown, unknown> => {
          if (this.#isClosed) return Effect.fail(new SentinelStopped(this.name));
          if (this.childList.has(spec.id)) return Effect.fail(new DuplicateChild(this.name, spec.id!));
          // It has the caller's services, but belongs to the sentinel and outlives the caller.
          const scope = Context.getUnsafe(this.services, Scope.Scope);
          const loop = new RunningLoop(settings, Context.add(Context.add(caller, Inside, this), Scope.Scope, scope));
          this.#admit(new Child(this, loop, spec));
          return loop.launchNow();
        }),
    );
  }) as Sentinel["spawn"];

  childBegan(child: Child): void {
    if (!child.isListed) {
      if (this.#isClosed || this.childList.has(child.spec.id)) return this.#supervision.forget(child);
      this.childList.add(child);
    }
    this.#supervision.restarter.release(child);
    child.beganAt = monotonicMillis(this.#clock);
    child.lives++;
    this.eventLog.write(child.observable.name, { _tag: child.lives === 1 ? "Started" : "Restarted" });
  }

  childEnded(child: Child): void {
    const { name, life: { failure, overdue, isReady, starters } } = child.observable;
    child.endedAt = monotonicMillis(this.#clock);
    if (overdue) this.eventLog.write(name, { _tag: "StopTimedOut", error: overdue });
    if (!failure || failure.error instanceof KilledBySentinel) this.eventLog.write(name, { _tag: "Stopped" });
    else {
      child.lastFailure = failure;
      if (failure.error !== overdue) this.eventLog.write(name, { _tag: "Failed", error: failure.error });
    }
    // A child that fails while `spawn` waits for it is that caller's failure, and has never been the sentinel's.
    const failedToStart = failure && !isReady && starters.size > 0 && child.lives === 1 && child.spec.id !== undefined;
    if (failedToStart) this.#supervision.remove(child);
    else this.#supervision.ended(child);
  }

  childDismissed(child: Child): void {
    if (child.isListed) this.#supervision.dismissed(child);
  }

  childOrphaned(child: Child): void {
    if (child.isListed && !this.#isClosed) this.eventLog.warnOfClosedScope(child.observable.name);
  }

  get #isClosed(): boolean {
    return this.status !== "running" || this.scopeIsClosing;
  }

  #admit(child: Child): Child {
    this.hasDependents = true;
    this.childList.add(child);
    child.observable.watcher = child;
    return child;
  }

  #recent(): SentinelEvent[] {
    const sentinels: RunningSentinel[] = [this];
    for (const sentinel of sentinels) {
      for (const { observable } of sentinel.childList.list()) {
        if (observable instanceof RunningSentinel) sentinels.push(observable);
      }
    }
    return EventLog.recent(sentinels.map((sentinel) => sentinel.eventLog));
  }
}

function childrenOf(parent: Lifecycle): Child[] {
  return parent instanceof RunningSentinel ? parent.childList.list() : [];
}

/** The entry that a sentinel has for this on its list, if any has. */
function listingOf({ watcher }: Lifecycle): Child | undefined {
  return watcher instanceof Child && watcher.isListed ? watcher : undefined;
}

function lifecyclesOf(observables: ReadonlyArray<Observable>): Lifecycle[] {
  return [...new Set(observables)].map((observable) => {
    if (observable instanceof Lifecycle) return observable;
    throw new InvalidOption("observable", "a loop, sentinel or other observable that has been started", observable);
  });
}
