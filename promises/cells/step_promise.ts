/**
 * The Promise of a workflow's step, which knows whether anybody still waits for it.
 *
 * A wait that has lost a race must take no later message, and only the race knows that it is over. So `Promise.race` and
 * `Promise.any` are wrapped once a body has run. For any other promises they do what they always did.
 */
import type { Waiter } from "../../cells/internal.ts";

let hasWrapped = false;

export class StepPromise<A> {
  readonly #promise: Promise<A>;
  /** What has been made of it, by `then` or by a race. */
  #followers: Array<StepPromise<unknown>> = [];
  #isSettled = false;

  /** `onInterest` is called whenever something is made of it, or of what follows it. */
  constructor(promise: Promise<A>, readonly onInterest: () => void) {
    const note = (): void => void (this.#isSettled = true);
    this.#promise = promise;
    // This also keeps a rejection that nobody awaits from ending the process.
    promise.then(note, note);
  }

  static watchRaces(): void {
    if (hasWrapped) return;
    hasWrapped = true;
    for (const name of ["race", "any"] as const) {
      const original: (items: Iterable<unknown>) => Promise<unknown> = Promise[name];
      Reflect.set(Promise, name, function (this: PromiseConstructor, given: Iterable<unknown>): unknown {
        const items = Array.isArray(given) ? given : given instanceof Set ? [...given] : [];
        const steps = items.filter((item) => item instanceof StepPromise);
        if (steps.length === 0) return original.call(this, given);
        const race = new StepPromise(
          original.call(this, items.map((item) => item instanceof StepPromise ? item.#promise : item)),
          () => steps.forEach((step) => step.onInterest()),
        );
        for (const step of steps) step.#add(race);
        return race;
      });
    }
  }

  get interest(): Waiter["interest"] {
    if (this.#followers.length === 0) return "none";
    return this.#followers.some((it) => !it.#isSettled && it.interest !== "lost") ? "awaited" : "lost";
  }

  then<B = A, C = never>(
    onValue?: ((value: A) => B | PromiseLike<B>) | null,
    onError?: ((error: unknown) => C | PromiseLike<C>) | null,
  ): StepPromise<B | C> {
    return this.#follow(this.#promise.then(onValue, onError));
  }

  catch<B = never>(onError?: ((error: unknown) => B | PromiseLike<B>) | null): StepPromise<A | B> {
    return this.#follow(this.#promise.catch(onError));
  }

  finally(onEnd?: (() => void) | null): StepPromise<A> {
    return this.#follow(this.#promise.finally(onEnd));
  }

  #follow<B>(promise: Promise<B>): StepPromise<B> {
    const follower = new StepPromise(promise, this.onInterest);
    this.#add(follower);
    return follower;
  }

  #add(follower: StepPromise<unknown>): void {
    this.#followers = [...this.#followers.filter((it) => !it.#isSettled), follower];
    this.onInterest();
  }
}
