/**
 * The status of a scene, its time limits, and the order of its end. `BaseScene` and its subclasses add the calls.
 *
 * - The status only moves forward: active, finishing, over. The first error wins.
 * - The end stops the tasks, waits for them, and then runs the cleanups one at a time, newest first.
 * - The clock decides whether a limit has passed. The timer only makes sure that somebody looks.
 */
import { Cause, Effect, type Fiber } from "../loop/effect.ts";
import { type Failure, isCancellation, type Timer } from "../loop/internal.ts";
import { CleanupFailed, SceneEnded, type SceneError, SceneTimeout } from "./errors.ts";
import type { SceneRuntime } from "./runtime.ts";
import { type TaskPlan, Tasks } from "./tasks.ts";

/** Where a scene is in its life. */
export type SceneStatus = "active" | "finishing" | "over";

/** What a scene keeps while it is finishing. */
interface Ending {
  /** The cleanups that have not begun, with the next one last. */
  readonly cleanups: Array<() => void>;
  readonly failures: Array<readonly [key: string, error: unknown]>;
  /** Set while a step of the end is running, so that what ends inside that step does not begin the next. */
  busy: boolean;
}

/** When a scene ends, and in what order. An idle scene has no fiber, and makes each of its parts on first use. */
export abstract class Lifetime {
  readonly runtime: SceneRuntime;
  #id: string | undefined;
  #status: SceneStatus = "active";
  #failure: Failure | undefined;
  #ended: SceneEnded | undefined;
  #began = 0;
  #used = 0;
  #timer: Timer | undefined;
  #listeners: Set<(error: unknown) => void> | undefined;
  #stopWaiters: Set<(outcome: Effect.Effect<void, SceneError>) => void> | undefined;
  #tasks: Tasks | undefined;
  #ending: Ending | undefined;

  constructor(runtime: SceneRuntime) {
    this.runtime = runtime;
    const first = Math.min(runtime.limits.inactivity, runtime.limits.absolute);
    if (first === Infinity) return;
    this.#began = runtime.limitTimers.now;
    this.#used = this.#began;
    this.#checkLimitsAfter(first);
  }

  /** Called as the scene leaves `active`. It empties the scene, and gives the cleanups, oldest first. */
  protected abstract vacate(): Array<() => void>;

  /** Called once the scene is over, before those who wait go on. */
  protected abstract over(): void;

  get id(): string {
    this.#id ??= crypto.randomUUID();
    return this.#id;
  }

  get status(): SceneStatus {
    return this.#status;
  }

  get error(): unknown {
    return this.#failure?.error;
  }

