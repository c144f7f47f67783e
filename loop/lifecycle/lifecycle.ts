/**
 * The state machine of every `Observable`: running, stopping, stopped, and running again after a restart.
 *
 * It owns the present `Incarnation`, the observable's entry in its scope, and those who wait for its end.
 * - Two lives never overlap, and every life runs in the services and async context of the first start.
 * - A life's failure reaches a watcher or a waiting caller, or else the log.
 * - A fiber may yield between any two effects, so each transition tests and changes state in one synchronous step.
 *
 * Users call it through `Observable`. A sentinel calls `halt` and `restart`, and hears back as the `Watcher`.
 */
import { Context, Effect, Exit, References, Scope } from "../effect.ts";
import { RestartNonStopped, ScopeClosed } from "../base/errors.ts";
import { ProgramStart } from "../base/program_start.ts";
import { type Failure, reasonOf } from "../base/failure.ts";
import { logFailure } from "../base/failure_log.ts";
import { Incarnation } from "./incarnation.ts";
import type { Observable, ObservableError, Status } from "./observable.ts";
import { Waiters } from "../base/waiters.ts";
import { fork } from "../base/fork.ts";
import { type AsyncContext, captureAsyncContext, runInAsyncContext } from "../base/async_context.ts";

/** Work that does not get on: one call holds the others up, or a store or broker that it needs is down. */
export interface Stall {
  readonly state: "stuck" | "down";
  readonly reason: string;
  /** The cell that it is about, if it is not the whole part. */
  readonly cell?: string;
}

/** The observable that the running code belongs to. It is how `stop` knows not to wait for itself. */
export const Inside: Context.Reference<Lifecycle | undefined> = Context.Reference<Lifecycle | undefined>(
  "@tidewell/core/Inside",
  { defaultValue: () => undefined },
);

/** Called when something fails while its scope closes, where no caller is left to take the error. */
export const OnFailedShutdown: Context.Reference<() => void> = Context.Reference<() => void>(
  "@tidewell/core/OnFailedShutdown",
  { defaultValue: () => () => {} },
);

/** The running observables that a program has started itself, oldest first. `runMain` provides the set. */
export const TopLevelParts: Context.Reference<Set<Lifecycle> | undefined> = Context.Reference<
  Set<Lifecycle> | undefined
>("@tidewell/core/TopLevelParts", { defaultValue: () => undefined });

/** The one who watches an observable, and answers for its failures. */
export interface Watcher {
  readonly parent: Lifecycle;
  /** The child has begun a new life, whoever restarted it. */
  began(child: Lifecycle): void;
  /** The child has stopped, and no restart is under way. */
  ended(child: Lifecycle): void;
  /** Somebody has called `stop` or `requestStop` on the child, which may have ended already. */
  dismissed?(child: Lifecycle): void;
  /** The running child is about to stop because its own scope closes, while the watcher goes on. */
  orphaned?(child: Lifecycle): void;
}

/** The one state machine behind every `Observable`. A subclass says what a life does; this class says when. */
export abstract class Lifecycle<E = unknown> implements Observable<E> {
  watcher: Watcher | undefined;
  /** Whether it has ever started or watched another. If not, `encloses` need not walk the tree. */
  hasDependents = false;
  /** The services that it was started with, marked as being inside it. */
  readonly services: Context.Context<never>;
  /** The async context that it was started in. */
  readonly asyncContext: AsyncContext = captureAsyncContext();
  readonly #scope: Scope.Scope;
  /** The observable whose work started this one. */
  readonly #creator: Lifecycle | undefined;
  /** Its entry in the owning scope. It is a scope of its own, since only that kind of entry can be taken out. */
  #entry: Scope.Closeable | undefined;
  #life!: Incarnation;
  #stopWaiters = new Waiters<void, unknown>();
  /** Set while a restart waits for the present life to end. */
  #restarters: Waiters<void, unknown> | undefined;

