import * as Effect from "effect/Effect";
import type * as Fiber from "effect/Fiber";
import { TaggedError } from "../loop/internal.ts";

/** What a throw means in a call's checks: one of this package's errors is a refusal, and anything else a defect. */
export function refusal(error: unknown): Effect.Effect<never> {
  // Each method's public type lists the errors that its checks throw.
  return error instanceof TaggedError ? Effect.fail(error as never) : Effect.die(error);
}

/** An Effect made by plain code, whose checks throw this package's errors to fail it. */
export function refusing<A, E, R>(
  body: (fiber: Fiber.Fiber<unknown, unknown>) => Effect.Effect<A, E, R>,
): Effect.Effect<A, E, R> {
  return Effect.withFiber((fiber) => {
    try {
      return body(fiber);
    } catch (error) {
      return refusal(error);
    }
  });
}
