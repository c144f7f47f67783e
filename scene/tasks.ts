import { type Context, type Effect, Exit, type Fiber } from "../loop/effect.ts";
import { fork, type Timer } from "../loop/internal.ts";
import { StopTimedOut } from "../loop/mod.ts";
import type { SceneRuntime } from "./runtime.ts";
import { ReentrancyToken } from "./reentrancy_token.ts";

/** What a scene has to see the end of before it is over. */
export interface TaskPlan<A, E> {
  /** The key that it works on, or the name of forked work. */
  readonly name: string;
  /** A cleanup has its time from its start. Other work is interrupted at the end, and has its time from then. */
  readonly isCleanup?: boolean;
  readonly services: Context.Context<never>;
  readonly effect: Effect.Effect<A, E, unknown>;
  /** Called once, when it has ended or been given up. */
  readonly done: (exit: Exit.Exit<A, E | StopTimedOut>) => void;
}

interface Task {
  /** Begins the task's end. */
  stop(): void;
}

/** The fibers of one scene. */
export class Tasks {
  readonly #running = new Set<Task>();
  readonly #runtime: SceneRuntime;

  constructor(runtime: SceneRuntime) {
    this.#runtime = runtime;
  }

  get size(): number {
    return this.#running.size;
  }

  /** Whether the running code is part of a task. */
  contain(services: Context.Context<never>): boolean {
    return ReentrancyToken.onEffect(services, this) || ReentrancyToken.onCaller(this);
  }

  start<A, E>({ name, isCleanup, services, effect, done }: TaskPlan<A, E>): Fiber.Fiber<A, E> {
    const { cleanupTimeout } = this.#runtime.limits;
    const token = new ReentrancyToken(this);
    let started: Fiber.Fiber<A, E> | undefined = undefined;
    let timer: Timer | undefined;
    let stopping = isCleanup;

    const settle = (exit: Exit.Exit<A, E | StopTimedOut>): void => {
      if (!this.#running.delete(task)) return;
      timer?.cancel();
      token.revoke();
      done(exit);
    };
    const stop = (): void => {
      stopping = true;
      if (!started || timer) return;
      if (!isCleanup) started.interruptUnsafe();
      if (!this.#running.has(task)) return;
      timer = this.#runtime.timers.after(cleanupTimeout, () => {
        unobserve();
        fiber.interruptUnsafe();
        settle(Exit.fail(new StopTimedOut(name, cleanupTimeout)));
      });
    };

    // The fiber's first steps run inside `fork` and may end the scene, so the task is counted before.
    const task: Task = { stop };
    this.#running.add(task);
    const begin = (): Fiber.Fiber<A, E> => fork(token.addTo(services), effect);
    const fiber = isCleanup ? token.around(begin) : begin();
    started = fiber;
    const unobserve = fiber.addObserver(settle);
    if (stopping) stop();
    return fiber;
  }

  stopAll(): void {
    for (const task of [...this.#running].reverse()) task.stop();
  }
}
