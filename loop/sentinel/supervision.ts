/**
 * What a sentinel does about its children's ends, during one of its lives.
 *
 * `RunningSentinel` reports each end and each stop by hand. This file picks the directive (`restart_policy.ts`) and
 * hands restarts to the `Restarter`.
 * - Decisions that can wait are made one at a time, in the sentinel's own fiber, in the children's order of arrival.
 * - Once the life is stopping, nothing is restarted, and the life ends only after every child has.
 */
import { Cause, Clock, Context, Effect, Exit, Scope } from "../effect.ts";
import { unwind } from "../restart/backoff.ts";
import { type Child, type Children, inOrder } from "./children.ts";
import { IntensityMeter } from "../restart/intensity.ts";
import type { EventLog } from "./event_log.ts";
import type { Incarnation } from "../lifecycle/incarnation.ts";
import type { Lifecycle } from "../lifecycle/lifecycle.ts";
import { History } from "../restart/recoverings.ts";
import { makeDelays } from "../restart/recovery.ts";
import { type AnyHandler, type Directive, directiveFor, type RestartPolicy } from "../restart/restart_policy.ts";
import { Restarter, stopChildren } from "./restarter.ts";
import { HandlingFailed, KilledBySentinel, RestartedTooOften } from "./errors.ts";
import { Waiters } from "../base/waiters.ts";
import { fork } from "../base/fork.ts";
import { makeRun } from "../base/run.ts";
import { runWork, warnIfUnrun } from "../base/work.ts";

/** The parts of a sentinel that outlast its lives. */
export interface Supervisor extends Lifecycle {
  readonly policy: RestartPolicy;
  readonly childList: Children;
  readonly eventLog: EventLog;
}

/** One life of a sentinel: it brings its children up, acts on their ends as the policy says, and takes them down. */
export class Supervision {
  readonly restarter: Restarter;
  readonly #sentinel: Supervisor;
  readonly #life: Incarnation;
  readonly #meter: IntensityMeter | undefined;
  /** Children that have ended, and wait for a decision. */
  readonly #undecided = new Set<Child>();
  readonly #news = new Waiters();
  /** Holds what a handler has set going through `run`, which must not restart a child after this life. */
  readonly #runs = Scope.makeUnsafe("parallel");
  #handling = false;

  constructor(sentinel: Supervisor, life: Incarnation) {
    const { intensity, stopOrder } = sentinel.policy;
    this.#sentinel = sentinel;
    this.#life = life;
    this.#meter = intensity && new IntensityMeter(intensity.restarts, intensity.within);
    this.restarter = new Restarter(life, stopOrder, (child) => this.forget(child));
  }

