import { type Context, Effect, Fiber } from "../effect.ts";
import type { Failure } from "../base/failure.ts";
import { fork } from "../base/fork.ts";
import { describe, printable } from "../base/text.ts";
import type { Incarnation } from "./incarnation.ts";

/** How long a finalizer may take before that is reported, unless its owner's `stopTimeout` is shorter. */
export const FINALIZER_PATIENCE = 5000;

/**
 * Runs finalizers to their end, however long that takes. If they are slow, a warning says so and the life's `trouble`
 * shows it until they end. `failure` is what they clean up after, which nobody else has heard of yet.
 */
export function watchFinalizers<A, E>(
  life: Incarnation,
  finalizers: Effect.Effect<A, E, unknown>,
  failure?: Failure,
  stopTimeout: number = FINALIZER_PATIENCE,
): Effect.Effect<A, E> {
  return Effect.contextWith((services: Context.Context<never>) => {
    const fiber = fork(services, finalizers, { uninterruptible: true });
    const exit = fiber.pollUnsafe();
    if (exit !== undefined) return exit;

    const patience = stopTimeout > 0 ? Math.min(stopTimeout, FINALIZER_PATIENCE) : FINALIZER_PATIENCE;
    let trouble: string | undefined;
    const report = Effect.suspend(() => {
      const after = failure ? `, after ${describe(failure.error)}` : "";
      trouble = printable(`A finalizer of "${life.name}" has run for over ${patience} ms${after}`);
      life.trouble = trouble;
      return Effect.logWarning(trouble);
    });
    const alarm = fork(life.services, Effect.andThen(Effect.sleep(patience), report));
    fiber.addObserver(() => {
      alarm.interruptUnsafe();
      if (life.trouble === trouble) life.trouble = undefined;
    });
    return Fiber.join(fiber);
  });
}