  constructor(
    /** What it is, for snapshots: `loop`, `sentinel`, `environment`, `server` and so on. */
    readonly kind: string,
    readonly name: string,
    services: Context.Context<Scope.Scope>,
  ) {
    this.#scope = Context.get(services, Scope.Scope);
    this.#creator = Context.get(services, Inside);
    if (this.#creator) this.#creator.hasDependents = true;
    this.services = Context.add(services, Inside, this);
  }

  /**
   * One life. It starts inside the call that begins it, and is never interrupted: it calls `life.ready()` once it is
   * set up, and cleans up and returns once `life.stopping`. Its failure is the observable's error.
   */
  protected abstract run(life: Incarnation): Effect.Effect<void, unknown>;

  /** One line about what keeps it from doing its work, for snapshots. `now` is on the monotonic clock. */
  trouble(_now: number): string | undefined {
    return this.#life.trouble;
  }

  /** What keeps it from its work although it runs. A call is stuck after `millis`. Health probes ask. */
  stalls(_now: number, _millis: number): Stall[] {
    return [];
  }

  /** Begins the first life and waits until it is ready. It fails with the error of a life that ends before that. */
  get launch(): Effect.Effect<this, E> {
    return Effect.suspend(() => this.launchNow());
  }

  /** Like `launch`, but the life begins inside this call, and only the wait is left to the effect. */
  launchNow(): Effect.Effect<this, E> {
    return Effect.as(this.#start(), this) as Effect.Effect<this, E>; // A life's errors are the subclass's `E`.
  }

  /** Whether the scope that started it has begun to close, so that it can never run again. */
  get scopeIsClosing(): boolean {
    let scope: Scope.Scope | undefined = this.#scope;
    while (scope !== undefined && scope.state._tag !== "Closed") scope = scope.parent;
    return scope !== undefined;
  }

  /** Whether somebody waits for its end. */
  get isAwaited(): boolean {
    return this.#stopWaiters.size > 0;
  }

  /** The present life, or the last. */
  get life(): Incarnation {
    return this.#life;
  }

  get status(): Status {
    return this.#life.status;
  }

  get error(): E | ObservableError | undefined {
    return this.#life.failure?.error as E | undefined; // As in `launch`.
  }

  get wait(): Effect.Effect<void, E | ObservableError> {
    return Effect.withFiber(({ context }) => {
      // Any other part may be a step of the program's start.
      if (this.kind === "sentinel" || this.kind === "environment" || this.kind === "server") {
        Context.get(context, ProgramStart)?.end();
      }
      return this.#outcomeOf(this.#life, this.#stopWaiters);
    });
  }

  get whenStopping(): Effect.Effect<void> {
    return Effect.suspend(() => this.#life.whenStopping);
  }

  get requestStop(): Effect.Effect<void> {
    return Effect.sync(() => this.dismiss());
  }

  kill(error: unknown): Effect.Effect<void> {
    return Effect.sync(() => this.halt({ error }));
  }

  get stop(): Effect.Effect<void, E | ObservableError> {
    return Effect.withFiber((fiber) => {
      if (this.status !== "stopped" && this.encloses(fiber.getRef(Inside))) return this.requestStop;
      const life = this.#life;
      const stopWaiters = this.#stopWaiters;
      life.awaitingCallers++;
      this.dismiss();
      life.awaitingCallers--;
      return this.#outcomeOf(life, stopWaiters);
    });
  }

  get restart(): Effect.Effect<void, RestartNonStopped | ScopeClosed | E | ObservableError> {
    return Effect.withFiber((fiber): Effect.Effect<void, unknown> => {
      if (this.scopeIsClosing) return Effect.fail(new ScopeClosed(this.name));
      // Its sentinel may be past it already, and would leave it running.
      if (this.watcher?.parent.status === "stopping") return Effect.fail(new RestartNonStopped(this.name));
      if (this.status === "stopped") return this.#start();
      if (this.status === "stopping" && !this.#restarters) return Effect.fail(new RestartNonStopped(this.name));
      // The machine carries the restart out, not the caller, who may be interrupted or be the work that has to end.
      this.#restarters ??= new Waiters();
      const restarters = this.#restarters;
      const life = this.#life;
      if (this.encloses(fiber.getRef(Inside))) return Effect.sync(() => life.stop());
      life.stop();
      return restarters.waitUnless(() => restarters.last);
    }) as Effect.Effect<void, E>; // As in `launch`.
  }

  /** Begins a life in one step: a fiber can be made to yield between two effects, and another could start one too. */
  #start(): Effect.Effect<void, unknown> {
    const starters = new Waiters<void, unknown>();
    const entry = Scope.forkUnsafe(this.#scope);
    this.#entry = entry;
    this.#topLevelParts?.add(this);
    const leave = (): Effect.Effect<void> => this.#entry === entry ? this.#leaveScope() : Effect.void;
    const late = entry.state._tag === "Closed";
    if (!late) Effect.runFork(Scope.addFinalizerExit(entry, leave));
    this.#begin(starters, true);
    const ready = starters.last ?? starters.waitUnless(() => starters.last);
    return late ? Effect.andThen(Effect.uninterruptible(Effect.suspend(leave)), ready) : ready;
  }

  #begin(starters: Waiters<void, unknown>, isAwaited: boolean): void {
    const life = new Incarnation(this.name, this.services, starters);
    this.#life = life;
    if (isAwaited) life.awaitingCallers++;
    this.watcher?.began(this);
    const work = Effect.suspend(() => this.run(life));
    runInAsyncContext(this.asyncContext, () => fork(this.services, work, { uninterruptible: true })).addObserver(
      (exit) => {
        if (exit._tag === "Failure") life.fail(reasonOf(this.name, exit.cause));
        this.#end(life);
      },
    );
    if (isAwaited) life.awaitingCallers--;
  }

  #end(life: Incarnation): void {
    life.stop();
    life.status = "stopped";
    const restarters = this.#restarters;
    const stopWaiters = this.#stopWaiters;
    const heard = !restarters &&
      (this.watcher || stopWaiters.size > 0 || life.starters.size > 0 || life.awaitingCallers > 0);
    if (life.failure && !heard) logFailure(this.services, "Error", `"${this.name}" failed`, life.failure.error);
    if (restarters) {
      this.#restarters = undefined;
      this.#begin(restarters, false);
    } else {
      const entry = this.#entry;
      this.#entry = undefined;
      this.#topLevelParts?.delete(this);
      this.#stopWaiters = new Waiters();
      // The entry's finalizer has nothing left to do, so the effect that would run it is dropped.
      if (entry) Scope.closeUnsafe(entry, Exit.void);
      this.watcher?.ended(this);
      stopWaiters.release(life.outcome);
    }
    if (!life.isReady) life.starters.release(life.outcome);
  }

  get #topLevelParts(): Set<Lifecycle> | undefined {
    return this.#creator ? undefined : Context.get(this.services, TopLevelParts);
  }

  /** Begins a stop that a user has asked for. However that stop goes, it is no reason for a restart. */
  dismiss(): void {
    const life = this.#life;
    this.watcher?.dismissed?.(this);
    life.isDismissed = true;
    this.halt();
  }

  /** Begins a stop that is meant to be the end, and so calls off a restart. */
  halt(failure?: Failure): void {
    const life = this.#life;
    const restarters = this.#restarters;
    this.#restarters = undefined;
    if (failure) life.fail(failure.error);
    else life.stop();
    restarters?.release(Effect.fail(new RestartNonStopped(this.name)));
  }

  #outcomeOf(life: Incarnation, stopWaiters: Waiters<void, unknown>): Effect.Effect<void, E> {
    const settled = () =>
      stopWaiters.last ?? (life === this.#life && life.status === "stopped" ? life.outcome : undefined);
    return stopWaiters.waitUnless(settled) as Effect.Effect<void, E>; // As in `launch`.
  }

  /** Stops it because its scope closes. If that takes its sentinels too, the topmost goes first and sets the order. */
  #leaveScope(): Effect.Effect<void> {
    let top: Lifecycle | undefined;
    for (let above = this.watcher?.parent; above !== undefined; above = above.watcher?.parent) {
      if (above.status !== "stopped" && above.scopeIsClosing) top = above;
    }
    if (top) return Effect.andThen(top.shutDown(), () => this.status === "stopped" ? Effect.void : this.shutDown());
    // What a stopping observable has started is expected to end with it.
    const isExpected = this.status !== "running" || (this.#creator !== undefined && this.#creator.status !== "running");
    if (!isExpected) this.watcher?.orphaned?.(this);
    return this.shutDown();
  }

  /** Stops it where no caller is left to take its error, which is logged and makes the shutdown a failed one. */
  shutDown(): Effect.Effect<void> {
    return Effect.catch(this.stop, (error) =>
      Effect.sync(() => {
        const services = Context.add(this.services, References.LogToStderr, true);
        logFailure(services, "Error", `"${this.name}" failed as its scope closed`, error);
        Context.get(this.services, OnFailedShutdown)();
      }));
  }

  /** Whether code inside `other` has to end before this can end. */
  encloses(other: Lifecycle | undefined): boolean {
    if (other === undefined || !this.hasDependents) return other === this;
    const open = new Set<Lifecycle | undefined>([other]);
    for (const inner of open) {
      if (inner === this) return true;
      if (inner) open.add(inner.watcher?.parent).add(inner.#creator);
    }
    return false;
  }
}