  run(): Effect.Effect<void> {
    const { childList, name } = this.#sentinel;
    const life = this.#life;
    for (const child of childList.list()) {
      child.delays = undefined;
      child.history = undefined;
      if (child.observable.status === "stopped") this.restarter.together([child], -Infinity);
    }
    this.restarter.resume();

    return Effect.gen({ self: this }, function* () {
      const exit = yield* life.untilStopping(Effect.forever(this.#decideOnNext(), { disableYield: true }));
      if (exit._tag === "Failure" && !life.stopping) life.fail(Cause.squash(exit.cause));
      this.restarter.cancel();
      fork(life.services, Scope.close(this.#runs, Exit.void));
      yield* unwind;
      const error = life.failure?.error;
      const kill = life.failure &&
        { error: error instanceof KilledBySentinel ? error : new KilledBySentinel(name, error) };
      yield* stopChildren(childList.list(), this.restarter.stopOrder, (child) => !child.isListed, kill);
      for (const child of childList.list()) if (child.spec.restart === "temporary") this.remove(child);
      yield* unwind;
    });
  }

  /** Acts on a child's end: at once where that takes no waiting, and else in the sentinel's own fiber. */
  ended(child: Child): void {
    const { failure } = child.observable.life;
    if (this.#life.stopping) {
      if (failure) this.#life.fail(failure.error);
      return;
    }
    if (child.observable.scopeIsClosing) return this.forget(child);
    if (child.isHeld) {
      if (child.spec.restart === "temporary") this.remove(child);
      return;
    }
    const directive = this.#directiveFor(child);
    // A handler may stop a child in order to start it again, so that end has to wait until the handler is done.
    if (!this.#handling && (directive === "remove" || directive === "follow")) return this.#conclude(child, directive);
    if (this.#sentinel.policy.strategy !== "oneForOne") this.restarter.suspend();
    this.#undecided.add(child);
    this.#news.release(Effect.void);
  }

  /** Calls off the restart of a child that somebody wants stopped, unless it is permanent. */
  dismissed(child: Child): void {
    if (this.#life.stopping || this.#handling || child.spec.restart === "permanent") return;
    if (child.observable.status !== "stopped") this.restarter.release(child);
    else if (child.isHeld) this.#conclude(child, child.spec.significant ? "follow" : "remove", false);
    else if (this.#directiveFor(child) === "restart") this.remove(child);
  }

  /** Takes a child that has ended off the list. One that was spawned is back on it if somebody restarts it. */
  remove(child: Child): void {
    if (child.spec.id === undefined) this.forget(child);
    else this.#unlist(child);
  }

  /** Cuts every tie to a child. */
  forget(child: Child): void {
    if (child.observable.watcher === child) child.observable.watcher = undefined;
    this.#unlist(child);
  }

  #unlist(child: Child): void {
    this.#sentinel.childList.remove(child);
    this.#undecided.delete(child);
    this.restarter.release(child);
  }

  #directiveFor(child: Child): Directive {
    const { failure, isDismissed } = child.observable.life;
    return directiveFor(this.#sentinel.policy, child.spec, failure !== undefined, isDismissed);
  }

  #conclude(child: Child, directive: "remove" | "follow", withError = true): void {
    const { failure } = child.observable.life;
    if (directive === "remove") this.remove(child);
    else if (failure && withError) this.#life.fail(failure.error);
    else this.#life.stop();
  }

  #decideOnNext(): Effect.Effect<void, unknown, unknown> {
    return Effect.gen({ self: this }, function* () {
      yield* this.#news.waitUnless(() => this.#undecided.size > 0 ? Effect.void : undefined);
      // This lets the event loop turn in a crash loop, and makes one batch of the failures of one tick.
      yield* Effect.yieldNow;
      // The earliest goes first, since its round takes in the later ones.
      for (const child of inOrder(this.#undecided)) {
        this.#undecided.delete(child);
        if (!awaitsDecision(child)) continue;
        const directive = this.#directiveFor(child);
        if (directive === "restart") yield* this.#restart(child);
        else if (directive === "handle") yield* this.#handle(child, this.#sentinel.policy.handler!);
        else this.#conclude(child, directive);
      }
      if (this.#undecided.size === 0) this.restarter.resume();
    });
  }

  #restart(child: Child): Effect.Effect<void, RestartedTooOften, unknown> {
    const { name, childList, eventLog, policy: { recover, resetAfter, strategy } } = this.#sentinel;
    const { life } = child.observable;
    const giveUp = (error: unknown) => Effect.fail(new RestartedTooOften(name, child.observable.name, error));
    if (this.#meter?.exceeds(child.endedAt)) return giveUp(life.failure?.error);
    child.delays ??= recover && makeDelays(name, recover, resetAfter);
    const { delays } = child;
    const delay = delays
      ? delays(life.failure?.error, life.healthyTime(child.beganAt, child.endedAt))
      : Effect.succeed(0);

    return Effect.map(Effect.catch(delay, giveUp), (delay) => {
      if (child.observable.life !== life || !awaitsDecision(child)) return;
      if (delay > 0) eventLog.write(child.observable.name, { _tag: "BackingOff", delay });
      const dueAt = child.endedAt + delay;
      if (strategy === "oneForOne") this.restarter.alone(child, dueAt);
      else this.restarter.together(strategy === "oneForAll" ? childList.list() : childList.list(child), dueAt);
    });
  }

  #handle(child: Child, handler: AnyHandler): Effect.Effect<void, HandlingFailed, unknown> {
    const sentinel = this.#sentinel;
    const { observable } = child;
    const { life } = observable;
    const now = Context.get(sentinel.services, Clock.Clock).currentTimeMillisUnsafe();
    const history = (child.history ?? new History()).add(now, observable.error);
    child.history = history;
    const run = makeRun(sentinel.services, this.#runs);
    this.#handling = true;
    return Effect.flatMap(Effect.exit(runWork(() => handler(sentinel, observable, history, { run }))), (exit) => {
      this.#handling = false;
      if (exit._tag === "Failure") {
        return Effect.fail(new HandlingFailed(sentinel.name, observable.name, Cause.squash(exit.cause)));
      }
      warnIfUnrun(sentinel.services, `The handler of "${sentinel.name}"`, exit.value);
      if (exit.value instanceof History) child.history = exit.value;
      // It keeps its watcher, so that it is back on the list if the handler has arranged a restart for later.
      if (observable.life === life) this.#unlist(child);
      return Effect.void;
    });
  }
}

/** Whether nobody has restarted, claimed or removed a child since it ended. */
function awaitsDecision(child: Child): boolean {
  return child.isListed && !child.isHeld && child.observable.status === "stopped";
}
