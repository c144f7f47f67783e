import { Context, Effect, Exit, Fiber, Scheduler, Scope } from "../effect.ts";
import { StopTimedOut } from "../base/errors.ts";
import { type Failure, isCancellation, reasonOf } from "../base/failure.ts";
import { logFailure } from "../base/failure_log.ts";
import type { Incarnation } from "../lifecycle/incarnation.ts";
import { fork } from "../base/fork.ts";
import { makeRun, type Run } from "../base/run.ts";
import { runWork } from "../base/work.ts";
import { captureAsyncContext } from "../base/async_context.ts";
import { LazySignal } from "../base/lazy_signal.ts";
import { watchFinalizers } from "../lifecycle/slow_finalizer.ts";

/** What a loop's work gets when it is a function. `R` is the services that `run` can provide. */
export interface LoopContext<R = never> {
  /** Aborts when the loop is told to stop, and when this run has ended. */
  readonly signal: AbortSignal;
  /** Completes when the loop is told to stop. */
  readonly shallStop: Effect.Effect<void>;
  /** Runs an Effect in this run's scope. */
  readonly run: Run<R>;
  /** Says that the work is ready, where the option `awaitReady` is set. */
  readonly ready: () => void;
}

/** A loop's work, with its types checked already. */
export type AnyWork = Effect.Effect<unknown, unknown, unknown> | ((context: LoopContext) => unknown);

/** One run of a loop's work, in a fiber and a scope of its own. */
export class Attempt {
  readonly #scope = Scope.makeUnsafe();
  readonly #services: Context.Context<never>;
  readonly #stop = new LazySignal(captureAsyncContext());

  constructor(readonly name: string, readonly life: Incarnation) {
    this.#services = Context.add(life.services, Scope.Scope, this.#scope);
  }

  /**
   * Runs the work to its end, stopping it when the life stops, and gives its exit. With `later` it begins on the next
   * turn of the event loop. All of this is one wait, since each wait of a fiber costs as much as the rest of a start.
   */
  run(work: AnyWork, stopTimeout: number, later: boolean): Effect.Effect<Exit.Exit<unknown, unknown>> {
    const { life } = this;
    const cooperative = !Effect.isEffect(work);
    return Effect.callback((resume) => {
      const begin = (): void => {
        if (life.stopping) return resume(Effect.succeed(Exit.void));
        // This comes before any listener of the work's, so that `signal` has aborted when `shallStop` completes.
        const forgetTell = cooperative ? life.onStop(() => this.#stop.abort()) : undefined;
        const fiber = fork(this.#services, Effect.isEffect(work) ? work : runWork(() => work(this.#context())));
        const forgetStop = life.onStop(() => {
          if (!cooperative) fiber.interruptUnsafe();
          if (!fiber.pollUnsafe()) resume(this.#windDown(fiber, stopTimeout, cooperative));
        });
        fiber.addObserver((exit) => {
          forgetTell?.();
          forgetStop();
          this.#stop.abort();
          resume(Effect.succeed(exit));
        });
      };
      if (later) Context.get(life.services, Scheduler.Scheduler).makeDispatcher().scheduleTask(begin, 0);
      else begin();
    });
  }

  /** Gives work that has been told to stop its time, and then interrupts it. */
  #windDown(
    fiber: Fiber.Fiber<unknown, unknown>,
    stopTimeout: number,
    cooperative: boolean,
  ): Effect.Effect<Exit.Exit<unknown, unknown>> {
    const grace = Effect.timeoutOption(Effect.interruptible(Fiber.await(fiber)), stopTimeout);
    const overdue = Effect.flatMap(grace, () => {
      if (fiber.pollUnsafe()) return Effect.void;
      // Work that is given no time is meant to be killed, and so is not late.
      if (stopTimeout > 0) this.life.fail(new StopTimedOut(this.name, stopTimeout));
      fiber.interruptUnsafe();
      // An Effect was interrupted at the outset, and has had its time for its finalizers.
      return cooperative && !fiber.pollUnsafe() ? grace : Effect.void;
    });
    return Effect.map(overdue, () => fiber.pollUnsafe() ?? Exit.interrupt());
  }

  /** The failure that an exit means. Giving way to a stop is none. */
  failureOf(exit: Exit.Exit<unknown, unknown>): Failure | undefined {
    if (exit._tag === "Success" || (this.life.stopping && isCancellation(exit.cause))) return undefined;
    return { error: reasonOf(this.name, exit.cause) };
  }

  /** Closes the run's scope, and gives the first failure of the work and its finalizers. */
  close(
    exit: Exit.Exit<unknown, unknown>,
    failure: Failure | undefined,
    stopTimeout: number,
  ): Effect.Effect<Failure | undefined> {
    const finalizers = Scope.closeUnsafe(this.#scope, exit);
    if (finalizers === undefined) return Effect.succeed(failure);
    return Effect.map(Effect.exit(watchFinalizers(this.life, finalizers, failure, stopTimeout)), (closed) => {
      const later = this.failureOf(closed);
      if (failure && later) logFailure(this.#services, "Error", `A finalizer of "${this.name}" failed`, later.error);
      return failure ?? later;
    });
  }

  #context(): LoopContext {
    const stop = this.#stop;
    return {
      get signal() {
        return stop.signal;
      },
      shallStop: this.life.whenStopping,
      run: makeRun(this.#services, this.#scope),
      ready: () => this.life.ready(),
    };
  }
}
