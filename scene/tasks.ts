import type * as Context from "effect/Context";
import type * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import type * as Fiber from "effect/Fiber";
import { fork, type Timer } from "../loop/internal.ts";
import { StopTimedOut } from "../loop/mod.ts";
import type { Host } from "./host.ts";
import { Mark } from "./mark.ts";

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
  readonly #host: Host;

  constructor(host: Host) {
    this.#host = host;
  }

  get size(): number {
    return this.#running.size;
  }

  /** Whether the running code is part of a task. */
  contain(services: Context.Context<never>): boolean {
    return Mark.onEffect(services, this) || Mark.onCaller(this);
  }

  start<A, E>({ name, isCleanup, services, effect, done }: TaskPlan<A, E>): Fiber.Fiber<A, E> {
    const { cleanupTimeout } = this.#host.limits;
    const mark = new Mark(this);
    let started: Fiber.Fiber<A, E> | undefined = undefined;
    let timer: Timer | undefined;
    let stopping = isCleanup;

    const settle = (exit: Exit.Exit<A, E | StopTimedOut>): void => {
      if (!this.#running.delete(task)) return;
      timer?.cancel();
      mark.lift();
      done(exit);
    };
    const stop = (): void => {
      stopping = true;
      if (!started || timer) return;
      if (!isCleanup) started.interruptUnsafe();
      if (!this.#running.has(task)) return;
      timer = this.#host.timers.after(cleanupTimeout, () => {
        unobserve();
        fiber.interruptUnsafe();
        settle(Exit.fail(new StopTimedOut(name, cleanupTimeout)));
      });
    };

    // The fiber's first steps run inside `fork` and may end the scene, so the task is counted before.
    const task: Task = { stop };
    this.#running.add(task);
    const begin = (): Fiber.Fiber<A, E> => fork(mark.addTo(services), effect);
    const fiber = started = isCleanup ? mark.around(begin) : begin();
    const unobserve = fiber.addObserver(settle);
    if (stopping) stop();
    return fiber;
  }

  stopAll(): void {
    for (const task of [...this.#running].reverse()) task.stop();
  }
}