  /** What calls fail with after the end. */
  get reason(): SceneError {
    // What `abort` was given stands in for a `SceneError`, as that type says.
    if (this.#failure) return this.#failure.error as SceneError;
    this.#ended ??= new SceneEnded(this.id);
    return this.#ended;
  }

  abort(error: unknown): Effect.Effect<void> {
    return Effect.sync(() => this.end({ error }));
  }

  get stop(): Effect.Effect<void, SceneError> {
    return Effect.withFiber(({ context }) => {
      return this.#tasks?.contain(context) ? Effect.sync(() => this.end()) : this.#outcome(true);
    });
  }

  get wait(): Effect.Effect<void, SceneError> {
    // The scene cannot be over before its own work is, so that work hears of the end as any other call does.
    return Effect.withFiber(({ context }) => this.#tasks?.contain(context) ? this.suspend() : this.#outcome(false));
  }

  /**
   * Notes activity, and returns whether the scene is active. A scene that is past a limit ends here instead, since its
   * timer is late when the thread has been blocked.
   */
  touch(): boolean {
    if (this.#timer !== undefined) {
      const { now } = this.runtime.limitTimers;
      if (this.#expireIfDue(now) > 0) this.#used = now;
    }
    return this.#status === "active";
  }

  /** Ends the scene if it is past a limit, and returns whether it is active. This is no activity. */
  checkActive(): boolean {
    if (this.#timer !== undefined) this.#expireIfDue(this.runtime.limitTimers.now);
    return this.#status === "active";
  }

  /** Calls `listener` as the scene leaves `active`, or now if it has. Gives a function that takes it off. */
  onEnd(listener: (error: unknown) => void): () => void {
    // Each call gets an entry of its own, even with one function.
    const entry = (error: unknown): void => listener(error);
    if (this.#status === "active") {
      this.#listeners ??= new Set();
      this.#listeners.add(entry);
    } else listener(this.reason);
    return () => void this.#listeners?.delete(entry);
  }

  /** Waits until `begin` resumes it or the scene ends. `begin` gives a function that undoes what it set up. */
  suspend<A = never, E = never>(
    begin?: (resume: (outcome: Effect.Effect<A, E>) => void) => (() => void) | void,
  ): Effect.Effect<A, E | SceneError> {
    return Effect.callback((resume) => {
      if (this.#status !== "active") return resume(Effect.fail(this.reason));
      let undo: (() => void) | void = undefined;
      const leave = (): void => {
        forget();
        undo?.();
      };
      const finish = (outcome: Effect.Effect<A, E | SceneError>): void => {
        leave();
        resume(outcome);
      };
      const forget = this.onEnd(() => finish(Effect.fail(this.reason)));
      undo = begin?.(finish);
      return Effect.sync(leave);
    });
  }

  /** Starts a fiber that the end waits for. If it fails while the scene is finishing, `CleanupFailed` names it. */
  startTask<A, E>(plan: TaskPlan<A, E>): Fiber.Fiber<A, E> {
    this.#tasks ??= new Tasks(this.runtime);
    return this.#tasks.start({
      ...plan,
      done: (exit) => {
        if (this.#ending && exit._tag === "Failure") {
          const error = Cause.squash(exit.cause);
          const obeyed = !plan.isCleanup && (isCancellation(exit.cause) || this.#gaveOut(error));
          if (!obeyed) this.#ending.failures.push([plan.name, error]);
        }
        plan.done(exit);
        this.#proceed();
      },
    });
  }

  /** Begins the end. The first error wins, until the scene is over. */
  end(failure?: Failure): void {
    if (this.#status === "over") return;
    this.#failure ??= failure;
    if (this.#status === "finishing") return;
    this.#status = "finishing";
    this.#timer?.cancel();
    this.#timer = undefined;
    const ending: Ending = { cleanups: this.vacate(), failures: [], busy: true };
    this.#ending = ending;
    this.#tasks?.stopAll();
    for (const listener of this.#listeners ?? []) {
      try {
        listener(this.reason);
      } catch (error) {
        this.runtime.log.warn(() => `A listener of scene ${this.id} failed`, error);
      }
    }
    this.#listeners = undefined;
    ending.busy = false;
    this.#proceed();
  }

  /** Runs the cleanups one after another, for as long as no task is running. */
  #proceed(): void {
    const ending = this.#ending;
    if (!ending || ending.busy) return;
    ending.busy = true;
    while (!this.#tasks?.size && ending.cleanups.length > 0) ending.cleanups.pop()!();
    ending.busy = false;
    if (this.#tasks?.size) return;

    this.#status = "over";
    this.#ending = undefined;
    this.#tasks = undefined;
    const { failures } = ending;
    if (failures.length > 0) {
      const error = new CleanupFailed(this.id, failures.map(([key]) => key), failures.map(([, error]) => error));
      if (this.#failure || !this.#stopWaiters?.size) this.runtime.log.warn(() => "A scene did not end cleanly", error);
      this.#failure ??= { error };
    }
    this.over();
    this.#stopWaiters?.forEach((resume) => resume(this.#result));
    this.#stopWaiters = undefined;
  }

  get #result(): Effect.Effect<void, SceneError> {
    return this.#failure ? Effect.fail(this.reason) : Effect.void;
  }

  #outcome(stop: boolean): Effect.Effect<void, SceneError> {
    return Effect.callback((resume) => {
      if (this.#status === "over") return resume(this.#result);
      // The caller is in line before the end begins, since a failure that nobody waits for is logged.
      this.#stopWaiters ??= new Set();
      const stopWaiters = this.#stopWaiters.add(resume);
      if (stop) this.end();
      return Effect.sync(() => void stopWaiters.delete(resume));
    });
  }

  /** Whether an error is the one that the scene itself gave to a caller. */
  #gaveOut(error: unknown): boolean {
    return (this.#ended !== undefined && error === this.#ended) || (!!this.#failure && error === this.#failure.error);
  }

  /** One timer serves both limits. Activity does not move it: it looks at the time of last use when it fires. */
  #checkLimitsAfter(millis: number): void {
    this.#timer = this.runtime.limitTimers.after(millis, this.#checkLimits.bind(this));
  }

  #checkLimits(): void {
    const left = this.#expireIfDue(this.runtime.limitTimers.now);
    if (left > 0) this.#checkLimitsAfter(left);
  }

  /** Ends the scene if it is past a limit. Returns the milliseconds that it has left, or zero. */
  #expireIfDue(now: number): number {
    const { limits } = this.runtime;
    const absolute = this.#began + limits.absolute;
    const inactivity = this.#used + limits.inactivity;
    const left = Math.min(absolute, inactivity) - now;
    // The allowance of a microsecond is for the rounding of fractions.
    if (left > 1e-3) return left;
    const limit = absolute <= inactivity ? "absolute" : "inactivity";
    this.end({ error: new SceneTimeout(this.id, limit, limits[limit]) });
    return 0;
  }
}
