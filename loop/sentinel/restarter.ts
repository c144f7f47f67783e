import { Clock, Context, Effect, type Fiber } from "../effect.ts";
import { unwind } from "../restart/backoff.ts";
import { type Child, inOrder } from "./children.ts";
import type { Failure } from "../base/failure.ts";
import type { Incarnation } from "../lifecycle/incarnation.ts";
import { monotonicMillis } from "../base/timers.ts";
import { fork } from "../base/fork.ts";
import type { StopOrder } from "../restart/restart_policy.ts";

/** Stops children and waits for their ends. One that is `spared` when its turn comes is left alone. */
export function stopChildren(
  children: ReadonlyArray<Child>,
  order: StopOrder,
  spared: (child: Child) => boolean,
  failure?: Failure,
): Effect.Effect<void> {
  const lastFirst = children.toReversed();
  const isDone = (child: Child): boolean => spared(child) || child.observable.status === "stopped";
  if (order === "parallel") {
    for (const child of lastFirst) if (!isDone(child)) child.observable.halt(failure);
  }
  return Effect.forEach(lastFirst, (child) => {
    if (isDone(child)) return Effect.void;
    child.observable.halt(failure);
    return child.observable.life.status === "stopped" ? Effect.void : Effect.ignore(child.observable.wait);
  }, { discard: true });
}

/**
 * Carries out the restarts that a sentinel has decided on, during one of its lives. A child that is restarted alone
 * has a fiber to itself, so that it holds up no other. Children that are restarted together share the round.
 */
export class Restarter {
  readonly #life: Incarnation;
  readonly #clock: Clock.Clock;
  readonly #onOrphan: (child: Child) => void;
  readonly #alone = new Map<Child, Fiber.Fiber<void>>();
  /** The children of the round that are not yet ready again. */
  readonly #members = new Set<Child>();
  #round: Fiber.Fiber<void> | undefined;

  /** `onOrphan` hears of a child that cannot be restarted, because its scope has closed. */
  constructor(life: Incarnation, readonly stopOrder: StopOrder, onOrphan: (child: Child) => void) {
    this.#life = life;
    this.#clock = Context.get(life.services, Clock.Clock);
    this.#onOrphan = onOrphan;
  }

  /** Restarts a child that has ended, at `dueAt`. */
  alone(child: Child, dueAt: number): void {
    child.dueAt = dueAt;
    const fiber = fork(this.#life.services, this.#bringUp(child));
    if (child.isHeld) this.#alone.set(child, fiber);
  }

  /** Adds children to the round, which `resume` sets going. */
  together(children: ReadonlyArray<Child>, dueAt: number): void {
    for (const child of children) {
      child.dueAt = Math.max(dueAt, child.dueAt ?? dueAt);
      this.#members.add(child);
    }
  }

  /** Halts the round where it is, until a new failure has been decided on. */
  suspend(): void {
    this.#round?.interruptUnsafe();
    this.#round = undefined;
  }

  /** Stops the round's children, and starts them in order. After that the sentinel is ready. */
  resume(): void {
    if (this.#round || this.#life.stopping) return;
    if (this.#members.size === 0) return this.#life.ready();
    this.#round = fork(
      this.#life.services,
      Effect.gen({ self: this }, function* () {
        yield* unwind;
        const members = inOrder(this.#members);
        yield* stopChildren(members, this.stopOrder, (child) => !child.isHeld);
        for (const child of members) {
          yield* this.#bringUp(child);
          this.#members.delete(child);
        }
        yield* unwind;
        this.#round = undefined;
        this.#life.ready();
      }),
    );
  }

  /** Calls off the restart of a child that has begun, or has left the list. */
  release(child: Child): void {
    if (!child.isListed) this.#members.delete(child);
    child.dueAt = undefined;
    this.#alone.get(child)?.interruptUnsafe();
    this.#alone.delete(child);
  }

  /** Calls off every restart. */
  cancel(): void {
    this.suspend();
    for (const child of [...this.#members, ...this.#alone.keys()]) this.release(child);
    this.#members.clear();
  }

  /** Waits out the child's delay, starts it unless somebody has, and waits until it is ready or has ended. */
  #bringUp(child: Child): Effect.Effect<void> {
    const { observable } = child;
    const start = Effect.suspend(() => {
      if (!child.isListed || this.#life.stopping) return Effect.void;
      if (observable.scopeIsClosing) return Effect.sync(() => this.#onOrphan(child));
      // A start that fails is reported to the sentinel like any other end.
      if (child.isHeld) return Effect.ignore(observable.restart);
      return Effect.ignore(observable.life.starters.waitUnless(() => observable.life.starters.last));
    });
    const left = (child.dueAt ?? -Infinity) - monotonicMillis(this.#clock);
    // The allowance of a nanosecond is for the rounding of fractions of a millisecond.
    return left > 1e-6 ? Effect.andThen(Effect.sleep(left), start) : start;
  }
}
