import { type Context, Effect } from "../loop/effect.ts";
import { describe, fork, IntrusiveList, type Timer } from "../loop/internal.ts";
import { ReentrantWrite, type SceneError } from "./errors.ts";
import type { Lifetime } from "./lifetime.ts";
import { ReentrancyToken } from "./reentrancy_token.ts";

/** How long a write that an `async` change caused may wait for that change, before it counts as part of it. */
const REENTRY_GRACE = 1000;
/** How long one change may keep others waiting before that is logged. */
const SLOW_CHANGE = 5000;

/** One writer's right to a key, held or waited for. */
export class LockRequest {
  readonly token: ReentrancyToken = new ReentrancyToken(this);
  /** Set while it waits. */
  grant: (() => void) | undefined;
  previous: LockRequest | undefined;
  next: LockRequest | undefined;

  constructor(readonly key: string, readonly isLease = false) {}
}

interface Lock {
  holder: LockRequest;
  queue?: IntrusiveList<LockRequest>;
  watchdog?: Timer;
}

/** Gives the writers of each key their turns, in the order in which they came. */
export class KeyLocks {
  readonly #locks = new Map<string, Lock>();

  constructor(readonly scene: Lifetime) {}

  isHeld(key: string): boolean {
    return this.#locks.has(key);
  }

  /** Calls `write` once the turn has come, if the scene is still active. `leave` must follow, whatever happens. */
  enter<A, E, R>(
    request: LockRequest,
    write: (services: Context.Context<never>) => Effect.Effect<A, E, R>,
  ): Effect.Effect<A, E | ReentrantWrite | SceneError, R> {
    return Effect.withFiber(({ context }): Effect.Effect<A, E | ReentrantWrite | SceneError, R> => {
      const go = (): Effect.Effect<A, E | SceneError, R> =>
        this.scene.checkActive() ? write(context) : Effect.fail(this.scene.reason);
      if (this.#take(request)) return go();
      const granted = this.scene.suspend<void, ReentrantWrite>((resume) => this.#queue(request, context, resume));
      return Effect.flatMap(granted, go);
    });
  }

  /** Hands the key on, if this request holds it. */
  leave(request: LockRequest): void {
    const lock = this.#locks.get(request.key);
    if (lock?.holder !== request) return;
    request.token.revoke();
    lock.watchdog?.cancel();
    lock.watchdog = undefined;
    const next = lock.queue?.first;
    if (!next || this.scene.status !== "active") {
      this.#locks.delete(request.key);
      return;
    }
    lock.holder = next;
    next.grant?.();
    this.#watch(lock);
  }

  /** Cancels the timers, at the scene's end. */
  close(): void {
    for (const lock of this.#locks.values()) lock.watchdog?.cancel();
  }

  #take(request: LockRequest): boolean {
    if (this.#locks.has(request.key)) return false;
    this.#locks.set(request.key, { holder: request });
    return true;
  }

  #queue(
    request: LockRequest,
    services: Context.Context<never>,
    resume: (outcome: Effect.Effect<void, ReentrantWrite>) => void,
  ): (() => void) | void {
    if (this.#take(request)) return resume(Effect.void);
    const lock = this.#locks.get(request.key)!;
    const { holder } = lock;
    const refuse = (): void => resume(Effect.fail(new ReentrantWrite(request.key)));
    if (ReentrancyToken.onEffect(services, holder)) return refuse();
    // What a callback merely set going carries its token too. That gets its turn, unless the callback stays stuck.
    const grace = ReentrancyToken.onCaller(holder)
      ? this.scene.runtime.timers.after(REENTRY_GRACE, () => {
        if (lock.holder === holder) refuse();
      })
      : undefined;

    lock.queue ??= new IntrusiveList();
    const { queue } = lock;
    queue.add(request);
    // The next writer goes on in a later turn: run inside `leave`, a long queue would overflow the stack.
    request.grant = () => resume(Effect.yieldNow);
    this.#watch(lock);
    return () => {
      grace?.cancel();
      if (request.grant) queue.remove(request);
      request.grant = undefined;
    };
  }

  /** Two changes that each wait for the other's key cannot be told from slow ones, but they can be made known. */
  #watch(lock: Lock): void {
    const { holder, queue } = lock;
    if (lock.watchdog || holder.isLease || !queue?.first) return;
    const { runtime } = this.scene;
    lock.watchdog = runtime.timers.after(SLOW_CHANGE, () => {
      if (!queue.first) {
        lock.watchdog = undefined;
        return;
      }
      const change = `A change of ${describe(holder.key, 80)} in scene ${this.scene.id}`;
      fork(runtime.services, Effect.logWarning(`${change} has run for over ${SLOW_CHANGE} ms, and other writers wait`));
    });
  }
}
