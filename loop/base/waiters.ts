import { Effect } from "../effect.ts";

type Resume<A, E> = (outcome: Effect.Effect<A, E>) => void;

/**
 * The fibers that wait for something. Unlike a `Deferred` it can be used again and again, and it knows whether anybody
 * is listening. A waiter that is interrupted leaves nothing behind.
 */
export class Waiters<A = void, E = never> {
  /** The outcome of the latest `release`, for waiters that are released only once. */
  last: Effect.Effect<A, E> | undefined;
  #waiting: Set<Resume<A, E>> | undefined;

  get size(): number {
    return this.#waiting?.size ?? 0;
  }

  /** Waits for the next `release`. */
  get wait(): Effect.Effect<A, E> {
    return this.waitUnless(() => undefined);
  }

  /**
   * Waits for the next `release`, unless `settled` has the outcome already. The test and the wait are one step: a fiber
   * can be made to yield between any two effects, and would miss a release that came then.
   */
  waitUnless(settled: () => Effect.Effect<A, E> | undefined): Effect.Effect<A, E> {
    return Effect.callback((resume) => {
      const outcome = settled();
      if (outcome !== undefined) return resume(outcome);
      this.#waiting ??= new Set();
      const waiting = this.#waiting.add(resume);
      return Effect.sync(() => void waiting.delete(resume));
    });
  }

  /** Resumes all who wait now. They run inside this call, so bring your state up to date first. */
  release(outcome: Effect.Effect<A, E>): void {
    const waiting = this.#waiting;
    this.#waiting = undefined;
    this.last = outcome;
    waiting?.forEach((resume) => resume(outcome));
  }
}
