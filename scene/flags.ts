import { Effect } from "../loop/effect.ts";
import { type SceneError, WaitedTooLong } from "./errors.ts";
import type { Lifetime } from "./lifetime.ts";

/** The flags of one scene, and those who wait for them. */
export class Flags {
  readonly #raised = new Set<string>();
  #waiting: Map<string, Set<() => void>> | undefined;

  /** Whether raising this flag would leave at most `most` up. */
  fits(topic: string, most: number): boolean {
    return this.#raised.size < most || this.#raised.has(topic);
  }

  raise(topic: string): void {
    this.#raised.add(topic);
    this.#waiting?.get(topic)?.forEach((wake) => wake());
  }

  lower(topic: string): void {
    this.#raised.delete(topic);
  }

  /** Waits for the flag. `read` is called at the moment that it goes up, so that no later write can come between. */
  wait<A, E>(
    scene: Lifetime,
    topic: string,
    timeout: number,
    read: () => Effect.Effect<A, E>,
  ): Effect.Effect<A, E | WaitedTooLong | SceneError> {
    if (this.#raised.has(topic)) return read();
    return scene.suspend<A, E | WaitedTooLong>((resume) => {
      if (this.#raised.has(topic)) return resume(read());
      if (timeout === 0) return resume(Effect.fail(new WaitedTooLong(topic, timeout)));
      const timeOut = (): void => resume(Effect.fail(new WaitedTooLong(topic, timeout)));
      const timer = timeout === Infinity ? undefined : scene.runtime.timers.after(timeout, timeOut);
      const wake = (): void => {
        if (timer && scene.runtime.timers.hasPassed(timer)) timeOut();
        // A waiter goes on in a later turn: run inside `raise`, a long chain of waiters would overflow the stack.
        else resume(Effect.andThen(Effect.yieldNow, read()));
      };
      this.#waiting ??= new Map();
      const topics = this.#waiting;
      const waiters = topics.get(topic) ?? new Set();
      topics.set(topic, waiters.add(wake));
      return () => {
        timer?.cancel();
        if (waiters.delete(wake) && waiters.size === 0) topics.delete(topic);
      };
    });
  }
}
