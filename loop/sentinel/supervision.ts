import * as Cause from "effect/Cause";
import * as Clock from "effect/Clock";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Scope from "effect/Scope";
import { unwind } from "../restart/backoff.ts";
import { type Child, type Children, inOrder } from "./children.ts";
import { IntensityMeter } from "../restart/intensity.ts";
import type { Journal } from "./event_log.ts";
import type { Incarnation } from "../lifecycle/incarnation.ts";
import type { Lifecycle } from "../lifecycle/lifecycle.ts";
import { History } from "../restart/recoverings.ts";
import { makeDelays } from "../restart/recovery.ts";
import { type AnyHandler, type RestartPolicy, type Verdict, verdictOn } from "../restart/restart_policy.ts";
import { Restarter, stopInReverse } from "./restarter.ts";
import { HandlingFailed, KilledBySentinel, RestartedTooOften } from "./errors.ts";
import { Waiters } from "../base/waiters.ts";
import { fork } from "../base/fork.ts";
import { makeRun } from "../base/run.ts";
import { runWork } from "../base/work.ts";

/** The parts of a sentinel that outlast its lives. */
export interface Supervisor extends Lifecycle {
  readonly policy: RestartPolicy;
  readonly roll: Children;
  readonly journal: Journal;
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
    const { intensity } = sentinel.policy;
    this.#sentinel = sentinel;
    this.#life = life;
    this.#meter = intensity && new IntensityMeter(intensity.restarts, intensity.within);
    this.restarter = new Restarter(life, (child) => this.forget(child));
  }

  run(): Effect.Effect<void> {
    const { roll, name } = this.#sentinel;
    const life = this.#life;
    for (const child of roll.list()) {
      child.delays = child.history = undefined;
      if (child.subject.status === "stopped") this.restarter.together([child], -Infinity);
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
      yield* stopInReverse(roll.list(), (child) => !child.isListed, kill);
      for (const child of roll.list()) if (child.terms.restart === "temporary") this.remove(child);
      yield* unwind;
    });
  }

  /** Acts on a child's end: at once where that takes no waiting, and else in the sentinel's own fiber. */
  ended(child: Child): void {
    const { failure } = child.subject.life;
    if (this.#life.stopping) return failure && this.#life.fail(failure.error);
    if (child.subject.scopeIsClosing) return this.forget(child);
    if (child.isHeld) return child.terms.restart === "temporary" ? this.remove(child) : undefined;
    const verdict = this.#verdictOn(child);
    // A handler may stop a child in order to start it again, so that end has to wait until the handler is done.
    if (!this.#handling && (verdict === "remove" || verdict === "follow")) return this.#conclude(child, verdict);
    if (this.#sentinel.policy.strategy !== "oneForOne") this.restarter.suspend();
    this.#undecided.add(child);
    this.#news.release(Effect.void);
  }

  /** Calls off the restart of a child that somebody wants stopped, unless it is permanent. */
  dismissed(child: Child): void {
    if (this.#life.stopping || this.#handling || child.terms.restart === "permanent") return;
    if (child.subject.status !== "stopped") this.restarter.release(child);
    else if (child.isHeld) this.#conclude(child, child.terms.significant ? "follow" : "remove", false);
    else if (this.#verdictOn(child) === "restart") this.remove(child);
  }

  /** Takes a child that has ended off the list. One that was spawned is back on it if somebody restarts it. */
  remove(child: Child): void {
    if (child.terms.id === undefined) this.forget(child);
    else this.#unlist(child);
  }

  /** Cuts every tie to a child. */
  forget(child: Child): void {
    if (child.subject.watcher === child) child.subject.watcher = undefined;
    this.#unlist(child);
  }

  #unlist(child: Child): void {
    this.#sentinel.roll.remove(child);
    this.#undecided.delete(child);
    this.restarter.release(child);
  }

  #verdictOn(child: Child): Verdict {
    return verdictOn(this.#sentinel.policy, child.terms, child.subject.life.failure !== undefined);
  }

  #conclude(child: Child, verdict: "remove" | "follow", withError = true): void {
    const { failure } = child.subject.life;
    if (verdict === "remove") this.remove(child);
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
        const verdict = this.#verdictOn(child);
        if (verdict === "restart") yield* this.#restart(child);
        else if (verdict === "handle") yield* this.#handle(child, this.#sentinel.policy.handler!);
        else this.#conclude(child, verdict);
      }
      if (this.#undecided.size === 0) this.restarter.resume();
    });
  }

  #restart(child: Child): Effect.Effect<void, RestartedTooOften, unknown> {
    const { name, roll, journal, policy: { recover, resetAfter, strategy } } = this.#sentinel;
    const { life } = child.subject;
    const giveUp = (error: unknown) => Effect.fail(new RestartedTooOften(name, child.subject.name, error));
    if (this.#meter?.exceeds(child.endedAt)) return giveUp(life.failure?.error);
    const delays = child.delays ??= recover && makeDelays(recover, resetAfter);
    const delay = delays ? delays(life.failure?.error, child.endedAt - child.beganAt) : Effect.succeed(0);

    return Effect.map(Effect.catch(delay, giveUp), (delay) => {
      if (child.subject.life !== life || !awaitsDecision(child)) return;
      if (delay > 0) journal.write(child.subject.name, { _tag: "BackingOff", delay });
      const dueAt = child.endedAt + delay;
      if (strategy === "oneForOne") this.restarter.alone(child, dueAt);
      else this.restarter.together(strategy === "oneForAll" ? roll.list() : roll.list(child), dueAt);
    });
  }

  #handle(child: Child, handler: AnyHandler): Effect.Effect<void, HandlingFailed, unknown> {
    const sentinel = this.#sentinel;
    const { subject } = child;
    const { life } = subject;
    const now = Context.get(sentinel.services, Clock.Clock).currentTimeMillisUnsafe();
    const history = child.history = (child.history ?? new History()).add(now, subject.error);
    const run = makeRun(sentinel.services, this.#runs);
    this.#handling = true;
    return Effect.flatMap(Effect.exit(runWork(() => handler(sentinel, subject, history, { run }))), (exit) => {
      this.#handling = false;
      if (exit._tag === "Failure") {
        return Effect.fail(new HandlingFailed(sentinel.name, subject.name, Cause.squash(exit.cause)));
      }
      if (exit.value instanceof History) child.history = exit.value;
      // It keeps its watcher, so that it is back on the list if the handler has arranged a restart for later.
      if (subject.life === life) this.#unlist(child);
      return Effect.void;
    });
  }
}

/** Whether nobody has restarted, claimed or removed a child since it ended. */
function awaitsDecision(child: Child): boolean {
  return child.isListed && !child.isHeld && child.subject.status === "stopped";
}
