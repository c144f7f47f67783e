import { AsyncLocalStorage } from "node:async_hooks";
import process from "node:process";
import { type Context, Effect, type Fiber, type Scope } from "../effect.ts";
import { StopTimedOut } from "../base/errors.ts";
import { isCancellation } from "../base/failure.ts";
import { fork } from "../base/fork.ts";
import { backgroundTimeout } from "../base/keep_alive.ts";
import { makeRun, type Run } from "../base/run.ts";
import { isPromiseLike, runWork } from "../base/work.ts";
import type { Suspension } from "./suspension.ts";

/** What a program gets when it is a function. */
export interface MainContext {
  /** Runs an Effect in the program's scope. After a signal it rejects with an `AbortError`, and then works again. */
  readonly run: Run;
  /** Aborts after SIGINT or SIGTERM, once the tree has stopped. */
  readonly signal: AbortSignal;
}

/** How long a program that has no way to know of the signal is waited for. */
const UNTOLD_MILLIS = 1000;

/** True in the program's own flow of `await`s, and false in all that it starts, which may borrow its `run`. */
const inProgram = new AsyncLocalStorage<boolean>();

/**
 * A program that is a function. A Promise cannot be interrupted, so a signal reaches it as an `AbortError` from `run`.
 * That is held back until the tree has stopped, and from then on `run` works again, for the program's cleanup.
 */
export class AsyncProgram {
  readonly #controller = new AbortController();
  /** The fibers of the program's own pending calls to `run`. */
  readonly #calls = new Set<Fiber.Fiber<unknown, unknown>>();
  #suspension: Suspension | undefined;
  /** Whether a call to `run` has been interrupted by the signal. */
  #wasInterrupted = false;
  #readsSignal = false;
  #result: unknown;

  constructor(readonly program: (context: MainContext) => unknown, readonly cleanupTimeout: number) {}

  /** Runs the function. If this is interrupted, it waits for the function's Promise and fails as that does. */
  run(services: Context.Context<never>, scope: Scope.Scope): Effect.Effect<unknown, unknown> {
    const readSignal = (): AbortSignal => {
      this.#readsSignal = true;
      return this.#controller.signal;
    };
    const context: MainContext = {
      run: this.#makeRun(makeRun(services, scope)),
      get signal() {
        return readSignal();
      },
    };
    const call = runWork(() => {
      this.#result = inProgram.run(true, () => this.program(context));
      // While the tree stops, the fiber that would hear of a rejection is suspended.
      if (this.#result instanceof Promise) this.#result.catch(() => {});
      return this.#result;
    });
    return Effect.onInterrupt(call, () => this.#unwind(services));
  }

  /** Interrupts the calls that the program waits for. It learns of that when the suspension is released. */
  interrupt(suspension: Suspension): void {
    this.#suspension = suspension;
    for (const fiber of [...this.#calls]) this.#interruptCall(fiber, suspension);
  }

  #interruptCall(fiber: Fiber.Fiber<unknown, unknown>, suspension: Suspension): void {
    this.#wasInterrupted = true;
    suspension.interrupt(fiber);
  }

  #makeRun(run: Run): Run {
    return (effect, options) => {
      if (!inProgram.getStore() || !Effect.isEffect(effect)) return run(effect, options);
      const suspension = this.#suspension;
      const isRefused = suspension !== undefined && !(suspension.isReleased && this.#wasInterrupted);
      let call: Fiber.Fiber<unknown, unknown> | undefined;
      const tracked = Effect.withFiber((fiber) => {
        call = fiber;
        this.#calls.add(fiber);
        fiber.addObserver(() => this.#calls.delete(fiber));
        return isRefused ? Effect.never : effect;
      });
      const promise = inProgram.run(false, () => run(tracked, options));
      if (isRefused && call) this.#interruptCall(call, suspension);
      return promise;
    };
  }

  #unwind(services: Context.Context<never>): Effect.Effect<void, unknown> {
    const result = this.#result;
    if (this.#suspension) this.#controller.abort();
    if (!this.#suspension || !isPromiseLike(result)) return Effect.void;
    return Effect.callback((resume) => {
      const finish = (outcome: Effect.Effect<void, unknown>): void => {
        for (const cancel of timers) cancel();
        process.off("beforeExit", giveUp);
        resume(outcome);
      };
      const giveUp = (): void => finish(Effect.void);
      const timers = [
        backgroundTimeout(UNTOLD_MILLIS, () => {
          if (!this.#wasInterrupted && !this.#readsSignal) giveUp();
        }),
        backgroundTimeout(this.cleanupTimeout, () => {
          finish(Effect.fail(new StopTimedOut("the program", this.cleanupTimeout)));
        }),
      ];
      // With nothing left in the event loop, the Promise can never settle.
      process.once("beforeExit", giveUp);
      fork(services, Effect.promise(() => result)).addObserver((exit) => {
        const hasFailed = exit._tag === "Failure" && !isCancellation(exit.cause);
        finish(hasFailed ? Effect.failCause(exit.cause) : Effect.void);
      });
    });
  }
}
