import { Context, type Fiber, Scheduler } from "../effect.ts";

/** Interrupts fibers now, but lets them unwind only after `release`. Meanwhile they run nothing and hear of nothing. */
export class Suspension {
  /** The steps that the fibers would have taken. It is `undefined` after `release`. */
  #held: Array<() => void> | undefined = [];

  get isReleased(): boolean {
    return this.#held === undefined;
  }

  /** Gives the fiber a scheduler that makes it yield before its next step, and keeps that step back. */
  interrupt(fiber: Fiber.Fiber<unknown, unknown>): void {
    const usual = Context.get(fiber.context, Scheduler.Scheduler);
    const holding: Scheduler.Scheduler = {
      executionMode: usual.executionMode,
      shouldYield: (fiber) => !this.isReleased || usual.shouldYield(fiber),
      makeDispatcher: () => {
        const dispatcher = usual.makeDispatcher();
        return {
          flush: () => dispatcher.flush(),
          scheduleTask: (task, priority) => {
            if (this.#held) this.#held.push(() => dispatcher.scheduleTask(task, priority));
            else dispatcher.scheduleTask(task, priority);
          },
        };
      },
    };
    fiber.setContext(Context.add(fiber.context, Scheduler.Scheduler, holding));
    fiber.interruptUnsafe();
  }

  release(): void {
    const held = this.#held ?? [];
    this.#held = undefined;
    for (const step of held) step();
  }
}
