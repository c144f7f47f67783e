import { Effect } from "../loop/effect.ts";
import type { Timer } from "../loop/internal.ts";
import { LeaseExpired, type SceneError, type SceneFull } from "./errors.ts";
import type { KeyLocks, LockRequest } from "./key_locks.ts";

/** The sole right to write one prop, for a time. */
export interface Lease<in A = unknown> {
  /** The name of the prop. */
  readonly key: string;
  /** Whether a write would succeed now. */
  readonly held: boolean;
  /** Sets the prop, which need not exist yet. */
  write(value: A): Effect.Effect<void, LeaseExpired | SceneFull | SceneError>;
  /** Lets the next writer in. It is harmless twice, or after the lease has run out. */
  readonly release: Effect.Effect<void>;
}

/** Writes the prop of a lease. */
export type Setter = (value: unknown) => Effect.Effect<void, LeaseExpired | SceneFull | SceneError>;

/** The implementation of `Lease`: a lock with a deadline. */
export class HeldLease implements Lease {
  readonly key: string;
  readonly #locks: KeyLocks;
  readonly #set: Setter;
  readonly #letGo: () => void;
  #until: number;

  constructor(locks: KeyLocks, request: LockRequest, duration: number, set: Setter) {
    const { timers } = locks.scene.runtime;
    this.key = request.key;
    this.#locks = locks;
    this.#set = set;
    this.#until = timers.now + duration;
    this.#letGo = () => {
      this.#until = -Infinity;
      timer.cancel();
      forget();
      locks.leave(request);
    };
    const timer: Timer = timers.after(duration, this.#letGo);
    const forget = locks.scene.onEnd(this.#letGo);
  }

  get held(): boolean {
    // The clock decides and not the timer, which is late when the holder has blocked the thread.
    const { scene } = this.#locks;
    return scene.status === "active" && scene.runtime.timers.now < this.#until;
  }

  write(value: unknown): Effect.Effect<void, LeaseExpired | SceneFull | SceneError> {
    return Effect.suspend((): Effect.Effect<void, LeaseExpired | SceneFull | SceneError> => {
      const { scene } = this.#locks;
      if (scene.status !== "active") return Effect.fail(scene.reason);
      if (!this.held) return Effect.fail(new LeaseExpired(this.key));
      return scene.touch() ? this.#set(value) : Effect.fail(scene.reason);
    });
  }

  get release(): Effect.Effect<void> {
    return Effect.sync(this.#letGo);
  }
}
